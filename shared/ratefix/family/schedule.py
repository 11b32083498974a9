"""Describes a family of benchmarks: its ids, what it is made from, and when it is published."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from zoneinfo import ZoneInfo

from ratefix.calendars import Calendar
from ratefix.conventions import ControlRules, Conventions, Policy
from ratefix.daily_rates import RATE_LIMITS
from ratefix.events.keys import FixingKey
from ratefix.rulebook import Rulebook
from ratefix.timestamps import instant_at
from ratefix.versions import built_in

_LEVEL_LIMITS = (Decimal("0.5"), Decimal(10_000))


def same_day(day: date, _: Rulebook) -> date:
    return day


def next_sofr_day(day: date, rulebook: Rulebook) -> date:
    return rulebook.sofr.after(day)


@dataclass(frozen=True, slots=True)
class Dependency:
    """Rates that a family is made from.

    `first_day` maps a rate's date to the first publication that uses it.
    """

    names: Collection[str]
    first_day: Callable[[date, Rulebook], date] = same_day


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """The fixed facts about one family.

    `benchmarks` maps each id to a description. `levels` maps the ids that are index levels, and not rates, to
    their decimal places. `dated_by` is the calendar of the fixings' own dates, where those are not their
    publication days. `inputs` is the one statement of what the family depends on: which families must run
    with it, which days a changed rate reopens and which days a replay covers all follow from it.

    Within a family, `feeds` maps an id to those of the same date that are made from its value, and `chained`
    says that each value is made from its benchmark's last. `publication_day` is that of a fixing.
    """

    family: str
    benchmarks: Mapping[str, str]
    calendar: Callable[[Rulebook], Calendar]
    zone: ZoneInfo
    clock_time: Callable[[Conventions], time]
    policy: Callable[[ControlRules], Policy]
    places: int
    inputs: tuple[Dependency, ...] = ()
    levels: Mapping[str, int] = field(default_factory=dict)
    dated_by: Callable[[Rulebook], Calendar] | None = None
    rate_limits: Callable[[Conventions], tuple[Decimal, Decimal]] = lambda _: RATE_LIMITS
    feeds: Mapping[str, Collection[str]] = field(default_factory=dict)
    chained: bool = False
    publication_day: Callable[[FixingKey, Rulebook], date] = lambda key, _: key.day

    def publication(self, day: date, rulebook: Rulebook) -> int:
        return instant_at(day, self.clock_time(rulebook.on(day)), self.zone)

    def policy_on(self, day: date, rulebook: Rulebook) -> Policy:
        return self.policy(rulebook.on(day).control)

    def first_day_using(self, name: str, day: date, rulebook: Rulebook) -> date | None:
        """The first publication day that uses a rate, or None where this family is not made from it."""
        for dependency in self.inputs:
            if name in dependency.names:
                return dependency.first_day(day, rulebook)
        return None

    def has_fixing_dated(self, day: date, rulebook: Rulebook) -> bool:
        calendar_of = self.dated_by or self.calendar
        return calendar_of(rulebook).is_open(day)

    def places_of(self, benchmark: str) -> int:
        return self.levels.get(benchmark, self.places)

    def limits_of(self, benchmark: str, conventions: Conventions | None = None) -> tuple[Decimal, Decimal]:
        """Outside these, a value is absurd."""
        return _LEVEL_LIMITS if benchmark in self.levels else self.rate_limits(conventions or built_in())

    def listing(self, benchmark: str, conventions: Conventions) -> dict[str, str]:
        return {
            "benchmark": benchmark,
            "family": self.family,
            "description": self.benchmarks[benchmark],
            "time": self.clock_time(conventions).strftime("%H:%M"),
            "zone": self.zone.key,
        }
