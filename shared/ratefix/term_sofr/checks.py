"""The two volatility tests of Term SOFR §7.1. A rate passes if either does."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from statistics import mean, variance
from typing import Any, NamedTuple

from ratefix.contracts import Contract
from ratefix.conventions import TermSofrRules
from ratefix.decimals import rounded_text
from ratefix.family.results import Check
from ratefix.term_sofr.curve import Period


class Roll(NamedTuple):
    """Splits a day's move in two, in percent.

    `rate_change` is what the rate would have moved with no change of price, as its term begins a day later.
    `input_change` is the move in the contracts' rates over that same term.
    """

    rate_change: Fraction
    input_change: Fraction


def implied_average(prices: Mapping[Contract, Decimal], term: Period) -> Fraction | None:
    """The contracts' rates in percent, each weighted by the days that it shares with the term."""
    total = Fraction(0)
    days = 0
    for contract, price in prices.items():
        shared_days = (min(contract.end, term.end) - max(contract.start, term.start)).days
        if shared_days > 0:
            total += Fraction(100 - price) * shared_days
            days += shared_days
    return total / days if days else None


def volatility_check(
    benchmark: str,
    value: Decimal,
    history: Sequence[Decimal],
    input_change: Fraction | None,
    rules: TermSofrRules,
    date_roll: Callable[[], Roll | None] = lambda: None,
    allowance: Fraction = Fraction(0),
) -> Check:
    """Tests a rate's daily change against its recent changes, and against the change in the futures.

    `history` is the unbroken run of values up to the day before, oldest first. `input_change` is in percent.
    The check passes if either test passes, and is not run if neither has enough data. If both fail, the
    second is tried again without the part of the change that `date_roll` explains, and with `allowance`
    added to its limit.
    """
    figures: dict[str, Any] = {}
    outcomes = []
    change = Fraction(value - history[-1]) if history else None
    if change is not None:
        figures["change_bp"] = _bp(change)
    changes = [Fraction(later - earlier) for earlier, later in pairwise(history)][-rules.volatility_days :]
    if change is not None and len(changes) == rules.volatility_days:
        usual = mean(changes)
        spread = variance(changes)
        outcomes.append((change - usual) ** 2 <= Fraction(rules.volatility_deviations) ** 2 * spread)
        figures["history"] = {
            "mean_bp": _bp(usual),
            "deviation_bp": _bp(float(spread) ** 0.5),
            "passed": outcomes[-1],
        }
    if change is not None and input_change is not None:
        limit = _limit(input_change, rules)
        outcomes.append(abs(change) <= limit)
        figures["inputs"] = {"change_bp": _bp(input_change), "limit_bp": _bp(limit), "passed": outcomes[-1]}
    if change is None or not outcomes:
        return Check(benchmark, "volatility", None, figures)
    roll = None if any(outcomes) else date_roll()
    if roll:
        limit = _limit(roll.input_change, rules) + allowance
        outcomes.append(abs(change - roll.rate_change) <= limit)
        figures["dates"] = {"roll_bp": _bp(roll.rate_change), "limit_bp": _bp(limit), "passed": outcomes[-1]}
    finding = (
        f"the change in {benchmark} is too large for its recent history and for the change in the futures"
    )
    return Check(benchmark, "volatility", any(outcomes), figures, finding, f": it is {_bp(change)} bp")


def _limit(input_change: Fraction, rules: TermSofrRules) -> Fraction:
    return Fraction(rules.input_tolerance) * max(abs(input_change), Fraction(rules.input_floor_bp) / 100)


def _bp(percent: Fraction | float) -> str:
    return rounded_text(percent * 100, 3)
