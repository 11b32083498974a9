"""The fallbacks on a SOFR average or on Term SOFR (Cash Fallbacks §6.2 to §6.6)."""

from collections.abc import Mapping
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ratefix.conventions import DerivedRules
from ratefix.decimals import rounded_text, short_text
from ratefix.errors import MissingRate
from ratefix.events.keys import FixingKey
from ratefix.fallbacks.terms import ON_AVERAGES, ON_TERM_SOFR, PLACES, InAdvance, Part, feeds
from ratefix.family.base import DerivedFamily
from ratefix.family.quality import Replacement, joined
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
    feeds=feeds(ON_AVERAGES),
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
    feeds=feeds(ON_TERM_SOFR),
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


def _floored(rate: InAdvance, all_in: FixingKey, replacement: Replacement) -> Draft:
    """Drafts a floored rate from the value that an operator gave to its All In rate."""
    detail = {"source": all_in.benchmark, "source_value": replacement.value, "spread": "0"}
    detail |= replacement.doubt.derived(all_in.benchmark, all_in.day)
    value = rounded_text(value_of(rate, replacement.value, Fraction(0)), PLACES)
    return Draft(rate.ric, all_in.day, value, "calculated", detail)


class AdvanceFamily(DerivedFamily):
    """Calculates the fallbacks on the SOFR averages or those on Term SOFR, depending on its schedule."""

    def __init__(self, schedule: Schedule, view: RatesView, store: Store) -> None:
        super().__init__(schedule, view, store)
        self._rates = ON_TERM_SOFR if schedule is TERM_SCHEDULE else ON_AVERAGES

    def derive(self, day: date, determination: Determination, shortfalls: Shortfalls) -> None:
        view = self.view
        rules = view.rulebook.on(day).derived
        replacements = view.replacements(self.schedule.family, day)
        for rate in self._rates:
            spread = spread_on(day, rate, rules)
            if spread is None:
                continue
            source = view.input_rate(rate.source, day)
            parts = self._replaced_parts(rate, replacements) if replacements else {}
            if "all in" in parts:
                key = parts["all in"]
                determination.drafts.append(_floored(rate, key, replacements[key]))
                continue
            if "Adjusted SOFR" in parts:
                source = replacements[parts["Adjusted SOFR"]].value
            if "spread adjustment" in parts:
                spread = Fraction(replacements[parts["spread adjustment"]].value)
            if source is None and view.is_skipped(rate.source, day):
                continue
            if source is None:
                name, missing_day = self._root_cause(rate.source, day)
                shortfalls.missing(name, missing_day, [rate.ric], view.history_from(name))
                continue
            detail = {"source": rate.source, "source_value": source, "spread": short_text(spread)}
            if "Adjusted SOFR" in parts:
                detail["source"] = parts["Adjusted SOFR"].benchmark
            else:
                detail |= self._quality(rate, day)
            for key in parts.values():
                detail = joined(detail, replacements[key].doubt.derived(key.benchmark, day))
            value = rounded_text(value_of(rate, source, spread), PLACES)
            determination.drafts.append(Draft(rate.ric, day, value, "calculated", detail))

    def _replaced_parts(
        self, rate: InAdvance, replacements: Mapping[FixingKey, Replacement]
    ) -> dict[Part, FixingKey]:
        """The fixings that a rate is made from, among those whose values an operator has replaced."""
        keys = {key.benchmark: key for key in replacements if rate.ric in self.schedule.feeds[key.benchmark]}
        return {other.part: keys[other.ric] for other in self._rates if other.ric in keys}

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
