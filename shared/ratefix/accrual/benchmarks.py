"""One day's value of a published benchmark that is made from other rates. Rates are in percent."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ratefix.accrual.history import Period
from ratefix.accrual.periods import BUILT_IN, PeriodRate, Sofr, checked_rulebook, rate_of
from ratefix.accrual.recent import history_of
from ratefix.accrual.terms import Terms
from ratefix.arguments import Day, Number, as_count, as_number
from ratefix.calendars import Calendar, covered_day
from ratefix.compounding import accruals, annual_rate, floored, growth_over
from ratefix.daily_rates import RATE_LIMITS, DailyRates
from ratefix.decimals import rounded, short_text
from ratefix.errors import MissingRate, RatefixError, quoted
from ratefix.fallbacks.advance import spread_on, value_of
from ratefix.fallbacks.arrears import accrual_period
from ratefix.fallbacks.terms import (
    IN_ARREARS,
    ON_AVERAGES,
    ON_TERM_SOFR,
    OVERNIGHT_ADJUSTED,
    OVERNIGHT_ALL_IN,
    PLACES,
    InAdvance,
)
from ratefix.indices import averages, returns
from ratefix.rulebook import Rulebook

_IN_ARREARS = {ric: rate for rate in IN_ARREARS for ric in (rate.all_in, rate.adjusted)}
_ON_AVERAGES = {rate.ric: rate for rate in ON_AVERAGES}
_ON_TERM_SOFR = {rate.ric: rate for rate in ON_TERM_SOFR}
_INDICES = {
    ticker: (name, Fraction(spread_bp, 100))
    for name, tickers in returns.TICKERS.items()
    for ticker, spread_bp in zip(tickers, returns.SPREADS_BP, strict=True)
}
_FUNCTIONS: dict[str, Any] = {
    "fallback_in_arrears": _IN_ARREARS,
    "fallback_overnight": (OVERNIGHT_ALL_IN, OVERNIGHT_ADJUSTED),
    "fallback_in_advance": _ON_AVERAGES,
    "fallback_on_term_sofr": _ON_TERM_SOFR,
    "return_index": _INDICES,
}

Level = tuple[Day, Number]
"""A day, and an index's level on it."""


@dataclass(frozen=True, slots=True, repr=False)
class Fallback:
    """A fallback that is one rate, `source`, plus a `spread`. All three numbers are in percent."""

    value: Decimal
    ric: str
    day: date
    source: str
    source_value: Decimal
    spread: Decimal

    def __repr__(self) -> str:
        return (
            f"<Fallback {self.ric} for {self.day}: {self.value}%, from {self.source} at {self.source_value}%>"
        )


def sofr_average(sofr: Sofr, day: Day, days: int, *, rulebook: Rulebook = BUILT_IN) -> PeriodRate:
    """The compounded average over the `days` calendar days before `day`, as the New York Fed makes it."""
    end = covered_day(day, "the day")
    start = covered_day(end - timedelta(days=as_count(days, "days", 1, 36_500)), "the start")
    return rate_of(history_of(sofr), Period(start, end, end, Terms(), Decimal(0)), checked_rulebook(rulebook))


def sofr_index(
    sofr: Sofr, day: Day, *, base: Level = averages.INDEX_BASE, rulebook: Rulebook = BUILT_IN
) -> Decimal:
    """The SOFR Index, which is 1 on 2018-04-02. For a shorter history, give a published level as `base`."""
    calendar = checked_rulebook(rulebook).sofr
    return rounded(_level("SOFR", history_of(sofr), Fraction(0), day, base, calendar), averages.INDEX_PLACES)


def rate_from_index(start: Day, start_level: Number, end: Day, end_level: Number) -> PeriodRate:
    """The compounded rate between two levels of the SOFR Index, Actual/360. It has no `accruals`."""
    first = covered_day(start, "the start")
    last = covered_day(end, "the end")
    if first >= last:
        raise RatefixError(f"the period from {first} to {last} has no day to accrue")
    growth = _as_level(end_level) / _as_level(start_level)
    exact = Fraction(*annual_rate(growth.as_integer_ratio(), (last - first).days))
    if not RATE_LIMITS[0] <= exact <= RATE_LIMITS[1]:
        raise RatefixError(
            f"these levels give {rounded(exact, 2)}%, so they cannot be those of {first} and {last}"
        )
    return PeriodRate(rounded(exact, PLACES), exact, first, last, [])


def return_index(
    term_sofr: Any, ticker: str, day: Day, *, base: Level = returns.BASE, rulebook: Rulebook = BUILT_IN
) -> Decimal:
    """A Term SOFR return index, from a mapping or Series of the Term SOFR of its tenor.

    It is 100 on 2021-09-21. For a shorter history, give a published level as `base`.
    """
    name, spread = _INDICES[_known(ticker, "return_index")]
    level = _level(name, DailyRates(term_sofr, name), spread, day, base, checked_rulebook(rulebook).sifma)
    return rounded(level, returns.PLACES)


