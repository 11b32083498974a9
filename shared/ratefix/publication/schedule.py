"""What a family of benchmarks is, and when it is published."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, time
from zoneinfo import ZoneInfo

from ratefix.calendars import Calendar
from ratefix.conventions import Conventions
from ratefix.instants import instant_at
from ratefix.rulebook import Rulebook


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """`benchmarks` maps each id to a description, and `levels` has those that are index levels, not rates.

    `needs` names the families that this one is made from. `dated_by` is the calendar of its fixings' own
    dates, where those are not their publication days.
    """

    family: str
    benchmarks: Mapping[str, str]
    calendar: Callable[[Rulebook], Calendar]
    zone: ZoneInfo
    clock_time: Callable[[Conventions], time]
    needs: tuple[str, ...] = ()
    feeds_others: bool = False
    levels: frozenset[str] = frozenset()
    dated_by: Callable[[Rulebook], Calendar] | None = None

    def publication(self, day: date, rulebook: Rulebook) -> int:
        return instant_at(day, self.clock_time(rulebook.on(day)), self.zone)

    def listing(self, benchmark: str, conventions: Conventions) -> dict[str, str]:
        return {
            "benchmark": benchmark,
            "family": self.family,
            "description": self.benchmarks[benchmark],
            "time": self.clock_time(conventions).strftime("%H:%M"),
            "zone": self.zone.key,
        }
