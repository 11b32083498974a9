"""Business-day calendars and date rules."""

from calendar import monthrange
from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from functools import cache

import holidays
from dateutil.easter import easter
from msgspec import Struct

ONE_DAY = timedelta(days=1)
# Records are from 2001 to 2089. A calculation looks back two years at most, and ahead ten.
_YEARS = range(1999, 2101)


class Calendar:
    """Weekdays, less the days that `closed_in` gives for each year."""

    def __init__(self, closed_in: Callable[[int], frozenset[date]]) -> None:
        self.closed_in = cache(closed_in)
        self._next = cache(lambda day: self.following(day + ONE_DAY))
        self._previous = cache(lambda day: self.preceding(day - ONE_DAY))

    @classmethod
    def closed_on(cls, days: Iterable[date]) -> "Calendar":
        closed = frozenset(days)
        return cls(lambda _: closed)

    def is_open(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self.closed_in(day.year)

    def following(self, day: date) -> date:
        while not self.is_open(day):
            day += ONE_DAY
        return day

    def preceding(self, day: date) -> date:
        while not self.is_open(day):
            day -= ONE_DAY
        return day

    def modified_following(self, day: date) -> date:
        later = self.following(day)
        return later if later.month == day.month else self.preceding(day)

    def after(self, day: date, count: int = 1) -> date:
        for _ in range(count):
            day = self._next(day)
        return day

    def before(self, day: date, count: int = 1) -> date:
        for _ in range(count):
            day = self._previous(day)
        return day

    def days(self, start: date, end: date) -> Iterator[date]:
        """The business days from `start` up to, and without, `end`."""
        day = self.following(start)
        while day < end:
            yield day
            day = self.after(day)

    def amended(self, closed: Iterable[date] = (), opened: Iterable[date] = ()) -> "Calendar":
        extra, removed = frozenset(closed), frozenset(opened)
        return Calendar(lambda year: (self.closed_in(year) | extra) - removed)

    def joined(self, other: "Calendar") -> "Calendar":
        """Open where both are."""
        return Calendar(lambda year: self.closed_in(year) | other.closed_in(year))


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


def third_wednesday(year: int, month: int) -> date:
    return date(year, month, 15 + (2 - date(year, month, 15).weekday()) % 7)
