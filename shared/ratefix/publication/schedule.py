"""What a family of benchmarks is, and when it is published."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from zoneinfo import ZoneInfo

from ratefix.calendars import Calendar
from ratefix.conventions import ControlRules, Conventions, Policy
from ratefix.instants import instant_at
from ratefix.rulebook import Rulebook

RATE_LIMITS = (Decimal(-5), Decimal(30))
_LEVEL_LIMITS = (Decimal("0.5"), Decimal(10_000))


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """`benchmarks` maps each id to a description, and `levels` the ids of index levels to their places.

    `needs` names the families that this one is made from. `dated_by` is the calendar of its fixings' own
    dates, where those are not their publication days.
    """

    family: str
    benchmarks: Mapping[str, str]
    calendar: Callable[[Rulebook], Calendar]
    zone: ZoneInfo
    clock_time: Callable[[Conventions], time]
    policy: Callable[[ControlRules], Policy]
    places: int
    needs: tuple[str, ...] = ()
    feeds_others: bool = False
    levels: Mapping[str, int] = field(default_factory=dict)
    dated_by: Callable[[Rulebook], Calendar] | None = None

    def publication(self, day: date, rulebook: Rulebook) -> int:
        return instant_at(day, self.clock_time(rulebook.on(day)), self.zone)

    def has_fixing_dated(self, day: date, rulebook: Rulebook) -> bool:
        return (self.dated_by or self.calendar)(rulebook).is_open(day)

    def places_of(self, benchmark: str) -> int:
        return self.levels.get(benchmark, self.places)

    def limits_of(self, benchmark: str) -> tuple[Decimal, Decimal]:
        """Outside these, a value is absurd."""
        return _LEVEL_LIMITS if benchmark in self.levels else RATE_LIMITS

    def listing(self, benchmark: str, conventions: Conventions) -> dict[str, str]:
        return {
            "benchmark": benchmark,
            "family": self.family,
            "description": self.benchmarks[benchmark],
            "time": self.clock_time(conventions).strftime("%H:%M"),
            "zone": self.zone.key,
        }
