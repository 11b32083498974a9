"""The fast rule for accruing SOFR: running products and sums, so that any period takes constant time.

Products are kept to 40 places. Where that cannot settle a rounding, the plain rule in `compounding` decides.
"""

from bisect import bisect_left
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ratefix.calendars import Calendar
from ratefix.compounding import PLAIN, YEAR_PERCENT, Method, annual_rate, observations, period_rate
from ratefix.decimals import Ratio, ratio_plus
from ratefix.errors import MissingRate

ONE = 10**40
# A rate is held as a whole number of these parts of a percent, which is fine enough for a float as it prints.
RATE_PARTS = 10**20
_YEAR = YEAR_PERCENT * RATE_PARTS
# Each lookback and floor needs its own totals, which take about 200 kB for eight years.
_MOST_TOTALS = 64
_TIE_MARGIN = 10**10
_TIE_SCALE = 10**10 * _TIE_MARGIN


def in_parts(rate: Decimal) -> int:
    numerator, denominator = rate.as_integer_ratio()
    return numerator * RATE_PARTS // denominator


def is_whole_parts(rate: Decimal) -> bool:
    return RATE_PARTS % rate.as_integer_ratio()[1] == 0


def grown(growth: int, rate_parts: int, days: int) -> int:
    """Adds `days` days of simple interest to `growth`, at a rate that is given in RATE_PARTS."""
    return growth + growth * rate_parts * days // _YEAR


class Totals(NamedTuple):
    """Running totals for one lookback and floor. Element `i` covers the fixings before SOFR day `i`."""

    rates: list[int]
    """Each day's SOFR after the floor, in RATE_PARTS. This column is not a total, and is one shorter."""
    growth: list[int]
    interest: list[int]


