"""Checks that a day's prices are that day's own, and says how much they can tell."""

from decimal import Decimal
from fractions import Fraction

import numpy as np

from ratefix.family.results import Check
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.reliability.findings import UNSEEN, bp, outcome, with_alternative
from ratefix.term_sofr.uncertainty import Ranges

# A price counts as unchecked if it could be out by one policy move, and so move a rate by 1 bp, unnoticed.
_SLIP_BP = 25
_NOTABLE_BP = 1


def outside_range_check(day: MarketDay, fit: Fit) -> Check:
    """If a settlement price lies well outside the day's high and low, one of the two is wrong."""
    distances = {}
    for contract, (low, high) in fit.found.ranges.items():
        price = day.settlements[contract]
        distances[contract] = float(max(low - price, price - high, Decimal(0))) * 100
    if not distances:
        return outcome("outside_range", None)
    limit = day.rules.limits.outside_range_bp
    worst = max(distances, key=distances.__getitem__)
    figures = {"contract": worst.symbol, "distance_bp": distances[worst], "limit_bp": limit}
    if distances[worst] <= limit:
        return outcome("outside_range", True, **figures)
    finding = f"{worst.symbol} settled {bp(distances[worst])} bp outside its own high and low"
    suspects = [contract.symbol for contract, distance in distances.items() if distance > limit]
    check = outcome("outside_range", False, finding, **figures)
    subject = "it" if len(suspects) == 1 else "those like it"
    return with_alternative(check, suspects, subject, fit, day.without(suspects).fit_or_none())


def repeated_prices_check(day: MarketDay, day_before: MarketDay) -> Check:
    """Many prices that all equal the day before's come from a file that was sent twice."""
    today = _prices_as_sent(day)
    before = _prices_as_sent(day_before)
    shared = today.keys() & before.keys()
    if len(shared) < day.rules.limits.repeated_prices:
        return outcome("repeated_prices", None, compared=len(shared))
    equal = sum(today[contract] == before[contract] for contract in shared)
    finding = f"all {equal} prices equal those of {day_before.window.sampling_day}, as if sent again"
    return outcome("repeated_prices", equal < len(shared), finding, compared=len(shared), equal=equal)


def _prices_as_sent(day: MarketDay) -> dict[object, Fraction]:
    """Each contract's average trade or else its settlement, and any high and low. No snapshot touched these.

    A quiet contract often trades at one price for days, so its trades count only if their price changed.
    """
    prices: dict[object, Fraction] = {
        contract: Fraction(price) for contract, price in day.settlements.items()
    }
    for contract, bounds in day.bounds.items():
        for side, price in enumerate(bounds or ()):
            prices[contract, side] = Fraction(price)
    for contract in day.window.contracts:
        samples = [interval[contract.symbol] for interval in day.samples if contract.symbol in interval]
        traded = [sample for sample in samples if sample.volume]
        if len({Fraction(sample.notional, sample.volume) for sample in traded}) > 1:
            notional = sum(sample.notional for sample in traded)
            prices[contract] = Fraction(notional, sum(sample.volume for sample in traded))
    return prices


def wide_range_checks(ranges: Ranges, limit_bp: float) -> list[Check]:
    """Each tenor has a check of its own, as prices that cannot tell one rate may still tell the others."""
    checks = []
    for name, uncertainty in ranges.tenors.items():
        range_bp = uncertainty.range_bp
        figures = {"uncertainty_bp": range_bp, "limit_bp": limit_bp}
        finding = f"the prices tell {name} only to within {bp(range_bp)} bp, and the limit is {limit_bp:g}"
        checks.append(Check(name, "wide_range", range_bp <= limit_bp, figures, finding))
    return checks


def unchecked_prices(day: MarketDay, fit: Fit) -> list[str]:
    """The symbols whose settlement prices matter, and which nothing else in the input can confirm.

    A price is confirmed by its own trades, by its range, by a sound price of the day before, or by the other
    prices. They confirm it if the curve cannot bend to it, so that a slip would fail the `residual` check.
    """
    found = fit.found
    if found.status != "estimated":
        return []
    theta = np.array([fit.result.overnight_rate, *fit.result.jumps.values()])
    slopes = fit.model.futures.jacobian(theta)
    response = np.linalg.pinv(slopes, UNSEEN)
    # Column by column: what 1 bp in a contract's rate leaves in the residuals, and does to the term rates.
    left_over = np.abs(np.eye(len(slopes)) - slopes @ response).max(axis=0)
    effect = np.abs(fit.model.term_rates.jacobian(theta) @ response).max(axis=0)
    unchecked = []
    for column, contract in enumerate(fit.model.contracts):
        has_standard = contract in day.previous and not day.previous_marked
        if contract not in found.settled or contract in found.ranges or has_standard:
            continue
        goes_unseen = left_over[column] * _SLIP_BP <= day.rules.limits.residual_bp
        if goes_unseen and effect[column] * _SLIP_BP > _NOTABLE_BP:
            unchecked.append(contract.symbol)
    return unchecked
