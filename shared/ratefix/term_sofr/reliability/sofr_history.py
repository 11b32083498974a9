"""Checks the SOFR fixings that the front contracts have accrued so far."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal

from ratefix.family.results import Check
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.reliability.findings import bp, outcome, with_alternative
from ratefix.term_sofr.reliability.prices import strain_bp

# Each trial is another fit.
_MOST_TRIED = 3


def sofr_spike_check(day: MarketDay, fit: Fit) -> Check:
    """A wrong SOFR moves the front contracts' accrual, and the curve bends to make up for it.

    The market has priced a real spike in, and not a mistyped one. So a spike fails where the prices agree
    better without it. A huge one also fails on the day that it is first used, as prices may lag it.
    """
    limits = day.rules.limits
    spikes = sorted(_spikes(day, fit), reverse=True)
    if not spikes:
        return outcome("sofr_spike", None)
    for size, when, level in spikes[:_MOST_TRIED]:
        if size <= limits.sofr_outlier_bp:
            break
        mended = replace(day, sofr={**day.sofr, when: level})
        other = mended.fit_or_none()
        is_huge = when == _newest(day) and size > limits.sofr_spike_bp
        if is_huge or (
            other
            and fit.largest_move_bp(other) > limits.material_bp
            and strain_bp(mended, other) < strain_bp(day, fit)
        ):
            finding = f"the SOFR of {when} is {bp(size)} bp from those beside it"
            check = outcome("sofr_spike", False, finding, sofr_day=when, spike_bp=size)
            return with_alternative(check, [], "that spike", fit, other)
    size, when, _ = spikes[0]
    return outcome("sofr_spike", True, sofr_day=when, spike_bp=size, limit_bp=limits.sofr_outlier_bp)


def _newest(day: MarketDay) -> date:
    return day.rulebook.sofr.before(day.rulebook.sofr.preceding(day.window.sampling_day))


def _spikes(day: MarketDay, fit: Fit) -> Iterator[tuple[float, date, Decimal]]:
    """Each fixing's distance from the range of its two neighbours, its day, and the nearer end of that range.

    The fitted overnight rate is the later neighbour of the newest.
    """
    calendar = day.rulebook.sofr
    newest = _newest(day)
    first = min(newest, *(calendar.preceding(contract.start) for contract in fit.found.prices))
    days = [
        when for when in calendar.days(calendar.before(first), calendar.after(newest)) if when in day.sofr
    ]
    rates = [*(day.sofr[when] for when in days), round(Decimal(fit.result.overnight_rate), 4)]
    for when, before, rate, after in zip(days[1:], rates, rates[1:], rates[2:], strict=False):
        _, level, _ = sorted((before, rate, after))
        size = float(abs(rate - level)) * 100
        # SOFR often leaps for the night over a month's end, by too little for the prices to confirm it.
        is_usual = rate > level and calendar.after(when).month != when.month
        if not is_usual or size > day.rules.limits.sofr_spike_bp:
            yield size, when, level
