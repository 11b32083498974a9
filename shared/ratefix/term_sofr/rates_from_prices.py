"""Term SOFR from one day's prices and no earlier day's, with the pipeline's fit, range and checks."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any

from ratefix.arguments import as_number, is_absent, items_of
from ratefix.contracts import Contract
from ratefix.errors import RatefixError, quoted
from ratefix.rulebook import Rulebook
from ratefix.symbols import parse_symbol
from ratefix.term_sofr.day_range import DayRange
from ratefix.term_sofr.inputs import Prices
from ratefix.term_sofr.market_day import MarketDay
from ratefix.term_sofr.notices import fit_notices
from ratefix.term_sofr.rates import TermSofr
from ratefix.term_sofr.reliability.assessment import day_checks
from ratefix.term_sofr.reliability.origin import unchecked_prices
from ratefix.term_sofr.uncertainty import ranges_of
from ratefix.term_sofr.window import window_on


def market_day(
    day: date, prices: Any, highs: Any, lows: Any, sofr: Mapping[date, Decimal], rulebook: Rulebook
) -> MarketDay:
    """Reads a caller's mappings. A contract outside the day's strip is checked, and then left out."""
    window = window_on(day, rulebook)
    rules = rulebook.on(day).term_sofr
    given = _by_contract(prices, "price", day)
    for contract, price in given.items():
        if not rules.lowest_price <= price <= rules.highest_price:
            raise RatefixError(f"{price} is not a price of {contract.symbol} in index points")
    settlements = {contract: given[contract] for contract in window.contracts if contract in given}
    high_of = _by_contract({} if highs is None else highs, "high", day)
    low_of = _by_contract({} if lows is None else lows, "low", day)
    ranges = {
        contract: DayRange(low_of.get(contract), high_of.get(contract))
        for contract in settlements
        if contract in high_of or contract in low_of
    }
    # The sampling day's own SOFR comes out after Term SOFR does, so no check may see it.
    known = {sofr_day: rate for sofr_day, rate in sofr.items() if sofr_day < day}
    return MarketDay(window, [{}], settlements, None, {}, known, rulebook, day_ranges=ranges)


def checked_rates(market: MarketDay) -> tuple[TermSofr, list[str]]:
    """The rates with their ranges and checks, and a sentence for each thing that the pipeline warns of."""
    fit = market.fit()
    ranges = ranges_of(fit.model, fit.found, fit.result, market.sofr, market.rulebook)
    checks = day_checks(market, fit, ranges)
    unchecked = unchecked_prices(market, fit)
    rates = {
        name: replace(rate, uncertainty_bp=ranges.tenors[name].range_bp)
        for name, rate in fit.result.rates.items()
    }
    result = replace(fit.result, rates=rates, checks=tuple(checks), unchecked_prices=tuple(unchecked))
    findings = dict.fromkeys(f"{check.name}: {check.finding}" for check in checks if check.passed is False)
    doubts = [f"Term SOFR for {result.publication_day} fails the check {finding}" for finding in findings]
    doubts += [notice.message for notice in fit_notices(market, fit, unchecked) if notice.severity != "info"]
    return result, doubts


def _by_contract(given: Any, what: str, day: date) -> Prices:
    found: Prices = {}
    for symbol, number in items_of(given, f"the {what}s"):
        if is_absent(number):
            continue
        instrument = parse_symbol(str(symbol), day)
        price = as_number(number, f"the {what} of {symbol}")
        contract = instrument.legs[0][0] if instrument and instrument.is_outright else symbol
        if not isinstance(contract, Contract):
            raise RatefixError(f"{quoted(symbol)} is not an SR1 or SR3 contract")
        if found.setdefault(contract, price) != price:
            raise RatefixError(f"{contract.symbol} has two {what}s: {found[contract]} and {price}")
    return found
