"""One-off calculations, with no Kafka. Rates are in percent and prices in index points.

A number may be a Decimal, a string, an integer or a float. A float is read as it prints, so 5.33 is exactly
5.33. Bad or missing input raises RatefixError. To change the built-in conventions, pass
`rulebook=Rulebook.build(overrides)`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

from ratefix.compounding import Accrual, Method, observations, period_rate
from ratefix.decimals import rounded
from ratefix.errors import MissingInput, MissingRate, RatefixError, quoted
from ratefix.fallbacks.arrears import accrual_period
from ratefix.fallbacks.terms import IN_ARREARS, PLACES
from ratefix.repo.ladder import RepoRate
from ratefix.repo.rate_from_trades import rate_from_records
from ratefix.rulebook import Rulebook
from ratefix.symbols import parse_symbol
from ratefix.term_sofr.rates import TermModel, TermSofr

__all__ = [
    "MissingInput",
    "MissingRate",
    "PeriodRate",
    "RatefixError",
    "RepoRate",
    "Rulebook",
    "TermSofr",
    "fallback_in_arrears",
    "rate_in_arrears",
    "repo_rate",
    "sofr_average",
    "term_sofr",
]

Number = Decimal | str | int | float
_BUILT_IN = Rulebook.build()


@dataclass(frozen=True, slots=True)
class PeriodRate:
    """A rate in percent for the period from `start` up to `end`, with its workings.

    `value` is `exact` rounded to five places. `accruals` says which fixing applied for how many days.
    """

    value: Decimal
    exact: Fraction
    start: date
    end: date
    accruals: list[Accrual]


def rate_in_arrears(
    sofr: Mapping[date, Number],
    start: date,
    end: date,
    *,
    compounded: bool = True,
    lookback: int = 0,
    observation_shift: bool = False,
    lockout: int = 0,
    spread: Number = 0,
    rulebook: Rulebook = _BUILT_IN,
) -> PeriodRate:
    """Accrues SOFR from `start` up to `end`, Actual/360, and adds `spread`, which is in percent.

    `lookback` and `lockout` count SOFR business days.
    """
    if lookback < 0 or lockout < 0:
        raise RatefixError("a lookback or lockout cannot be negative")
    method = Method(compounded, lookback, observation_shift, lockout)
    periods = observations(start, end, method, rulebook.sofr) if start < end else []
    if not periods:
        raise RatefixError(f"the period from {start} to {end} has no day to accrue")
    needed = {day: _decimal(sofr[day]) for _, day, _ in periods if day in sofr}
    exact = period_rate(periods, needed, method) + Fraction(_decimal(spread))
    return PeriodRate(rounded(exact, PLACES), exact, start, end, periods)


def sofr_average(
    sofr: Mapping[date, Number], day: date, days: int, *, rulebook: Rulebook = _BUILT_IN
) -> PeriodRate:
    """The compounded average over the `days` calendar days before `day`."""
    return rate_in_arrears(sofr, day - timedelta(days=days), day, rulebook=rulebook)


def fallback_in_arrears(
    sofr: Mapping[date, Number], ric: str, setting_day: date, *, rulebook: Rulebook = _BUILT_IN
) -> PeriodRate:
    """An institutional fallback of a week or longer, All In or Adjusted SOFR, by its RIC."""
    rate = next((each for each in IN_ARREARS if ric in (each.all_in, each.adjusted)), None)
    if rate is None:
        raise RatefixError(f"{quoted(ric)} is not the RIC of a fallback in arrears of a week or longer")
    if not rulebook.london.is_open(setting_day):
        raise RatefixError(f"{setting_day} is no setting date, as London is closed")
    start, end = accrual_period(setting_day, rate.tenor, rulebook)
    method = rate.method
    published = rulebook.sofr.before(end, method.lookback + method.lockout)
    return rate_in_arrears(
        sofr,
        start,
        end,
        compounded=method.compounded,
        lookback=method.lookback,
        observation_shift=method.observation_shift,
        lockout=method.lockout,
        spread=rulebook.on(published).derived.spreads[rate.tenor] if ric == rate.all_in else 0,
        rulebook=rulebook,
    )


def term_sofr(
    sampling_day: date,
    prices: Mapping[str, Number],
    sofr: Mapping[date, Number],
    *,
    rulebook: Rulebook = _BUILT_IN,
) -> TermSofr:
    """Calculates the four Term SOFR rates from the prices of the day's 18 contracts, given by symbol.

    The price of any other SR1 or SR3 contract is checked, and then left out of the fit.
    """
    if not rulebook.sifma.is_open(sampling_day):
        raise RatefixError(f"{sampling_day} is not a SIFMA business day")
    rules, by_contract = rulebook.on(sampling_day).term_sofr, {}
    for symbol, given in prices.items():
        instrument, price = parse_symbol(symbol, sampling_day), _decimal(given)
        if instrument is None or not instrument.is_outright:
            raise RatefixError(f"{quoted(symbol)} is not an SR1 or SR3 contract")
        if not rules.lowest_price <= price <= rules.highest_price:
            raise RatefixError(f"{price} is not a price of {symbol} in index points")
        by_contract[instrument.legs[0][0]] = price
    history = {day: _decimal(rate) for day, rate in sofr.items()}
    return TermModel(sampling_day, list(by_contract), history, rulebook).fit(by_contract)


def repo_rate(
    records: Iterable[Mapping[str, Any]], benchmark: str, day: date, *, rulebook: Rulebook = _BUILT_IN
) -> RepoRate:
    """Calculates a RepoFunds Rate from `repo` and `repo_cancel` records in any order.

    If no trade is eligible it raises MissingInput, where the pipeline would carry the last value forward.
    """
    return rate_from_records(records, benchmark, day, rulebook)


def _decimal(number: Number) -> Decimal:
    try:
        if (value := Decimal(str(number))).is_finite():
            return value
    except InvalidOperation:
        pass
    raise RatefixError(f"{quoted(number)} is not a number")
