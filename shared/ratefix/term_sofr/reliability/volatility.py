"""Gathers what the volatility tests of Term SOFR §7.1 compare a day's rates with."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial

from ratefix.errors import FitFailed, MissingInput
from ratefix.family.results import Check
from ratefix.family.view import RatesView
from ratefix.term_sofr.checks import Roll, implied_average, volatility_check
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.rates import TermModel, TermSofr, term_periods
from ratefix.term_sofr.uncertainty import Ranges


def volatility_checks(
    day: MarketDay, fit: Fit, view: RatesView | None, ranges: Ranges | None = None
) -> list[Check]:
    refits = cache(partial(_previous_prices_on_both_days, day))
    return [
        volatility_check(
            name,
            rate.value,
            _history(name, day, view) if view else [],
            _input_change(name, day, fit),
            day.rules,
            partial(_roll, name, fit, refits),
            _allowance(name, day, ranges),
        )
        for name, rate in fit.result.rates.items()
    ]


def _history(name: str, market: MarketDay, view: RatesView) -> list[Decimal]:
    """The unbroken run of rates up to the day before, oldest first.

    It is empty if the last is no standard, as a change from a value that may be wrong says nothing.
    """
    # The day before's rates were published on this sampling day.
    day = market.window.sampling_day
    if market.rulebook.corrects("sound_standards", day):
        if not _is_standard(name, market, view):
            return []
        # An estimate is compared with our estimate of the day before, which is out in much the same way.
        prefers_supplied = market.rulebook.on(day).derived.prefer_supplied
        rate_on = view.accruing_rate if prefers_supplied else view.published_rate
    else:
        if view.is_marked(name, day):
            return []
        rate_on = view.accruing_rate
    history: list[Decimal] = []
    while len(history) <= market.rules.volatility_days:
        rate = rate_on(name, day)
        if rate is None:
            break
        history.append(rate)
        day = view.rulebook.sifma.before(day)
    return history[::-1]


def _is_standard(name: str, market: MarketDay, view: RatesView) -> bool:
    """Whether the day before's rate came from that day's market, and we still have the prices behind it."""
    day = market.window.sampling_day
    if view.is_skipped(name, day) or not view.own_doubt(name, day).passed_as_standard:
        return False
    return market.previous_day in (None, market.rulebook.sifma.before(day))


def _allowance(name: str, day: MarketDay, ranges: Ranges | None) -> Fraction:
    """In percent, how far a rate can change between two days because the prices leave it open."""
    if ranges is None or not day.rulebook.corrects("sound_standards", day.window.sampling_day):
        return Fraction(0)
    uncertainty = ranges.tenors[name]
    return Fraction(round(2 * uncertainty.open_bp + abs(uncertainty.lean_bp), 1)) / 100


def _input_change(name: str, day: MarketDay, fit: Fit) -> Fraction | None:
    """The "corresponding change": that of the average rate that the contracts imply over each day's term."""
    if day.previous_day is None:
        return None
    sifma = day.rulebook.sifma
    before = implied_average(day.previous, term_periods(sifma.after(day.previous_day), sifma)[name])
    after = implied_average(fit.found.prices, fit.model.terms[name])
    return None if before is None or after is None else after - before


def _previous_prices_on_both_days(day: MarketDay) -> tuple[TermSofr, TermSofr] | None:
    """Fits the previous prices on their own day, and on this one."""
    today = day.window.sampling_day
    calendar = day.rulebook.sofr
    if day.previous_day is None or not day.rulebook.corrects("date_roll", today):
        return None
    # The newest SOFR is left out, so that a wrong one cannot pass for the effect of the dates.
    newest = calendar.before(calendar.preceding(today))
    sofr = {when: rate for when, rate in day.sofr.items() if when < newest}
    try:
        model = TermModel(day.previous_day, list(day.previous), sofr, day.rulebook, partial=True)
        then = model.fit(day.previous)
        unchanged = replace(day.found, prices=day.previous, status="prior_inputs")
        now = replace(day, sofr=sofr).fit_prices(unchanged)
    except (MissingInput, FitFailed):
        return None
    return then, now.result


def _roll(name: str, fit: Fit, refit: Callable[[], tuple[TermSofr, TermSofr] | None]) -> Roll | None:
    refits = refit()
    if refits is None:
        return None
    then, now = refits
    found = fit.found
    term = fit.model.terms[name]
    shared = found.prices.keys() & found.previous.keys()
    before = implied_average({contract: found.previous[contract] for contract in shared}, term)
    after = implied_average({contract: found.prices[contract] for contract in shared}, term)
    if before is None or after is None:
        return None
    return Roll(Fraction(now.rates[name].value - then.rates[name].value), after - before)
