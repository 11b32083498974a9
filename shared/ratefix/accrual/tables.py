"""Estimates a period's rate in constant time, from running totals in floating point.

An estimate is good to 1e-10 percent. It settles the five places unless it lies near a rounding tie, and
`terms.exact_rate` then decides. The formulas use only operators, so they serve one period and arrays alike.
"""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ratefix.accrual.terms import Terms
from ratefix.calendars import Calendar
from ratefix.compounding import YEAR_PERCENT
from ratefix.errors import RatefixError

# A longer lookback or lockout is left to exact arithmetic.
LONGEST_LAG = 30
# In units of the fifth place, which is twenty times the largest error.
_TIE_MARGIN = 2e-4
# A period that is accrued so far may end this long after the last SOFR.
_BEFORE, _AFTER = timedelta(days=100), timedelta(days=800)

# A number or an array of them.
Values = Any


class Days:
    """The business days around a SOFR history, numbered from 0. Calendar days are counted from `base`."""

    def __init__(self, sofr: Mapping[date, Decimal], calendar: Calendar) -> None:
        first, last = min(sofr, default=date(2018, 4, 2)), max(sofr, default=date(2018, 4, 2))
        days = list(
            calendar.days(max(first, date(1999, 1, 1)) - _BEFORE, min(last, date(2100, 1, 1)) + _AFTER)
        )
        self.base = days[0].toordinal() if days else 0
        self.offsets = np.array([day.toordinal() - self.base for day in days], np.int64)
        # A period must lie within these, so that no lookback or last accrual runs off the tables.
        self.earliest, self.latest = (
            (int(self.offsets[at]) for at in (2 * LONGEST_LAG + 2, -2)) if days[99:] else (1, 0)
        )
        self.following = np.searchsorted(self.offsets, np.arange(self.latest + 2))
        self.rates = np.full(len(days), np.nan)
        for number, day in enumerate(days):
            with suppress(KeyError, RatefixError):
                self.rates[number] = sofr[day]


class Totals(NamedTuple):
    """Columns by business day, for one lookback and floor. A running column covers the days before each."""

    following: Values
    offsets: Values
    rates: Values
    missing: Values
    growth: Values
    interest: Values
    holes: Values

    @classmethod
    def of(cls, days: Days, lag: int, floor: Decimal | None) -> "Totals":
        missing = np.isnan(rates := np.roll(days.rates, lag))
        rates = np.where(missing, 0, rates if floor is None else np.maximum(rates, float(floor)))
        daily = rates[:-1] * np.diff(days.offsets)
        running = np.cumprod(np.r_[1, 1 + daily / YEAR_PERCENT]), np.cumsum(np.r_[0, daily])
        return cls(days.following, days.offsets, rates, missing * 1, *running, np.cumsum(np.r_[0, missing]))

    def as_lists(self) -> "Totals":
        """For one period at a time, as Python is quicker with its own numbers."""
        return Totals(*(column.tolist() for column in self))


def lag_of(terms: Terms) -> int:
    """How many days earlier each accrual's rate is. A shift moves the whole period instead."""
    return 0 if terms.observation_shift else terms.lookback


def _least(one: Values, other: Values) -> Values:
    return one + (other - one) * (other < one)


def estimate(
    totals: Totals, start: Values, end: Values, until: Values, terms: Terms, spread: Values
) -> tuple[Values, Values]:
    """The rate plus the spread in whole units of the fifth place, and whether that is sure to be right.

    The days count from `Days.base`, and lie within its limits. A period with a missing SOFR is not sure.
    """
    following, offsets, rates, missing, growth, interest, holes = totals
    if terms.observation_shift and (shift := terms.lookback):
        start, end, until = (offsets[following[day] - shift] for day in (start, end, until))
    first, last, locked = following[start + 1] - 1, following[until] - 1, following[end] - 1 - terms.lockout
    # The first accrual may begin late. Those from `tail` on may end early, or be locked out.
    tail = last - terms.lockout
    tail += (first + 1 - tail) * (tail <= first)
    accrued = rates[first] * (_least(offsets[first + 1], until) - start)
    grown = (1 + accrued / YEAR_PERCENT) * growth[tail] / growth[first + 1]
    accrued += interest[tail] - interest[first + 1]
    gaps = missing[first] + holes[tail] - holes[first + 1]
    for back in range(terms.lockout + 1):
        counts, fixing = last - back > first, _least(last - back, locked)
        more = rates[fixing] * (_least(offsets[last - back + 1], until) - offsets[last - back]) * counts
        grown, accrued, gaps = (
            grown * (1 + more / YEAR_PERCENT),
            accrued + more,
            gaps + missing[fixing] * counts,
        )
    days = until - start
    rate = ((grown - 1) * YEAR_PERCENT if terms.compounded else accrued) / (days + (days == 0))
    units = (rate + spread) * 1e5 + 0.5
    is_clear = abs(units % 1 - 0.5) < 0.5 - _TIE_MARGIN
    return units // 1, is_clear & (gaps == 0) & (days > 0) & (locked >= first)
