from datetime import date, timedelta

import pytest

from ratefix import fomc
from ratefix.calendars import SIFMA, SOFR, add_months, sifma_early_closes, third_wednesday
from ratefix.rulebook import Rulebook

D = date.fromisoformat


def test_sifma_matches_the_published_list_on_every_day(published):
    status = {D(row["date"]): row["status"] for row in published("sifma.csv")}
    for offset in range((D("2028-01-01") - D("2018-01-01")).days):
        day = D("2018-01-01") + timedelta(offset)
        assert SIFMA.is_open(day) == (day.weekday() < 5 and status.get(day) != "closed"), day
        assert (day in sifma_early_closes(day.year)) == (status.get(day) == "early_close"), day


def test_sofr_days_are_the_days_with_a_published_sofr(real_sofr):
    assert list(SOFR.days(min(real_sofr), max(real_sofr) + timedelta(1))) == sorted(real_sofr)


@pytest.mark.parametrize(
    ("day", "sifma", "sofr"),
    [
        ("2021-04-02", True, False),
        ("2023-04-07", True, False),
        ("2026-04-03", True, False),
        ("2024-03-29", False, False),
        ("2018-12-05", False, False),
        ("2025-01-09", True, True),
        ("2023-11-10", True, True),  # Veterans Day fell on the Saturday.
        ("2021-12-31", True, True),  # So did New Year's Day.
    ],
)
def test_odd_days(day, sifma, sofr):
    assert (SIFMA.is_open(D(day)), SOFR.is_open(D(day))) == (sifma, sofr)


def test_date_rules():
    assert SIFMA.modified_following(D("2024-08-31")) == D("2024-08-30")
    assert SIFMA.modified_following(D("2024-09-01")) == D("2024-09-03")
    assert add_months(D("2024-01-31"), 1) == D("2024-02-29")
    assert add_months(D("2024-01-31"), -2) == D("2023-11-30")
    assert [third_wednesday(2020, 6), third_wednesday(2020, 9)] == [D("2020-06-17"), D("2020-09-16")]


def test_closing_a_sifma_day_takes_its_sofr_too():
    rulebook = Rulebook.build({"calendars": {"sifma": {"closed": ["2027-02-03"], "opened": ["2027-02-15"]}}})
    assert not rulebook.sifma.is_open(D("2027-02-03"))
    assert not rulebook.sofr.is_open(D("2027-02-03"))
    assert rulebook.sofr.is_open(D("2027-02-15"))


def test_fomc_dates_are_the_scheduled_ones(published):
    scheduled = [D(row["date"]) for row in published("fomc.csv") if row["kind"] != "unscheduled"]
    assert list(fomc.ANNOUNCED) == scheduled


def test_cancelled_meeting_is_a_step_until_it_is_called_off():
    assert fomc.meetings(D("2020-03-13"), D("2020-04-29"))[0].day == D("2020-03-18")
    assert fomc.meetings(D("2020-03-16"), D("2020-04-29"))[0].day == D("2020-04-29")


def test_meetings_past_the_calendar_are_estimated_and_marked():
    found = fomc.meetings(D("2027-12-01"), D("2028-12-31"))
    assert [each.estimated for each in found] == [False, False] + [True] * 7
    assert {each.day.weekday() for each in found} == {2}


def test_the_usual_pattern_is_within_eight_days_of_every_announced_meeting():
    estimates = [day for year in range(2018, 2029) for day in fomc.usual_days(year)]
    assert max(abs(real - guess).days for real, guess in zip(fomc.ANNOUNCED, estimates, strict=False)) <= 8
