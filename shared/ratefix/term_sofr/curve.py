"""The step curve, and the rates that it implies over any periods (Term SOFR §5.1 to §5.3).

A curve is a vector `theta` in percent: the overnight rate on the as-of date, then each meeting's jump.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ratefix.calendars import Calendar
from ratefix.compounding import YEAR_PERCENT, accruals
from ratefix.errors import MissingRate

Vector = NDArray[np.float64]


class Period(NamedTuple):
    start: date
    end: date
    compounds: bool


class ImpliedRates:
    """Gives the average or compounded rate over each period for any curve.

    Days before `as_of` use the published SOFR. Days from `as_of` on use the curve.
    """

    def __init__(
        self,
        periods: Sequence[Period],
        as_of: date,
        meetings: Sequence[date],
        sofr: Mapping[date, Decimal],
        calendar: Calendar,
    ) -> None:
        self._compounds = np.array([period.compounds for period in periods])
        self._days = np.array([(period.end - period.start).days for period in periods], dtype=float)
        # The published fixings' part of each period: the log of their growth if it compounds, and otherwise
        # the sum of rate times days.
        self._known = np.zeros(len(periods))
        tallies: list[tuple[int, int, int]] = []
        for row, period in enumerate(periods):
            for _, fixing_day, days in accruals(period.start, period.end, calendar):
                if fixing_day >= as_of:
                    tallies.append((row, bisect_left(meetings, fixing_day), days))
                elif fixing_day in sofr:
                    interest = float(sofr[fixing_day]) * days
                    self._known[row] += np.log1p(interest / YEAR_PERCENT) if period.compounds else interest
                else:
                    raise MissingRate("SOFR", fixing_day)
        # `_counts[period, step, days]` is the number of accruals of that length on that step of the curve.
        self._lengths = np.arange(max((days for *_, days in tallies), default=0) + 1, dtype=float)
        self._counts = np.zeros((len(periods), len(meetings) + 1, len(self._lengths)))
        if tallies:
            np.add.at(self._counts, tuple(np.array(tallies).T), 1)
        self._step_days = self._counts @ self._lengths

    def rates(self, theta: Vector) -> Vector:
        levels = np.cumsum(theta)
        simple = (self._known + self._step_days @ levels) / self._days
        compounded = np.expm1(self._log_growth(levels)) * YEAR_PERCENT / self._days
        rates: Vector = np.where(self._compounds, compounded, simple)
        return rates

    def jacobian(self, theta: Vector) -> Vector:
        """The derivative of each rate by each element of `theta`."""
        levels = np.cumsum(theta)
        discounted = self._lengths / (1 + np.outer(levels, self._lengths) / YEAR_PERCENT)
        growth = np.exp(self._log_growth(levels))
        compounded = (self._counts * discounted).sum(axis=2) * growth[:, None]
        by_level = np.where(self._compounds[:, None], compounded, self._step_days) / self._days[:, None]
        # A jump lifts every later step.
        by_jump: Vector = np.cumsum(by_level[:, ::-1], axis=1)[:, ::-1]
        return by_jump

    def _log_growth(self, levels: Vector) -> Vector:
        modelled = (self._counts * np.log1p(np.outer(levels, self._lengths) / YEAR_PERCENT)).sum(axis=(1, 2))
        return np.where(self._compounds, self._known + modelled, 0.0)