class SofrSeries:
    """Gives SOFR over any period from cached running totals. A position counts SOFR days from `first`.

    The caller may add to or revise `sofr`, but must then call `changed` for each day affected. Every rate
    must be a whole number of RATE_PARTS.
    """

    def __init__(self, sofr: Mapping[date, Decimal], calendar: Calendar) -> None:
        self._sofr = sofr
        self._calendar = calendar
        self._restart()

    def changed(self, day: date) -> None:
        """Drops the cached totals that depend on the SOFR of `day`."""
        if self.first is None or day < self.first or (day == self.first and day not in self._sofr):
            self._restart()
        elif (position := self._positions.get(day)) is not None:
            del self._rates[position:]
            del self._holes[position + 1 :]
            for totals in self._totals.values():
                del totals.rates[position:]
                del totals.growth[position + 1 :]
                del totals.interest[position + 1 :]

    def rate(self, start: date, end: date, method: Method = PLAIN) -> Ratio:
        """The rate in percent from `start` up to `end`. Raises MissingRate if a fixing is missing.

        The result is exact, or so close that it rounds the same, also with a spread of up to ten places.
        """
        if self.first is None or start < self.first:
            raise MissingRate("SOFR", self._calendar.before(self._calendar.preceding(start), method.lookback))
        # The totals would have to be run across what may be decades with no SOFR, only to find the same hole.
        is_in_a_gap = start > self._days[-1] and self._calendar.preceding(start) not in self._sofr
        if not is_in_a_gap and (quick := self.quick_rate(start, end, end, method)):
            return quick
        periods = observations(start, end, method, self._calendar)
        return period_rate(periods, self._sofr, method).as_integer_ratio()

    def quick_rate(
        self, start: date, end: date, until: date, method: Method, spread: Decimal | None = None
    ) -> Ratio | None:
        """The rate from `start` up to `until` of a period that ends on `end`, plus `spread`.

        It gives None where the plain rule must decide: near a rounding tie, for a period that is empty or
        reaches back before the history, and for a lockout as long as the period.
        """
        if self.first is None or start < self.first:
            return None
        # This runs for each row of a book. So it tries a dict before a method, and has no `min` or `max`.
        days = self._days
        first = self._positions.get(start) or self._position(start)
        end_position = self._positions.get(end) or self._position(end)
        stop = end_position if until == end else self._position(until)
        lag = method.lookback
        if lag and method.observation_shift:
            first -= lag
            stop -= lag
            end_position -= lag
            if not 0 <= first < stop:
                return None
            start = days[first]
            until = days[stop]
            lag = 0
        # `opening` is the accrual that holds `start`, and `locked` is the last with a rate of its own.
        opening = first if days[first] == start else first - 1
        locked = end_position - 1 - method.lockout
        if start >= until or not lag <= opening <= locked:
            return None

        # The totals cover the accruals from `first` up to `tail`, which are whole and not locked out.
        tail = stop if stop == first or days[stop] == until else stop - 1
        if tail > locked:
            tail = locked + 1
        rates, growths, interests = self._totals_through(stop - lag, lag, method.floor)
        if self._holes[tail - lag] != self._holes[first - lag]:
            raise self._missing_from(first - lag)
        growth = growths[tail - lag]
        interest = interests[tail - lag] - interests[first - lag]
        if tail < stop or opening < first:
            for position in (*range(tail, stop), *range(opening, first)):
                fixing = (position if position < locked else locked) - lag
                if self._holes[fixing + 1] != self._holes[fixing]:
                    raise self._missing_from(fixing)
                begins = start if position == opening else days[position]
                ends = until if position == stop - 1 else days[position + 1]
                length = (ends - begins).days
                growth = grown(growth, rates[fixing], length)
                interest += rates[fixing] * length

        length = (until - start).days
        if method.compounded:
            rate = annual_rate((growth, growths[first - lag]), length)
        else:
            rate = (interest, RATE_PARTS * length)
        if spread:
            rate = ratio_plus(rate, spread)
        return None if method.compounded and _near_tie(rate) else rate

    def unbroken_since(self, day: date) -> date:
        """The earliest day from which no fixing is missing up to `day`."""
        if self.first is None or day <= self.first:
            return day
        since = self._calendar.following(day)
        # Beyond the totals, a recent hole is found sooner by looking back.
        while since > self._days[-1]:
            before = self._calendar.before(since)
            if before not in self._sofr:
                return since
            since = before
        position = self._position(day)
        self._read_through(position)
        return self._days[bisect_left(self._holes, self._holes[position], hi=position)]

    def growth(self, start: date, end: date) -> Ratio:
        """What 1 grows to between two SOFR days with no fixing missing between them."""
        if start == end:
            return 1, 1
        growth = self._totals_through(self._position(end), 0, None).growth
        return growth[self._position(end)], growth[self._position(start)]

    def _restart(self) -> None:
        self.first = first = min(self._sofr, default=None)
        self._days = [first] if first else []
        self._positions = {first: 0} if first else {}
        # By position: the calendar days to the next SOFR day, the rate in RATE_PARTS or 0 if it is missing,
        # and the number of rates that are missing before it.
        self._lengths: list[int] = []
        self._rates: list[int] = []
        self._holes = [0]
        self._totals: dict[tuple[int, Decimal | None], Totals] = {}

    def _position(self, day: date) -> int:
        """The index in `_days` of the first SOFR day on or after `day`. It extends the list if need be."""
        position = self._positions.get(day)
        if position is not None:
            return position
        while self._days[-1] < day:
            following = self._calendar.after(self._days[-1])
            self._positions[following] = len(self._days)
            self._lengths.append((following - self._days[-1]).days)
            self._days.append(following)
        return bisect_left(self._days, day)

    def _missing_from(self, position: int) -> MissingRate:
        """Names the first fixing that is missing from this position on."""
        return MissingRate("SOFR", self._days[bisect_left(self._holes, self._holes[position] + 1) - 1])

    def _read_through(self, position: int) -> None:
        for day in self._days[len(self._rates) : position]:
            rate = self._sofr.get(day)
            self._rates.append(0 if rate is None else in_parts(rate))
            self._holes.append(self._holes[-1] + 1 if rate is None else self._holes[-1])

    def _totals_through(self, position: int, lag: int, floor: Decimal | None) -> Totals:
        """The totals as far as `position`, in which each fixing accrues `lag` SOFR days after its own day."""
        totals = self._totals.get((lag, floor))
        if totals is None:
            if len(self._totals) == _MOST_TOTALS:
                del self._totals[next(iter(self._totals))]
            totals = self._totals[lag, floor] = Totals([], [ONE], [0])
        done = len(totals.rates)
        if done < position:
            self._read_through(position)
            rates = self._rates[done:position]
            if floor is not None:
                least = in_parts(floor)
                rates = [max(rate, least) for rate in rates]
            totals.rates.extend(rates)
            _, growths, interests = totals
            for rate, length in zip(rates, self._lengths[done + lag : position + lag], strict=True):
                growths.append(grown(growths[-1], rate, length))
                interests.append(interests[-1] + rate * length)
        return totals


def _near_tie(rate: Ratio) -> bool:
    """Whether the ratio is within 1e-20 of a number with ten places, as every rounding tie is.

    A quick result is good to far more than 20 places, so any other ratio rounds as the exact one does.
    """
    numerator, denominator = rate
    return (numerator * _TIE_SCALE // denominator + 1) % _TIE_MARGIN < 2
