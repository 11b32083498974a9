"""The plain rule for accruing overnight rates, in exact arithmetic. Rates are in percent, Actual/360.

The pipeline, the Python API, the loan book and `explain` all use it. `series` is the one fast rule beside it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple, TypeVar

from ratefix.calendars import Calendar
from ratefix.decimals import Ratio
from ratefix.errors import MissingRate

# 360 days a year, and 100 for percent.
YEAR_PERCENT = 36_000

Rates = Mapping[date, Decimal | Fraction]
_Rate = TypeVar("_Rate", bound=Decimal | Fraction)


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
    """How a rate in arrears observes SOFR (Cash Fallbacks §6.1.2).

    Lookback and lockout count SOFR days. `floor` is the least that a day's SOFR counts as, in percent.
    """

    compounded: bool = True
    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0
    floor: Decimal | None = None

    def __str__(self) -> str:
        words = ["compounded" if self.compounded else "simple"]
        if self.lookback:
            kind = "observation shift" if self.observation_shift else "lookback"
            words.append(f"{self.lookback}-day {kind}")
        if self.lockout:
            words.append(f"{self.lockout}-day lockout")
        return ", ".join(words)


PLAIN = Method()


def observations(
    start: date, end: date, method: Method, calendar: Calendar, until: date = date.max
) -> list[Accrual]:
    """Gives a period's accruals after the lookback, observation shift and lockout of `method`.

    An observation shift moves both the rates and their day weights. A lookback without a shift moves only the
    rates. A lockout of N days repeats the preceding rate for the last N accruals, so one that is as long as
    the period repeats a rate from before it. `until` cuts the accruals short, and does not move the lockout.
    """
    until = min(until, end)
    if method.observation_shift:
        start, end, until = (calendar.before(day, method.lookback) for day in (start, end, until))
    lag = lag_of(method)
    last_own_rate = calendar.before(end, 1 + method.lockout)
    return [
        Accrual(begins, calendar.before(min(fixing_day, last_own_rate), lag), days)
        for begins, fixing_day, days in accruals(start, until, calendar)
    ]


def lag_of(method: Method) -> int:
    """How many SOFR days earlier each accrual's rate is. A shift moves the whole period instead."""
    return 0 if method.observation_shift else method.lookback


def observed(
    periods: Iterable[Accrual], sofr: Rates, floor: Decimal | None = None
) -> list[tuple[Ratio, int]]:
    """Gives each accrual's rate and number of days. Raises MissingRate if `sofr` lacks a fixing."""
    return [(floored(sofr, fixing_day, floor).as_integer_ratio(), days) for _, fixing_day, days in periods]


def floored(sofr: Mapping[date, _Rate], day: date, floor: Decimal | None) -> _Rate | Decimal:
    try:
        return floor if floor is not None and floor > sofr[day] else sofr[day]
    except KeyError:
        raise MissingRate("SOFR", day) from None


def running_growth(periods: Iterable[Accrual], sofr: Rates, method: Method = PLAIN) -> Iterator[Ratio]:
    """Yields what 1 has grown to after each accrual.

    It keeps a numerator and a denominator, as a Fraction would spend most of its time reducing them.
    """
    balance = principal = 1
    for (numerator, denominator), days in observed(periods, sofr, method.floor):
        earning = balance if method.compounded else principal
        year = denominator * YEAR_PERCENT
        balance = balance * year + earning * numerator * days
        principal *= year
        yield balance, principal


def growth_over(periods: Iterable[Accrual], sofr: Rates, method: Method = PLAIN) -> Ratio:
    """What 1 has grown to after the last accrual."""
    growth = (1, 1)
    for after_accrual in running_growth(periods, sofr, method):
        growth = after_accrual
    return growth


def annual_rate(growth: Ratio, days: int) -> Ratio:
    """The simple rate in percent at which 1 grows to `growth` in so many days."""
    balance, principal = growth
    return (balance - principal) * YEAR_PERCENT, principal * days


def running_rates(periods: Sequence[Accrual], sofr: Rates, method: Method) -> list[Ratio]:
    """The rate so far, after each accrual."""
    days_so_far = accumulate(period.days for period in periods)
    return list(map(annual_rate, running_growth(periods, sofr, method), days_so_far))


def period_rate(periods: Sequence[Accrual], sofr: Rates, method: Method = PLAIN) -> Fraction:
    days = sum(period.days for period in periods)
    return Fraction(*annual_rate(growth_over(periods, sofr, method), days))


def simple_rate(periods: Sequence[Accrual], sofr: Rates) -> Fraction:
    return period_rate(periods, sofr, Method(compounded=False))
