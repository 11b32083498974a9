"""A SOFR history that gives the five-place rate of any period quickly, alone or many at once."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import count
from threading import Lock
from typing import Any, NamedTuple

from ratefix.accrual.terms import Terms, accruals_until
from ratefix.calendars import SOFR, covered_day
from ratefix.compounding import Method, period_rate
from ratefix.daily_rates import DailyRates
from ratefix.decimals import ratio_rounded, rounded
from ratefix.errors import MissingRate, RatefixError, RatefixWarning
from ratefix.fallbacks.terms import PLACES
from ratefix.rulebook import Rulebook
from ratefix.series import SofrSeries, is_whole_parts
from ratefix.sofr import WithGoodFriday

# A history that is used only once or twice would not earn back the time that its running totals take.
_CALLS_WITHOUT_TOTALS = 2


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
        self._series = lru_cache(4)(self._series_of)
        # A series extends its totals as it is used, so only one thread may use it at a time.
        self._lock = Lock()

    def _warn_of_zeros(self) -> None:
        """`fillna(0)` leaves these. On a weekend or a holiday they do no harm."""
        for day in sorted(day for day, value in self._given.items() if value == 0 and SOFR.is_open(day)):
            with suppress(KeyError, RatefixError):
                before = self[SOFR.before(day)]
                if before > 1:
                    doubt = f"SOFR for {day} is 0 after {before}: has a missing rate been filled with 0?"
                    warnings.warn(doubt, RatefixWarning, stacklevel=2)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._given,)

    def exact(self, period: Period, rulebook: Rulebook) -> Fraction:
        """The plain path: the unrounded rate, with the spread. It alone says why a period has no rate."""
        start, end, until, terms, spread = period
        periods = accruals_until(start, end, until, terms, rulebook)
        return period_rate(periods, self, terms.method) + Fraction(spread)

    def rate(self, period: Period, rulebook: Rulebook) -> Decimal:
        """Gives the same as rounding `exact` to five places."""
        if next(self._calls) < _CALLS_WITHOUT_TOTALS:
            return rounded(self.exact(period, rulebook), PLACES)
        series = self._series(rulebook, period.terms.good_friday)
        with self._lock:
            return self._rate(series, period.terms.method, period, rulebook)

    def rates(self, periods: Sequence[Period], rulebook: Rulebook) -> list[Decimal | RatefixError]:
        """Gives for each period what `rate` would return or raise."""
        # For speed, a period that recurs is worked out once, and those that share totals are taken together.
        first_row: dict[Period, int] = {}
        first_rows = [first_row.setdefault(period, row) for row, period in enumerate(periods)]
        rows_by_terms = defaultdict(list)
        for period, row in first_row.items():
            rows_by_terms[period.terms].append(row)
        found: dict[int, Decimal | RatefixError] = {}
        for terms, rows in rows_by_terms.items():
            series = self._series(rulebook, terms.good_friday)
            method = terms.method
            with self._lock:
                for row in rows:
                    try:
                        found[row] = self._rate(series, method, periods[row], rulebook)
                    except RatefixError as error:
                        found[row] = error.with_traceback(None)
        return [found[row] for row in first_rows]

    def _rate(self, series: SofrSeries, method: Method, period: Period, rulebook: Rulebook) -> Decimal:
        start, end, until, _, spread = period
        quick = None
        if method.floor is None or is_whole_parts(method.floor):
            try:
                quick = series.quick_rate(start, end, until, method, spread)
            except MissingRate:
                # The series also lacks the rates that are bad or too fine, so `exact` must tell which it is.
                quick = None
        if quick is None:
            return rounded(self.exact(period, rulebook), PLACES)
        numerator, denominator = quick
        return ratio_rounded(numerator, denominator, PLACES)

    def _series_of(self, rulebook: Rulebook, good_friday: bool) -> SofrSeries:
        """The fast rule over those rates that are sound, and that it can hold exactly."""
        usable = {}
        for day in self._given:
            with suppress(RatefixError):
                if rulebook.sofr.is_open(covered_day(day, "the day")) and is_whole_parts(self[day]):
                    usable[day] = self[day]
        if good_friday:
            return SofrSeries(WithGoodFriday(usable, rulebook), rulebook.sofr_and_good_friday)
        return SofrSeries(usable, rulebook.sofr)
