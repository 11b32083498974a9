"""The fallbacks on a SOFR average or on Term SOFR (Cash Fallbacks §6.2 to §6.6)."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ratefix.conventions import DerivedRules
from ratefix.decimals import rounded_text, short_text
from ratefix.errors import MissingRate
from ratefix.fallbacks.terms import ON_AVERAGES, ON_TERM_SOFR, PLACES, InAdvance
from ratefix.family.base import DerivedFamily
from ratefix.family.results import Determination, Draft
from ratefix.family.schedule import Dependency, Schedule
from ratefix.family.shortfalls import Shortfalls
from ratefix.family.view import RatesView
from ratefix.indices.averages import AVERAGE_DAYS
from ratefix.machine.store import Store
from ratefix.sofr import SOFR
from ratefix.term_sofr.rates import TENOR_MONTHS
from ratefix.timestamps import NEW_YORK

AVERAGE_SCHEDULE = Schedule(
    family="fallbacks-average",
    benchmarks={rate.ric: rate.description for rate in ON_AVERAGES},
    calendar=lambda rulebook: rulebook.sofr,
    zone=NEW_YORK,
    clock_time=lambda conventions: conventions.derived.fallbacks_time,
    policy=lambda control: control.fallbacks,
    places=PLACES,
    inputs=(Dependency(AVERAGE_DAYS),),
)
TERM_SCHEDULE = Schedule(
    family="fallbacks-term",
    benchmarks={rate.ric: rate.description for rate in ON_TERM_SOFR},
    calendar=lambda rulebook: rulebook.sifma,
    zone=NEW_YORK,
    clock_time=lambda conventions: conventions.derived.fallbacks_time,
    policy=lambda control: control.fallbacks,
    places=PLACES,
    inputs=(Dependency(TENOR_MONTHS),),
)


def spread_on(day: date, rate: InAdvance, rules: DerivedRules) -> Fraction | None:
    """The spread adjustment on `day`, in percent, or None if the rate had not begun by then.

    During the transition period, a consumer spread moves in a straight line from its initial value to the
    fixed spread (equations 8 and 12).
    """
    final = Fraction(rules.spreads[rate.tenor])
    if not rate.consumer:
        return final
    initial_spreads = rules.initial_term_spreads if rate in ON_TERM_SOFR else rules.initial_average_spreads
    initial = initial_spreads.get(rate.tenor)
    if initial is None:
        return final if day >= rules.early_consumer_start else None
    if day <= rules.transition_from:
        return None
    elapsed = min(Fraction((day - rules.transition_from).days, rules.transition_days), Fraction(1))
    return Fraction(initial) + (final - Fraction(initial)) * elapsed


def value_of(rate: InAdvance, source: Decimal, spread: Fraction) -> Fraction:
    """The unrounded value of a fallback, given its source rate and its spread, all in percent."""
    if rate.part == "spread adjustment":
        return spread
    if rate.part == "Adjusted SOFR":
        return Fraction(source)
    all_in = Fraction(source) + spread
    return max(all_in, Fraction(0)) if rate.part == "floored all in" else all_in


class AdvanceFamily(DerivedFamily):
    """Calculates the fallbacks on the SOFR averages or those on Term SOFR, depending on its schedule."""

    def __init__(self, schedule: Schedule, view: RatesView, store: Store) -> None:
        super().__init__(schedule, view, store)
        self._rates = ON_TERM_SOFR if schedule is TERM_SCHEDULE else ON_AVERAGES

    def derive(self, day: date, determination: Determination, shortfalls: Shortfalls) -> None:
        view = self.view
        rules = view.rulebook.on(day).derived
        for rate in self._rates:
            spread = spread_on(day, rate, rules)
            if spread is None:
                continue
            source = view.input_rate(rate.source, day)
            if source is None and view.is_skipped(rate.source, day):
                continue
            if source is None:
                name, missing_day = self._root_cause(rate.source, day)
                shortfalls.missing(name, missing_day, [rate.ric], view.history_from(name))
                continue
            detail = {"source": rate.source, "source_value": source, "spread": short_text(spread)}
            detail |= self._quality(rate, day)
            value = rounded_text(value_of(rate, source, spread), PLACES)
            determination.drafts.append(Draft(rate.ric, day, value, "calculated", detail))

    def _quality(self, rate: InAdvance, day: date) -> dict[str, Any]:
        """A fallback is as good as its source rate, and as far out. The spread alone owes nothing to it."""
        if rate.part == "spread adjustment" and self.view.rulebook.corrects("quality_follows", day):
            return {}
        doubt = self.view.input_doubt(rate.source, day)
        detail = doubt.derived(rate.source, day)
        if doubt.uncertainty_bp is not None:
            detail["uncertainty_bp"] = doubt.uncertainty_bp
        return detail

    def _root_cause(self, source: str, day: date) -> tuple[str, date]:
        """The rate and day to report as missing. If a gap in SOFR stopped an average, we report the gap."""
        series = self.view.series
        if source in AVERAGE_DAYS:
            try:
                series.rate(day - timedelta(days=AVERAGE_DAYS[source]), day)
            except MissingRate as error:
                if series.first and error.day > series.first:
                    return SOFR, error.day
        return source, day
