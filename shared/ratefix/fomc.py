"""Scheduled FOMC announcement days, with estimates where the Federal Reserve's calendar ends."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

# Dates from the Federal Reserve Board's calendars, as month-day.
_BY_YEAR = {
    2018: "01-31 03-21 05-02 06-13 08-01 09-26 11-08 12-19",
    2019: "01-30 03-20 05-01 06-19 07-31 09-18 10-30 12-11",
    2020: "01-29 03-18 04-29 06-10 07-29 09-16 11-05 12-16",
    2021: "01-27 03-17 04-28 06-16 07-28 09-22 11-03 12-15",
    2022: "01-26 03-16 05-04 06-15 07-27 09-21 11-02 12-14",
    2023: "02-01 03-22 05-03 06-14 07-26 09-20 11-01 12-13",
    2024: "01-31 03-20 05-01 06-12 07-31 09-18 11-07 12-18",
    2025: "01-29 03-19 05-07 06-18 07-30 09-17 10-29 12-10",
    2026: "01-28 03-18 04-29 06-17 07-29 09-16 10-28 12-09",
    2027: "01-27 03-17 04-28 06-09 07-28 09-15 10-27 12-08",
    2028: "01-26",
}
ANNOUNCED = tuple(
    date.fromisoformat(f"{year}-{day}") for year, days in _BY_YEAR.items() for day in days.split()
)
# Maps each cancelled meeting to the day on which it was called off.
CANCELLED = {date(2020, 3, 18): date(2020, 3, 15)}

# For each of a year's eight meetings, the middle of the dates on which it has fallen, as (month, day).
_USUAL_DATES = ((1, 29), (3, 19), (5, 1), (6, 14), (7, 29), (9, 18), (10, 31), (12, 13))
_SHORTEST_GAP = timedelta(weeks=4)


@dataclass(frozen=True, slots=True)
class Meeting:
    """An FOMC announcement day. It is `estimated` if it lies outside the Federal Reserve's calendar."""

    day: date
    estimated: bool = False


def usual_days(year: int) -> Iterator[date]:
    """Estimates a year's eight announcement days, each as the Wednesday nearest to its usual date."""
    for month, day in _USUAL_DATES:
        usual = date(year, month, day)
        yield usual + timedelta(days=(2 - usual.weekday() + 3) % 7 - 3)


def meetings(
    as_of: date,
    last: date,
    announced: Sequence[date] = ANNOUNCED,
    cancelled: Mapping[date, date] = CANCELLED,
) -> list[Meeting]:
    """The meetings from `as_of` to `last`, both included, that were on the schedule on `as_of`."""
    found = [Meeting(day) for day in sorted(set(announced)) if cancelled.get(day, date.max) > as_of]
    known_from = min(announced) - _SHORTEST_GAP
    known_to = max(announced) + _SHORTEST_GAP
    for year in range(as_of.year, last.year + 1):
        found += [Meeting(day, True) for day in usual_days(year) if not known_from < day < known_to]
    found.sort(key=lambda meeting: meeting.day)
    return [meeting for meeting in found if as_of <= meeting.day <= last]
