"""Runs a day's checks on its fitted curve, for the pipeline and for the Python API alike."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from msgspec import structs

from ratefix.family.results import Check
from ratefix.family.view import RatesView
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.rates import TENOR_MONTHS
from ratefix.term_sofr.reliability.feed import feed_checks
from ratefix.term_sofr.reliability.origin import outside_range_check, repeated_prices_check, wide_range_checks
from ratefix.term_sofr.reliability.prices import lone_move_check, price_checks
from ratefix.term_sofr.reliability.second_calculation import second_calculation_check
from ratefix.term_sofr.reliability.sofr_history import sofr_spike_check
from ratefix.term_sofr.reliability.trading import outsized_volume_check, quotes_apart_check
from ratefix.term_sofr.reliability.volatility import volatility_checks
from ratefix.term_sofr.uncertainty import Ranges


def day_checks(
    day: MarketDay,
    fit: Fit,
    ranges: Ranges,
    day_before: MarketDay | None = None,
    view: RatesView | None = None,
) -> list[Check]:
    """Gives each check once for each tenor. A check that needs `day_before` or `view` may not run."""
    rules = day.rules
    before = day_before or replace(day, samples=[{}], settlements={})
    of_sofr = [sofr_spike_check(day, fit)] if "sofr_spike" in rules.checks else []
    of_the_curve = price_checks(day, fit, any(check.passed is False for check in of_sofr))
    if "lone_move" in rules.checks:
        of_the_curve.append(lone_move_check(day, fit))
    of_the_curve += of_sofr
    of_the_curve += feed_checks(day, fit, lambda: before.samples)
    further: dict[str, Callable[[], Check]] = {
        "quotes_apart": lambda: quotes_apart_check(day, fit),
        "outsized_volume": lambda: outsized_volume_check(day, fit),
        "outside_range": lambda: outside_range_check(day, fit),
        "repeated_prices": lambda: repeated_prices_check(day, before),
        "second_calculation": lambda: second_calculation_check(fit, rules.limits.objective_gap),
    }
    of_the_curve += [run() for name, run in further.items() if name in rules.checks]
    checks = volatility_checks(day, fit, view, ranges) if "volatility" in rules.checks else []
    checks += for_each_rate(of_the_curve)
    if "wide_range" in rules.checks:
        checks += wide_range_checks(ranges, rules.limits.uncertainty_bp)
    return checks


def for_each_rate(checks: Sequence[Check]) -> list[Check]:
    return [structs.replace(check, benchmark=name) for name in TENOR_MONTHS for check in checks]
