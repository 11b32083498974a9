"""Overnight rates accrued over a period, in exact arithmetic. Rates are in percent, Actual/360."""

from collections.abc import Iterable, Mapping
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
    """A period that starts on a day with no fixing accrues the one before. None runs past `end`."""
    periods = []
    fixing_day = calendar.preceding(start)
    while start < end:
        following = calendar.after(fixing_day)
        periods.append(Accrual(start, fixing_day, (min(following, end) - start).days))
        start = fixing_day = following
    return periods


def observed(periods: Iterable[Accrual], sofr: Mapping[date, Decimal]) -> list[tuple[Fraction, int]]:
    """Each period's rate and days."""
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
