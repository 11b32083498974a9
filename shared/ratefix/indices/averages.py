"""The New York Fed's 30, 90 and 180-day SOFR averages and its SOFR Index."""

from collections.abc import Mapping, Set
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from ratefix.decimals import Ratio, ratio_text
from ratefix.errors import MissingRate
from ratefix.family.base import DerivedFamily
from ratefix.family.results import Determination, Draft
from ratefix.family.schedule import Dependency, Schedule, next_sofr_day
from ratefix.family.shortfalls import Shortfalls
from ratefix.rulebook import Rulebook
from ratefix.sofr import SOFR
from ratefix.timestamps import NEW_YORK

AVERAGE_DAYS = {"SOFR-AVG-30D": 30, "SOFR-AVG-90D": 90, "SOFR-AVG-180D": 180}
INDEX = "SOFR-INDEX"
INDEX_BASE = (date(2018, 4, 2), Decimal(1))
AVERAGE_PLACES = 5
INDEX_PLACES = 8

SCHEDULE = Schedule(
    family="sofr-averages",
    benchmarks={
        **{name: f"SOFR compounded over the last {days} days" for name, days in AVERAGE_DAYS.items()},
        INDEX: f"SOFR compounded since {INDEX_BASE[0]}, as an index",
    },
    calendar=lambda rulebook: rulebook.sofr,
    zone=NEW_YORK,
    clock_time=lambda conventions: conventions.derived.averages_time,
    policy=lambda control: control.averages,
    places=AVERAGE_PLACES,
    levels={INDEX: INDEX_PLACES},
    inputs=(Dependency([SOFR], next_sofr_day), Dependency([INDEX])),
)


def anchor(
    base: tuple[date, Decimal], supplied: Mapping[date, Decimal], unbroken_since: date, day: date
) -> tuple[date, Decimal] | None:
    """Chooses the day and level from which an index is compounded up to `day`.

    It is the index's `base` if no rate is missing since then. Otherwise it is the earliest `supplied` level
    after the last missing rate, or None if there is no such level.
    """
    if unbroken_since <= base[0] <= day:
        return base
    start = min((dated for dated in supplied if unbroken_since <= dated <= day), default=None)
    return None if start is None else (start, supplied[start])


def past_any_tie(growth: Ratio, day: date, rulebook: Rulebook) -> Ratio:
    """Growth is cut off at 40 places, which can leave an exact tie just below itself. This lifts it back."""
    if not rulebook.corrects("index_ties", day):
        return growth
    numerator, denominator = growth
    return numerator + numerator // 10**30, denominator


def level_draft(
    name: str, day: date, start: tuple[date, Decimal], growth: Ratio, places: int, is_base: bool
) -> Draft:
    """Drafts an index level: the `start` level times `growth`, which is a numerator and a denominator."""
    start_day, start_level = start
    numerator, denominator = start_level.as_integer_ratio()
    value = ratio_text(numerator * growth[0], denominator * growth[1], places)
    detail: dict[str, Any] = {"base_date": start_day, "base_level": start_level}
    # A supplied level is already rounded, so a level compounded from it can be off by 1 in the last place.
    return Draft(name, day, value, "calculated", detail, slack=0 if is_base else 1)


class AveragesFamily(DerivedFamily):
    """Calculates the three SOFR averages and the SOFR Index."""

    @classmethod
    def replay_days(
        cls, schedule: Schedule, rate_days: Mapping[str, Set[date]], rulebook: Rulebook
    ) -> set[date]:
        """Adds 2 April 2018 if the input has its SOFR, as the index's base level is dated that day."""
        return super().replay_days(schedule, rate_days, rulebook) | (
            {INDEX_BASE[0]} & rate_days.get(SOFR, set())
        )

    def rates_used(self, day: date) -> dict[str, dict[date, Decimal]]:
        return {SOFR: self.view.recent_sofr(day, max(AVERAGE_DAYS.values()) + 10)}

    def derive(self, day: date, determination: Determination, shortfalls: Shortfalls) -> None:
        series = self.view.series
        for name, days in AVERAGE_DAYS.items():
            start = day - timedelta(days=days)
            try:
                value = ratio_text(*series.rate(start, day), AVERAGE_PLACES)
            except MissingRate as error:
                shortfalls.missing(SOFR, error.day, [name], series.first)
            else:
                determination.drafts.append(
                    Draft(name, day, value, "calculated", {"start": start, "end": day})
                )
        since = series.unbroken_since(day)
        levels = self.view.supplied(INDEX)
        if start_level := anchor(INDEX_BASE, levels, since, day):
            growth = past_any_tie(series.growth(start_level[0], day), day, self.view.rulebook)
            is_base = start_level is INDEX_BASE
            determination.drafts.append(level_draft(INDEX, day, start_level, growth, INDEX_PLACES, is_base))
        elif series.first and anchor(INDEX_BASE, levels, series.first, day):
            shortfalls.missing(SOFR, self.view.rulebook.sofr.before(since), [INDEX], series.first)
        else:
            shortfalls.too_short([INDEX])
