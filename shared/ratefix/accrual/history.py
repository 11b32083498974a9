"""A SOFR history that gives the five-place rate of any period quickly, alone or many at once."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np

from ratefix.accrual.tables import LONGEST_LAG, Days, Totals, estimate, lag_of
from ratefix.accrual.terms import Terms, accruals_until, exact_rate
from ratefix.calendars import SOFR
from ratefix.daily_rates import DailyRates
from ratefix.decimals import rounded
from ratefix.errors import RatefixError, RatefixWarning
from ratefix.fallbacks.terms import PLACES
from ratefix.rulebook import Rulebook
from ratefix.sofr import WithGoodFriday

# Beyond this many percent, a spread would spoil the precision of an estimate.
_LARGEST_SPREAD = 1000
# A history that is used only once or twice would not earn back the time that its tables take.
_CALLS_WITHOUT_TABLES = 2
# The caller's own decimal context may be too coarse.
_times, _UNIT = Context(prec=40).multiply, Decimal(f"1e-{PLACES}")


class Period(NamedTuple):
    """It accrues from `start` up to `until`, which is `end` unless only the interest so far is wanted."""

    start: date
    end: date
    until: date
    terms: Terms
    spread: Decimal


class SofrHistory(DailyRates):
    """SOFR in percent, copied from a mapping or a Series and made ready for many calculations.

    It never changes, and threads may share it.
    """

    def __init__(self, sofr: Any) -> None:
        super().__init__(sofr)
        self._warn_of_zeros()
        self._calls = count()
        self._days = lru_cache(4)(self._days_of)
        self._lists = lru_cache(64)(lambda days, lag, floor: Totals.of(days, lag, floor).as_lists())

    def _warn_of_zeros(self) -> None:
        """`fillna(0)` leaves these. On a weekend or a holiday they do no harm."""
        for day in sorted(day for day, value in self._given.items() if value == 0 and SOFR.is_open(day)):
            with suppress(KeyError, RatefixError):
                if (before := self[SOFR.before(day)]) > 1:
                    doubt = f"SOFR for {day} is 0 after {before}: has a missing rate been filled with 0?"
                    warnings.warn(doubt, RatefixWarning, stacklevel=2)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._given,)

    def exact(self, period: Period, rulebook: Rulebook) -> Fraction:
        """The plain path: the unrounded rate, with the spread. It alone says why a period has no rate."""
        start, end, until, terms, spread = period
        return exact_rate(accruals_until(start, end, until, terms, rulebook), self, terms) + Fraction(spread)

    def rate(self, period: Period, rulebook: Rulebook) -> Decimal:
        """Gives the same as rounding `exact` to five places."""
        if next(self._calls) < _CALLS_WITHOUT_TABLES:
            return rounded(self.exact(period, rulebook), PLACES)
        start, end, until, terms, spread = period
        days = self._days(rulebook, terms.good_friday)
        first, last, stop = (
            start.toordinal() - days.base,
            end.toordinal() - days.base,
            until.toordinal() - days.base,
        )
        if (
            days.earliest <= first < stop <= last <= days.latest
            and _is_usual(terms)
            and abs(spread) < _LARGEST_SPREAD
        ):
            totals = self._lists(days, lag_of(terms), terms.floor)
            units, is_sure = estimate(totals, first, last, stop, terms, float(spread))
            if is_sure:
                return _times(int(units), _UNIT)
        return rounded(self.exact(period, rulebook), PLACES)

    def rates(self, periods: Sequence[Period], rulebook: Rulebook) -> list[Decimal | RatefixError]:
        """Gives for each period what `rate` would return or raise."""
        alike: dict[Terms, list[int]] = {}
        for row, period in enumerate(periods):
            alike.setdefault(period.terms, []).append(row)
        found: dict[int, Decimal | RatefixError] = {}
        for terms in filter(_is_usual, alike):
            found |= self._estimates([periods[row] for row in alike[terms]], alike[terms], rulebook)
        for row in (row for row in range(len(periods)) if row not in found):
            try:
                found[row] = rounded(self.exact(periods[row], rulebook), PLACES)
            except RatefixError as error:
                found[row] = error.with_traceback(None)
        return [found[row] for row in range(len(periods))]

    def _estimates(self, periods: list[Period], rows: list[int], rulebook: Rulebook) -> dict[int, Decimal]:
        """The rates that are sure, by row, of some periods that have the same terms."""
        starts, ends, untils, (terms, *_), spreads = zip(*periods, strict=True)
        days, spread = self._days(rulebook, terms.good_friday), np.array(list(map(float, spreads)))
        start, end, until = (
            np.array(list(map(date.toordinal, each))) - days.base for each in (starts, ends, untils)
        )
        fit = (days.earliest <= start) & (start < until) & (until <= end) & (end <= days.latest)
        if not (fit := fit & (abs(spread) < _LARGEST_SPREAD)).any():
            return {}
        totals = Totals.of(days, lag_of(terms), terms.floor)
        units, is_sure = estimate(totals, start[fit], end[fit], until[fit], terms, spread[fit])
        values = map(_times, units[is_sure].astype(np.int64).tolist(), repeat(_UNIT))
        return dict(zip(np.array(rows)[fit][is_sure].tolist(), values, strict=True))

    def _days_of(self, rulebook: Rulebook, good_friday: bool) -> Days:
        sofr: Mapping[date, Decimal] = WithGoodFriday(self, rulebook) if good_friday else self
        return Days(sofr, Terms(good_friday=good_friday).calendar(rulebook))


def _is_usual(terms: Terms) -> bool:
    return terms.lookback <= LONGEST_LAG and terms.lockout <= LONGEST_LAG
