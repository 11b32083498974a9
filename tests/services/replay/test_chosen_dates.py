"""`run --from --to` calculates few other days, and gives what the whole run gives for those dates."""

import json
from datetime import date
from random import Random

import pytest

from ratefix.calendars import SOFR
from ratefix.events import topics
from ratefix_services.calculation.run import calculate
from ratefix_services.calculation.selection import Selection
from ratefix_services.cli.run import Report
from ratefix_services.settings import Settings
from tests.support.pipeline import Output
from tests.support.records import rate, write_lines


def outputs(path, first=None, last=None):
    """The fixings without their hash chains, and the notices."""
    output, report = Output(), Report(Selection(None, first, last), False, None)
    calculate(Settings(), [path], None, output.add, report=report)
    fixings = [each | {"previous": None, "hash": None} for each in output.fixings()]
    return fixings, [part for raw in output.raw[topics.NOTICES] for part in by_fixing(json.loads(raw))]


def by_fixing(notice):
    """A notice on rates in arrears concerns the dates of those fixings, and not its own."""
    parts = [
        {"code": notice["code"], "detail": notice["detail"], "fixing": key, "date": key.partition("|")[2]}
        for key in notice["fixings"]
    ]
    return parts or [notice]


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Twenty months with a missing day, a long gap, and revisions that come the same day and weeks later."""
    random, days = Random(1), list(SOFR.days(date(2023, 1, 3), date(2024, 9, 1)))
    records = [rate(days[5], "1.1", "SOFR-INDEX"), rate(days[200], "105", "TSFI01")]
    for day in days[:300] + days[301:380] + days[395:]:
        records.append(rate(day, f"{5 + random.randrange(9) / 100:.2f}"))
        records += [rate(day, "5.1", "TERM-SOFR-1M")] * (day >= days[190])
    for at, later in ((150, 151), (160, 200)):
        records.append(rate(days[at], "5.25", received_at=f"{days[later]}T18:30:00Z"))
    path = str(write_lines(tmp_path_factory.mktemp("history") / "rates.jsonl", records))
    return path, days, outputs(path)


@pytest.mark.parametrize(
    ("first", "last"), [(0, 2), (20, 20), (148, 163), (290, 305), (385, 397), (410, 415)]
)
def test_some_dates_give_what_the_whole_run_gives_for_them(history, first, last):
    path, days, whole = history
    some, dates = outputs(path, days[first], days[last]), (str(days[first]), str(days[last]))
    for ours, all_of_them in zip(some, whole, strict=True):
        wanted = [
            [each for each in found if dates[0] <= each["date"] <= dates[1]] for found in (ours, all_of_them)
        ]
        assert wanted[0] == wanted[1]
    assert 0 < len(some[0]) < len(whole[0]) / 5
