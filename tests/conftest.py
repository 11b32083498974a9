import csv
import os
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.control import TERM_ONLY
from tests.support.pipeline import replay
from tests.support.scenarios import calm_days

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

_REFERENCE = os.environ.get("RATEFIX_REFERENCE")
# No test may pick up a developer's own brokers or secrets.
for name in [name for name in os.environ if name.startswith("RATEFIX_") and name != "RATEFIX_REFERENCE"]:
    del os.environ[name]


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
