import csv
import os
from collections import Counter
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.control import TERM_ONLY
from tests.support.pipeline import replay
from tests.support.scenarios import calm_days
from tests.support.slow import name_of, slow_names

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

_REFERENCE = os.environ.get("RATEFIX_REFERENCE")
# No test may pick up a developer's own brokers or secrets.
for name in [name for name in os.environ if name.startswith("RATEFIX_") and name != "RATEFIX_REFERENCE"]:
    del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    slow = slow_names()
    for item in items:
        if name_of(item.nodeid) in slow:
            item.add_marker("slow")
        if "java" in getattr(item, "fixturenames", ()):
            item.add_marker("kafka")
    if hasattr(config, "workerinput"):
        _order_for_workers(items)


def _order_for_workers(items):
    """Long files go first, so that no worker is left alone with one at the end.

    Files that wait for Kafka take turns with files that compute, so that the cores are always in use.
    """
    waiting = Counter()
    computing = Counter()
    for item in items:
        if item.get_closest_marker("kafka"):
            waiting[item.path] += 1
        elif item.get_closest_marker("slow") or item.get_closest_marker("browser"):
            computing[item.path] += 1
    turns = {}
    for files in (computing, waiting):
        turns |= {path: turn for turn, (path, _) in enumerate(files.most_common())}
    items.sort(key=lambda item: (turns.get(item.path, len(items)), item.path))


@pytest.fixture(scope="session")
def reference():
    if not _REFERENCE:
        pytest.skip("RATEFIX_REFERENCE does not name the folder of published data")
    return Path(_REFERENCE).resolve()


@pytest.fixture(scope="session")
def published(reference):
    """Reads a CSV file of the reference folder as rows."""
    return lambda name: list(csv.DictReader((reference / name).read_text().splitlines()))


@pytest.fixture(scope="session")
def real_sofr(published):
    return {date.fromisoformat(row["date"]): Decimal(row["SOFR"]) for row in published("sofr.csv")}


@pytest.fixture(scope="session")
def calm():
    """A replay of some made-up days on which nothing goes wrong."""
    return replay(calm_days(), TERM_ONLY)
