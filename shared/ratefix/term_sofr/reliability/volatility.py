"""Gathers what the volatility tests of Term SOFR §7.1 compare a day's rates with."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial

from ratefix.errors import FitFailed, MissingInput
from ratefix.family.results import Check
from ratefix.family.view import RatesView
from ratefix.term_sofr.checks import Roll, implied_average, volatility_check
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.rates import TermModel, TermSofr, term_periods


def volatility_checks(day: MarketDay, fit: Fit, view: RatesView) -> list[Check]:
    refits = cache(partial(_previous_prices_on_both_days, day))
    return [
        volatility_check(
            name,
            rate.value,
            _history(name, fit.result.publication_day, day.rules.volatility_days + 1, view),
            _input_change(name, day, fit),
            day.rules,
            partial(_roll, name, fit, refits),
        )
        for name, rate in fit.result.rates.items()
    ]


def _history(name: str, before: date, most: int, view: RatesView) -> list[Decimal]:
    """The unbroken run of rates up to the day before, oldest first.

    It is empty if the last is marked, as a change from a value that may be wrong says nothing.
    """
    history: list[Decimal] = []
    day = view.rulebook.sifma.before(before)
    if view.is_marked(name, day):
        return history
    while len(history) < most:
        rate = view.accruing_rate(name, day)
        if rate is None:
            break
        history.append(rate)
        day = view.rulebook.sifma.before(day)
    return history[::-1]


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
