"""Business-day calendars and date rules."""

from calendar import monthrange
from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from functools import cache
from typing import cast

import holidays
from dateutil.easter import easter
from msgspec import Struct

from ratefix.arguments import Day, as_count, as_day
from ratefix.errors import RatefixError, quoted

ONE_DAY = timedelta(days=1)
# Records are from 2001 to 2089. A calculation looks back two years at most, and ahead ten.
_YEARS = range(1999, 2101)
_MOST_STEPS = 100_000


class Calendar:
    """Weekdays, less the days that `closed_in` gives for each year. It takes any `Day` and gives a `date`."""

    def __init__(self, closed_in: Callable[[int], frozenset[date]]) -> None:
        self.closed_in = cache(lambda year: _as_days(closed_in(as_count(year, "the year", 1, 9999))))
        self._next = cache(lambda day: self.following(day + ONE_DAY))
        self._previous = cache(lambda day: self.preceding(day - ONE_DAY))

    @classmethod
    def closed_on(cls, days: Iterable[Day]) -> "Calendar":
        closed = _as_days(days)
        return cls(lambda _: closed)

    def is_open(self, day: Day) -> bool:
        day = day if type(day) is date else as_day(day)
        return day.weekday() < 5 and day not in self.closed_in(day.year)

    def following(self, day: Day) -> date:
        found = as_day(day)
        while not self.is_open(found):
            found += ONE_DAY
        return found

    def preceding(self, day: Day) -> date:
        found = as_day(day)
        while not self.is_open(found):
            found -= ONE_DAY
        return found

    def modified_following(self, day: Day) -> date:
        later = self.following(day)
        return later if later.month == as_day(day).month else self.preceding(day)

    def after(self, day: Day, count: int = 1) -> date:
        """The business day `count` after a day, or before it if `count` is negative."""
        return _stepped(day, count, self._next, self._previous)

    def before(self, day: Day, count: int = 1) -> date:
        return _stepped(day, count, self._previous, self._next)

    def days(self, start: Day, end: Day) -> Iterator[date]:
        """The business days from `start` up to, and without, `end`."""
        day = self.following(start)
        stop = as_day(end)
        while day < stop:
            yield day
            day = self._next(day)

    def amended(self, closed: Iterable[Day] = (), opened: Iterable[Day] = ()) -> "Calendar":
        extra = _as_days(closed)
        removed = _as_days(opened)
        return Calendar(lambda year: (self.closed_in(year) | extra) - removed)

    def joined(self, other: "Calendar") -> "Calendar":
        """Open where both are."""
        if not isinstance(other, Calendar):
            raise RatefixError(f"{quoted(other)} is not a Calendar, such as ratefix.calendars.LONDON")
        return Calendar(lambda year: self.closed_in(year) | other.closed_in(year))


def _as_days(days: Iterable[Day]) -> frozenset[date]:
    if isinstance(days, str) or not isinstance(days, Iterable):
        raise RatefixError(f"{quoted(days)} is not a list of days")
    if type(days) is frozenset and set(map(type, days)) <= {date}:
        return cast(frozenset[date], days)
    return frozenset(map(as_day, days))


def _stepped(day: Day, count: int, step: Callable[[date], date], step_back: Callable[[date], date]) -> date:
    found = day if type(day) is date else as_day(day)
    if type(count) is not int or not 0 <= count <= _MOST_STEPS:
        count = as_count(count, "the count of days", -_MOST_STEPS, _MOST_STEPS)
        if count < 0:
            step = step_back
            count = -count
    try:
        for _ in range(count):
            found = step(found)
    except OverflowError:
        raise RatefixError(f"the calendar does not go {count} days on from {day}") from None
    return found


class Holidays(Struct, frozen=True):
    """The weekdays on which each market is closed, or closes early, before any setting amends them."""

    sifma: tuple[date, ...]
    sifma_early_closes: tuple[date, ...]
    london: tuple[date, ...]
    target: tuple[date, ...]
    tokyo: tuple[date, ...]


@cache
def installed_holidays() -> Holidays:
    """What the `holidays` package says.

    A later version of it may differ, so the settings record keeps a copy.
    """

    def weekdays(code: str, category: str = "public") -> tuple[date, ...]:
        days = holidays.financial_holidays(code, years=_YEARS, categories=(category,))
        return tuple(sorted(day for day in days if day.weekday() < 5))

    return Holidays(
        weekdays("XSIF"), weekdays("XSIF", "half_day"), weekdays("XLON"), weekdays("XECB"), weekdays("XJPX")
    )


def _market(code: str) -> Calendar:
    return Calendar(lambda year: frozenset(holidays.financial_holidays(code, years=year)))


SIFMA = _market("XSIF")
LONDON = _market("XLON")
TARGET = _market("XECB")
TOKYO = _market("XJPX")
# SIFMA opens for the morning of a Good Friday that has a payroll report. There is no SOFR even then.
NO_GOOD_FRIDAY = Calendar(lambda year: frozenset({easter(year) - 2 * ONE_DAY}))
SOFR = SIFMA.joined(NO_GOOD_FRIDAY)


@cache
def sifma_early_closes(year: int) -> frozenset[date]:
    return frozenset(holidays.financial_holidays("XSIF", years=year, categories=("half_day",)))


def add_months(day: date, months: int) -> date:
    """The same day of a later month, or that month's last day where it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def covered_day(day: object, name: str) -> date:
    """Reads a caller's day, and refuses one for which the holidays are not known."""
    found = day if type(day) is date else as_day(day, name)
    if found.year not in _YEARS:
        raise RatefixError(f"{name} is {found}, and the calendars cover {_YEARS[0]} to {_YEARS[-1]}")
    return found


def third_wednesday(year: int, month: int) -> date:
    return date(year, month, 15 + (2 - date(year, month, 15).weekday()) % 7)
