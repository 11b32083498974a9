"""What an earlier release published can still be proved."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

import ratefix as library
from ratefix.calendars import installed_holidays
from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.seal import seal
from ratefix_services.audit.archive import ArchiveTrail
from ratefix_services.audit.trail import Difference
from ratefix_services.audit.verify import verify
from tests.support.golden import FOLDER, RELEASES, rows
from tests.support.pipeline import ratefix
from tests.support.records import flat_sofr, flat_trades, write_lines
from tests.support.trails import in_memory

ARCHIVES = [(release, name) for release in RELEASES for name in ("ordinary-days", "odd-days")]
ORDINARY, ODD = (FOLDER / "bd21b03" / f"{name}.jsonl.gz" for name in ("ordinary-days", "odd-days"))


@pytest.mark.parametrize(("release", "name"), ARCHIVES)
def test_an_old_archive_verifies_whole_down_to_its_ticks(release, name):
    count = sum(row["topic"] == topics.FIXINGS for row in rows(release, name))
    done = ratefix("verify", FOLDER / release / f"{name}.jsonl.gz", "--ticks")
    assert done.returncode == 0, done.stderr
    assert f"verified {count:,} fixings" in done.stdout


def test_an_old_archive_can_be_explained_reported_exported_and_cut(tmp_path):
    explained = json.loads(ratefix("explain", "TERM-SOFR-1M", "2024-09-25", ORDINARY, "--json").stdout)
    assert [each["value"] for each in explained["revisions"]] == ["3.02784", "2.80067"]
    assert "volatility" in ratefix("explain", "TERM-SOFR-1M", "2024-10-08", ODD).stdout
    report = json.loads(ratefix("report", "2024-09", ORDINARY, "--json").stdout)
    assert [each["action"] for each in report["judgement"]] == ["override"]
    exported = ratefix("export", "--archive", ORDINARY, "--only", "RFR-DE").stdout
    assert '"RFR-DE","2024-09-25","3.340","1","overridden"' in exported
    assert ratefix("verify", ODD, "--from", "2024-10-07", "--archive", tmp_path / "part.gz").returncode == 0
    assert ArchiveTrail(tmp_path / "part.gz").opening.state


def with_changed_library(folder, *changes):
    """The environment of a later release: a copy of the library, with some of its text replaced."""
    shutil.copytree(Path(library.__file__).parent, folder / "ratefix")
    for old, new in changes:
        changed = [path for path in folder.rglob("*.py") if old in path.read_text("utf-8")]
        assert changed, old
        for path in changed:
            path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    return os.environ | {"PYTHONPATH": str(folder)}


def test_rewording_messages_and_adding_fields_is_no_difference(tmp_path):
    env = with_changed_library(
        tmp_path,
        ("no eligible trade", "nothing traded"),
        ("late or corrected market data", "a correction"),
        ('"day_count": ', '"unit": "percent", "day_count": '),
        ('    hash: str = ""\n', '    hash: str = ""\n    note: str | None = None\n'),
    )
    for archive in (ORDINARY, ODD):
        done = ratefix("verify", archive, "--ticks", env=env)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("1M 0.11448", "1M 0.11449"), "name version 1 of the conventions, and differ from it"),
        (("Fraction(source) + spread", "Fraction(source) - spread"), "differs in its value"),
    ],
)
def test_a_changed_default_or_formula_is_a_difference(tmp_path, change, cause):
    done = ratefix("verify", ODD, env=with_changed_library(tmp_path, change))
    assert (done.returncode, cause in done.stderr) == (1, True), done.stderr


def test_a_new_holiday_in_the_installed_package_changes_no_replay(tmp_path):
    days = write_lines(tmp_path / "days.jsonl", [*flat_sofr("2024-09-24"), *flat_trades("2024-09-24")])
    run = "run", days, "--only", "TERM-*"
    before = ratefix(*run, "--archive", tmp_path / "today.gz").stdout
    (tmp_path / "sitecustomize.py").write_text(
        "import datetime, holidays\n"
        "usual = holidays.financial_holidays\n"
        "holidays.financial_holidays = lambda *a, **k: {*usual(*a, **k), datetime.date(2024, 9, 25)}\n"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    assert ratefix(*run, env=env).stdout != before
    for archive in (tmp_path / "today.gz", ORDINARY):
        assert ratefix("verify", archive, "--ticks", env=env).returncode == 0
    assert ratefix("verify", tmp_path / "today.gz", "--installed-holidays", env=env).returncode == 0
    assert ratefix("verify", ORDINARY, "--installed-holidays", env=env).returncode == 1


def test_an_archive_keeps_the_calendars_that_were_assumed_for_it(tmp_path):
    assert ratefix("verify", ODD, "--installed-holidays", "--archive", tmp_path / "kept.gz").returncode == 0
    assert ArchiveTrail(ODD).settings()[0].holidays is None
    assert ArchiveTrail(tmp_path / "kept.gz").settings()[0].holidays == installed_holidays()


def test_a_later_entry_that_the_first_release_passed_over_is_named_with_the_difference():
    trail = in_memory(ODD)
    offset = trail.find(topics.JOURNAL, b'"settlement"')
    trail.raw[topics.JOURNAL][offset] = trail.raw[topics.JOURNAL][offset].replace(
        b'"format":1', b'"format":2'
    )
    with pytest.raises(Difference, match=f"rejected .* offset {offset}: the record has format 2"):
        verify(trail)


def forged(benchmark, change):
    """The trail, with a benchmark's last fixing changed and sealed again, so that every chain is whole."""
    trail = in_memory(ODD)
    fixings = trail.raw[topics.FIXINGS]
    offset = max(n for n, raw in enumerate(fixings) if json.loads(raw)["benchmark"] == benchmark)
    fixing = json.loads(fixings[offset]) | {"hash": ""}
    change(fixing)
    fixings[offset] = seal(json.dumps(fixing, separators=(",", ":"), sort_keys=True).encode())[0]
    return trail