def fallback_in_arrears(
    sofr: Sofr, ric: str, setting_day: Day, *, rulebook: Rulebook = BUILT_IN
) -> PeriodRate:
    """An institutional fallback of a week or longer, All In or Adjusted SOFR, by its RIC."""
    rate = _IN_ARREARS[_known(ric, "fallback_in_arrears")]
    day = _setting_day(setting_day, rulebook)
    start, end = accrual_period(day, rate.tenor, rulebook)
    terms = Terms.of_benchmark(rate.method, rulebook.on(day).derived.count_good_friday)
    due = terms.calendar(rulebook).before(end, terms.lookback + terms.lockout)
    published = rulebook.sofr.following(due)
    spread = rulebook.on(published).derived.spreads[rate.tenor] if ric == rate.all_in else Decimal(0)
    return rate_of(history_of(sofr), Period(start, end, end, terms, spread), rulebook)


def fallback_overnight(sofr: Sofr, ric: str, setting_day: Day, *, rulebook: Rulebook = BUILT_IN) -> Fallback:
    """The overnight fallback. A London day that has no SOFR takes the last one before it."""
    is_all_in = _known(ric, "fallback_overnight") == OVERNIGHT_ALL_IN
    day = _setting_day(setting_day, rulebook)
    rate = floored(history_of(sofr), rulebook.sofr.preceding(day), None)
    spread = rulebook.on(rulebook.sofr.after(day)).derived.spreads["ON"] if is_all_in else Decimal(0)
    return Fallback(rounded(Fraction(rate) + Fraction(spread), PLACES), ric, day, "SOFR", rate, spread)


def fallback_in_advance(sofr: Sofr, ric: str, day: Day, *, rulebook: Rulebook = BUILT_IN) -> Fallback:
    """An institutional or consumer fallback on a SOFR average, as it is published on `day`."""
    rate = _ON_AVERAGES[_known(ric, "fallback_in_advance")]
    day = _business_day(day, checked_rulebook(rulebook).sofr, "SOFR")
    average = sofr_average(sofr, day, averages.AVERAGE_DAYS[rate.source], rulebook=rulebook)
    return _with_spread(rate, day, average.value, rulebook)


def fallback_on_term_sofr(term_sofr: Any, ric: str, day: Day, *, rulebook: Rulebook = BUILT_IN) -> Fallback:
    """A fallback on Term SOFR. `term_sofr` is the day's rate of its tenor, or a mapping or Series of it."""
    rate = _ON_TERM_SOFR[_known(ric, "fallback_on_term_sofr")]
    day = _business_day(day, checked_rulebook(rulebook).sifma, "SIFMA")
    rates = DailyRates(term_sofr if hasattr(term_sofr, "items") else {day: term_sofr}, rate.source)
    if day not in rates:
        raise MissingRate(rate.source, day)
    return _with_spread(rate, day, rates[day], rulebook)


def _with_spread(rate: InAdvance, day: date, source: Decimal, rulebook: Rulebook) -> Fallback:
    spread = spread_on(day, rate, rulebook.on(day).derived)
    if spread is None:
        raise RatefixError(f"{rate.ric} had not begun by {day}")
    value = rounded(value_of(rate, source, spread), PLACES)
    shown = Decimal(0) if rate.part == "Adjusted SOFR" else Decimal(short_text(spread))
    return Fallback(value, rate.ric, day, rate.source, source, shown)


def _level(
    name: str, rates: Mapping[date, Decimal], spread: Fraction, day: Day, base: Level, calendar: Calendar
) -> Fraction:
    if not isinstance(base, tuple | list) or len(base) != 2:
        raise RatefixError(f"the base must be a day and a level, and is {quoted(base)}")
    base_day, base_level = base
    calendar_name = "SOFR" if name == "SOFR" else "SIFMA"
    start = _business_day(base_day, calendar, calendar_name)
    end = _business_day(day, calendar, calendar_name)
    if end < start:
        raise RatefixError(f"{end} is before the index's base day, {start}")
    level = _as_level(base_level)
    periods = accruals(start, end, calendar)
    with_spread = {}
    for _, fixing_day, _ in periods:
        if fixing_day not in rates:
            error = MissingRate(name, fixing_day)
            if fixing_day == start:
                error.args = (f"{error}: for a shorter history, give a published level as `base`",)
            raise error
        with_spread[fixing_day] = Fraction(rates[fixing_day]) + spread
    return level * Fraction(*growth_over(periods, with_spread))


def _as_level(value: object) -> Fraction:
    level = as_number(value, "a level")
    if level <= 0:
        raise RatefixError(f"a level of an index must be positive, and is {level}")
    return Fraction(level)


def _known(name: object, function: str) -> str:
    """Refuses an id that the function does not make, and says which one does."""
    makers = [maker for maker, names in _FUNCTIONS.items() if isinstance(name, str) and name in names]
    if function not in makers:
        hint = f"use {makers[0]}" if makers else "`ratefix benchmarks` lists the ids"
        raise RatefixError(f"{quoted(name)} is not an id that {function} makes: {hint}")
    return str(name)


def _setting_day(given: Day, rulebook: Rulebook) -> date:
    day = covered_day(given, "the setting day")
    if not checked_rulebook(rulebook).london.is_open(day):
        raise RatefixError(f"{day} is no setting date, as London is closed")
    return day


def _business_day(given: Day, calendar: Calendar, name: str) -> date:
    day = covered_day(given, "the day")
    if not calendar.is_open(day):
        raise RatefixError(f"{day} is not a {name} business day")
    return day
