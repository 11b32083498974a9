"""One-off calculations, with no Kafka and no files. Rates are in percent and prices in index points.

A day may be a `date`, a `datetime`, a pandas `Timestamp`, a numpy `datetime64` or ISO text. A number may be a
Decimal, a string, or Python's or numpy's own. A float is read as it prints, so 5.33 is exactly 5.33. SOFR is
a mapping or a Series. Bad or missing input raises RatefixError. To change the built-in conventions, pass
`rulebook=Rulebook.build(overrides)`. `ratefix_services.api` has all of this, and reads files too.
"""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from ratefix.accrual.benchmarks import (
    Fallback,
    fallback_in_advance,
    fallback_in_arrears,
    fallback_on_term_sofr,
    fallback_overnight,
    rate_from_index,
    return_index,
    sofr_average,
    sofr_index,
)
from ratefix.accrual.history import SofrHistory
from ratefix.accrual.periods import (
    BUILT_IN,
    PeriodRate,
    Sofr,
    checked_rulebook,
    rate_in_arrears,
    rates_in_arrears,
)
from ratefix.accrual.recent import history_of
from ratefix.arguments import Day, as_number, is_absent, items_of
from ratefix.arguments import Number as Number
from ratefix.calendars import covered_day
from ratefix.contracts import Contract
from ratefix.errors import MissingInput, MissingRate, RatefixError, quoted
from ratefix.repo.ladder import RepoRate
from ratefix.repo.rate_from_trades import rate_from_records
from ratefix.rulebook import Rulebook
from ratefix.symbols import parse_symbol
from ratefix.term_sofr.rates import TermModel, TermSofr

__all__ = [
    "Fallback",
    "MissingInput",
    "MissingRate",
    "PeriodRate",
    "RatefixError",
    "RepoRate",
    "Rulebook",
    "SofrHistory",
    "TermSofr",
    "fallback_in_advance",
    "fallback_in_arrears",
    "fallback_on_term_sofr",
    "fallback_overnight",
    "rate_from_index",
    "rate_in_arrears",
    "rates_in_arrears",
    "repo_rate",
    "return_index",
    "sofr_average",
    "sofr_index",
    "term_sofr",
]


def term_sofr(sampling_day: Day, prices: Any, sofr: Sofr, *, rulebook: Rulebook = BUILT_IN) -> TermSofr:
    """Calculates the four Term SOFR rates from the day's 18 contracts, as a mapping or Series of prices.

    A key is a symbol or a `Contract`. The price of any other SR1 or SR3 is checked, and then left out.
    """
    day = covered_day(sampling_day, "the sampling day")
    if not checked_rulebook(rulebook).sifma.is_open(day):
        raise RatefixError(f"{day} is not a SIFMA business day")
    rules = rulebook.on(day).term_sofr
    by_contract: dict[Contract, Decimal] = {}
    for symbol, given in items_of(prices, "the prices"):
        if is_absent(given):
            continue
        instrument = parse_symbol(str(symbol), day)
        price = as_number(given, f"the price of {symbol}")
        contract = instrument.legs[0][0] if instrument and instrument.is_outright else symbol
        if not isinstance(contract, Contract):
            raise RatefixError(f"{quoted(symbol)} is not an SR1 or SR3 contract")
        if not rules.lowest_price <= price <= rules.highest_price:
            raise RatefixError(f"{price} is not a price of {contract.symbol} in index points")
        if by_contract.setdefault(contract, price) != price:
            raise RatefixError(f"{contract.symbol} has two prices: {by_contract[contract]} and {price}")
    return TermModel(day, list(by_contract), history_of(sofr), rulebook).fit(by_contract)


def repo_rate(
    records: Iterable[Mapping[str, Any]], benchmark: str, day: Day, *, rulebook: Rulebook = BUILT_IN
) -> RepoRate:
    """Calculates a RepoFunds Rate from `repo` and `repo_cancel` records in any order, or a DataFrame of them.

    If no trade is eligible it raises MissingInput, where the pipeline would carry the last value forward.
    """
    return rate_from_records(records, benchmark, covered_day(day, "the day"), checked_rulebook(rulebook))