@pytest.mark.parametrize(
    ("benchmark", "field", "change"),
    [
        ("TERM-SOFR-1M", "value", lambda f: f.update(value="4.04765")),
        ("TERM-SOFR-1M", "status", lambda f: f.update(status="calculated")),
        ("TERM-SOFR-1M", "revision", lambda f: f.update(revision=1)),
        ("TERM-SOFR-1M", "published_at", lambda f: f.update(published_at="2024-10-08T10:01:00Z")),
        ("TERM-SOFR-1M", "settings", lambda f: f.update(settings="1+0123456789")),
        ("TERM-SOFR-1M", "prices, for SR3Z4", lambda f: f["detail"]["prices"].update(SR3Z4="96.005")),
        ("TERM-SOFR-1M", "prices", lambda f: f["detail"].pop("prices")),
        ("TERM-SOFR-1M", "warning", lambda f: f["detail"].pop("warning")),
        ("TERM-SOFR-1M", "end", lambda f: f["detail"].update(end="2024-11-13")),
        ("RFR-GBP", "day_count", lambda f: f["detail"].update(day_count="ACT/360")),
        ("RFR-GBP", "decision", lambda f: f["detail"].update(decision={"kind": "approve"})),
        ("RFR-GBP", "index_volume", lambda f: f["detail"].update(index_volume=1)),
        ("RFR-GBP", "initial_volume", lambda f: f["detail"].update(initial_volume=1)),
    ],
)
def test_a_changed_decision_is_named_although_its_chain_is_whole(benchmark, field, change):
    with pytest.raises(Difference, match=f"differs in its {field}"):
        verify(forged(benchmark, change))


def test_the_order_of_a_records_fields_is_no_difference():
    trail = forged("TERM-SOFR-1M", lambda fixing: fixing.update(note="added later"))
    assert verify(trail).fixings == len(trail.raw[topics.FIXINGS])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [(b'"version":"1"', b'"version":"99"', "version '99'"), (b'"format":1', b'"format":2', "have format 2")],
)
def test_settings_of_a_later_release_are_refused_by_name(old, new, cause):
    trail = in_memory(ODD)
    trail.raw[topics.SETTINGS][0] = trail.raw[topics.SETTINGS][0].replace(old, new)
    with pytest.raises(RatefixError, match=cause):
        verify(trail)
