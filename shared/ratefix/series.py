"""The SOFR history as running products and sums, so that a rate over any period takes constant time.

Products are kept to 40 places. Where that cannot settle a rounding, `compounding` gives the exact answer.
"""

from bisect import bisect_left
from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from ratefix.calendars import Calendar
from ratefix.compounding import PLAIN, YEAR_PERCENT, Method, observations, period_rate
from ratefix.errors import MissingRate

ONE = 10**40
# A rate is held as a whole number of these parts of a percent. Input rates are kept to the same ten places.
RATE_PARTS = 10**10
_YEAR = YEAR_PERCENT * RATE_PARTS
# A quick result is good to far more than 20 places. So it can be a rounding tie only if it lies within one
# part in this many of a number with ten places.
_TIE_MARGIN = 10**10

Ratio = tuple[int, int]


def in_parts(rate: Decimal) -> int:
    return int(rate * RATE_PARTS)


def grown(growth: int, rate_parts: int, days: int) -> int:
    """Adds `days` days of simple interest to `growth`, at a rate that is given in RATE_PARTS."""
    return growth + growth * rate_parts * days // _YEAR


class _Running:
    """Running totals of compounded growth, simple interest and missing fixings (`holes`).

    Element `i` covers the accruals before SOFR day `i`. There is one set for each lookback, `lag`, in which
    every accrual takes the rate of `lag` SOFR days earlier.
    """

    def __init__(self) -> None:
        self.growth, self.interest, self.holes = [ONE], [0], [0]


class SofrSeries:
    """Gives SOFR over any period from cached running totals.

    The caller may add to or revise `sofr`, but must then call `changed` for each day affected.
    """

    def __init__(self, sofr: Mapping[date, Decimal], calendar: Calendar) -> None:
        self._sofr, self._calendar = sofr, calendar
        self._restart(min(sofr, default=None))

    def changed(self, day: date) -> None:
        """Drops the cached totals that depend on the SOFR of `day`."""
        if self.first is None or day < self.first or (day == self.first and day not in self._sofr):
            self._restart(min(self._sofr, default=None))
        elif (position := self._positions.get(day)) is not None:
            for lag, running in self._running.items():
                for column in (running.growth, running.interest, running.holes):
                    del column[position + lag + 1 :]

    def rate(self, start: date, end: date, method: Method = PLAIN) -> Ratio:
        """The rate in percent from `start` up to `end`, as a numerator and a denominator.

        The result is exact, or so close that it rounds the same. Raises MissingRate if a fixing is missing.
        """
        if self.first is None or start < self.first:
            raise MissingRate("SOFR", self._calendar.before(self._calendar.preceding(start), method.lookback))
        # The totals would have to be run across what may be decades with no SOFR, only to find the same hole.
        is_in_a_gap = start > self._days[-1] and self._calendar.preceding(start) not in self._sofr
        quick = None if is_in_a_gap else self._quick_rate(start, end, method)
        if quick is None or (method.compounded and _near_tie(*quick)):
            periods = observations(start, end, method, self._calendar)
            return period_rate(periods, self._sofr, method).as_integer_ratio()
        return quick

    def unbroken_since(self, day: date) -> date:
        """The earliest day from which no fixing is missing up to `day`."""
        if self.first is None or day <= self.first:
            return day
        since = self._calendar.following(day)
        # Beyond the totals, a recent hole is found sooner by looking back.
        while since > self._days[-1]:
            if (before := self._calendar.before(since)) not in self._sofr:
                return since
            since = before
        position = self._position(day)
        holes = self._through(0, position).holes
        return self._days[bisect_left(holes, holes[position], hi=position)]

    def growth(self, start: date, end: date) -> Ratio:
        """What 1 grows to between two SOFR days with no fixing missing between them."""
        if start == end:
            return 1, 1
        growth = self._through(0, self._position(end)).growth
        return growth[self._position(end)], growth[self._position(start)]

    def _quick_rate(self, start: date, end: date, method: Method) -> Ratio | None:
        """The rate from the running totals, or None for an unusual period that needs exact arithmetic."""
        days, first, stop = self._days, self._position(start), self._position(end)
        lag = 0 if method.observation_shift else method.lookback
        stub = (days[first] - start).days
        if days[stop] != end or first == stop or (stub and (method.lookback or method.lockout)):
            return None
        if first < method.lookback or stop - first <= method.lockout:
            return None
        if method.observation_shift:
            first, stop = first - method.lookback, stop - method.lookback
        locked = stop - method.lockout
        running = self._through(lag, locked)
        if running.holes[locked] != running.holes[first]:
            hole = bisect_left(running.holes, running.holes[first] + 1) - 1
            raise MissingRate("SOFR", days[hole - lag])
        extra = [(days[locked - 1 - lag], (days[i + 1] - days[i]).days) for i in range(locked, stop)]
        if stub:
            extra.append((days[first - 1], stub))
        growth, interest = running.growth[locked], running.interest[locked] - running.interest[first]
        for day, length in extra:
            if day not in self._sofr:
                raise MissingRate("SOFR", day)
            parts = in_parts(self._sofr[day])
            growth, interest = grown(growth, parts, length), interest + parts * length
        length = (days[stop] - days[first]).days + stub
        if method.compounded:
            return (growth - running.growth[first]) * YEAR_PERCENT, running.growth[first] * length
        return interest, RATE_PARTS * length

    def _restart(self, first: date | None) -> None:
        self.first = first
        self._days = [first] if first else []
        self._positions = {first: 0} if first else {}
        self._running: dict[int, _Running] = {}

    def _position(self, day: date) -> int:
        """The index in `_days` of the first SOFR day on or after `day`. It extends the list if need be."""
        position = self._positions.get(day)
        if position is None:
            while self._days[-1] < day:
                self._days.append(self._calendar.after(self._days[-1]))
                self._positions[self._days[-1]] = len(self._days) - 1
            position = bisect_left(self._days, day)
        return position

    def _through(self, lag: int, position: int) -> _Running:
        """The running totals for a lookback of `lag` days, extended as far as `position`."""
        running = self._running.get(lag) or self._running.setdefault(lag, _Running())
        for index in range(len(running.growth) - 1, position):
            rate = self._sofr.get(self._days[index - lag]) if index >= lag else None
            parts, length = in_parts(rate or Decimal(0)), (self._days[index + 1] - self._days[index]).days
            running.growth.append(grown(running.growth[-1], parts, length))
            running.interest.append(running.interest[-1] + parts * length)
            running.holes.append(running.holes[-1] + (rate is None))
        return running


def _near_tie(numerator: int, denominator: int) -> bool:
    """Whether the ratio is within 1e-20 of a number with ten places.

    Every rounding tie is such a number, whether or not a spread is added before rounding.
    """
    return (numerator * RATE_PARTS * _TIE_MARGIN // denominator + 1) % _TIE_MARGIN < 2
