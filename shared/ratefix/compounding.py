"""Overnight rates accrued over a period, in exact arithmetic. Rates are in percent, Actual/360."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ratefix.calendars import Calendar
from ratefix.errors import MissingRate

# 360 days a year, and 100 for percent.
YEAR_PERCENT = 36_000


class Accrual(NamedTuple):
    """The fixing of `fixing_day` applies for `days` calendar days from `start`."""

    start: date
    fixing_day: date
    days: int


def accruals(start: date, end: date, calendar: Calendar) -> list[Accrual]:
    """Splits the period from `start` up to `end` into one accrual for each fixing.

    A period that starts on a weekend or holiday begins with the last fixing before it. The final accrual is
    cut off at `end`.
    """
    periods = []
    fixing_day = calendar.preceding(start)
    while start < end:
        following = calendar.after(fixing_day)
        periods.append(Accrual(start, fixing_day, (min(following, end) - start).days))
        start = fixing_day = following
    return periods


@dataclass(frozen=True, slots=True)
class Method:
    """How a rate in arrears observes SOFR (Cash Fallbacks §6.1.2). Lookback and lockout count SOFR days."""

    compounded: bool = True
    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0

    def __str__(self) -> str:
        words = ["compounded" if self.compounded else "simple"]
        if self.lookback:
            words.append(
                f"{self.lookback}-day {'observation shift' if self.observation_shift else 'lookback'}"
            )
        if self.lockout:
            words.append(f"{self.lockout}-day lockout")
        return ", ".join(words)


PLAIN = Method()


def observations(start: date, end: date, method: Method, calendar: Calendar) -> list[Accrual]:
    """Gives a period's accruals after the lookback, observation shift and lockout of `method`.

    An observation shift moves both the rates and their day weights. A lookback without a shift moves only the
    rates. A lockout of N days repeats the preceding rate for the last N accruals.
    """
    if method.observation_shift:
        periods = accruals(
            calendar.before(start, method.lookback), calendar.before(end, method.lookback), calendar
        )
    else:
        plain = accruals(start, end, calendar)
        periods = [
            each._replace(fixing_day=calendar.before(each.fixing_day, method.lookback)) for each in plain
        ]
    if not method.lockout or not periods:
        return periods
    locked = calendar.before(periods[-1].fixing_day, method.lockout)
    return [each._replace(fixing_day=min(each.fixing_day, locked)) for each in periods]


def period_rate(periods: Iterable[Accrual], sofr: Mapping[date, Decimal], method: Method) -> Fraction:
    return compounded_rate(periods, sofr) if method.compounded else simple_rate(periods, sofr)


def observed(periods: Iterable[Accrual], sofr: Mapping[date, Decimal]) -> list[tuple[Fraction, int]]:
    """Gives each accrual's rate and number of days. Raises MissingRate if `sofr` lacks a fixing."""
    try:
        return [(Fraction(sofr[period.fixing_day]), period.days) for period in periods]
    except KeyError as error:
        raise MissingRate("SOFR", error.args[0]) from None


def compounded_rate(periods: Iterable[Accrual], sofr: Mapping[date, Decimal]) -> Fraction:
    growth, total = Fraction(1), 0
    for rate, days in observed(periods, sofr):
        growth *= 1 + rate * days / YEAR_PERCENT
        total += days
    return (growth - 1) * YEAR_PERCENT / total


def simple_rate(periods: Iterable[Accrual], sofr: Mapping[date, Decimal]) -> Fraction:
    rates = observed(periods, sofr)
    return sum((rate * days for rate, days in rates), Fraction(0)) / sum(days for _, days in rates)
