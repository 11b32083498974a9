"""Checks for faults that hide in no single price: quotes that keep away from the trades, and a wrong size."""

from statistics import mean, median

from ratefix.contracts import Contract
from ratefix.family.results import Check
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.reliability.findings import bp, outcome, with_alternative

# In fewer intervals, one move of the market can look like a fault.
_LEAST_INTERVALS = 4
# An interval with less than this share of the day's volume cannot outweigh the others.
_WEIGHTY_SHARE = 0.1


def quotes_apart_check(day: MarketDay, fit: Fit) -> Check:
    """A snapshot falls on either side of its interval's trades. Quotes that keep to one side are wrong."""
    pulls: dict[Contract, list[float]] = {}
    for selection in fit.found.selections:
        if selection is None or not selection.quotes:
            continue
        for contract, seed in selection.seeds.items():
            if seed.source == "vwap":
                pulls.setdefault(contract, []).append(float(selection.selected[contract] - seed.price) * 100)
    gaps = {contract: abs(mean(pull)) for contract, pull in pulls.items() if len(pull) >= _LEAST_INTERVALS}
    if not gaps:
        return outcome("quotes_apart", None)
    limits = day.rules.limits
    worst = max(gaps, key=gaps.__getitem__)
    figures = {"contract": worst.symbol, "gap_bp": gaps[worst], "limit_bp": limits.quote_gap_bp}
    apart = {contract for contract, gap in gaps.items() if gap > limits.quote_gap_bp}
    if not apart:
        return outcome("quotes_apart", True, **figures)
    other = day.without_quotes(_quotes_on(apart, fit)).fit_or_none()
    if other and fit.largest_move_bp(other) <= limits.material_bp:
        return outcome("quotes_apart", True, **figures, effect_bp=fit.largest_move_bp(other))
    finding = f"quotes pull {worst.symbol} {bp(gaps[worst])} bp from its trades, on average over the day"
    if len(apart) > 1:
        finding += f", and there are {len(apart) - 1} more like it"
    # When most contracts are affected, leaving them out is no remedy.
    suspects = [contract.symbol for contract in sorted(apart)] if len(apart) <= 2 else []
    check = outcome("quotes_apart", False, finding, **figures)
    return with_alternative(check, suspects, "those quotes", fit, other)


def _quotes_on(contracts: set[Contract], fit: Fit) -> set[tuple[int, str]]:
    """The interval and symbol of every quote that has one of the contracts as a leg."""
    return {
        (index, instrument.symbol)
        for index, selection in enumerate(fit.found.selections)
        if selection
        for instrument in selection.quotes
        if not contracts.isdisjoint(dict(instrument.legs))
    }


def outsized_volume_check(day: MarketDay, fit: Fit) -> Check:
    """Volume weighs the intervals, so one mistyped size can make a half hour stand for the whole day.

    News lifts the volume of every contract. So a contract is compared with its own usual volume, times the
    rise in the other contracts' volume.
    """
    totals = {index: selection.volume for index, selection in enumerate(fit.found.selections) if selection}
    if len(totals) < _LEAST_INTERVALS:
        return outcome("outsized_volume", None)
    weighty = _WEIGHTY_SHARE * sum(totals.values())
    ratios = {}
    for contract in day.window.contracts:
        own = {index: _volume(day, index, contract) for index in totals}
        others = {index: totals[index] - own[index] for index in totals}
        for index in totals:
            if own[index] > weighty:
                rise = max(others[index] / max(median(others.values()), 1), 1)
                ratios[f"{contract.symbol}@{index}"] = own[index] / (max(median(own.values()), 1) * rise)
    limits = day.rules.limits
    figures = {"largest_ratio": max(ratios.values(), default=0.0), "limit": limits.volume_ratio}
    suspects = [name for name, ratio in ratios.items() if ratio > limits.volume_ratio]
    if not suspects:
        return outcome("outsized_volume", True, **figures)
    other = day.without(suspects).fit_or_none()
    if other and fit.largest_move_bp(other) <= limits.material_bp:
        return outcome("outsized_volume", True, **figures, effect_bp=fit.largest_move_bp(other))
    worst = max(ratios, key=ratios.__getitem__)
    symbol, _, interval = worst.partition("@")
    finding = f"{symbol} traded {ratios[worst]:,.0f} times its usual volume in interval {interval}"
    check = outcome("outsized_volume", False, finding, **figures)
    return with_alternative(check, suspects, "that volume", fit, other)


def _volume(day: MarketDay, interval: int, contract: Contract) -> int:
    sample = day.samples[interval].get(contract.symbol)
    return sample.volume if sample else 0
