"""The base classes of the families. A family is a set of benchmarks that are published together.

A `day` here is a publication day.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Set
from datetime import date
from decimal import Decimal
from typing import ClassVar

from ratefix.events.journal import Input
from ratefix.family.results import Determination, DraftNotice
from ratefix.family.schedule import Schedule
from ratefix.family.shortfalls import Shortfalls
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.rulebook import Rulebook


class Family(ABC):
    """Reads rates through `view`, and keeps only its own market data in `store`."""

    # Whether it is made from rates alone, and so starts to publish once it has one.
    derived: ClassVar[bool] = False
    # The service that sends its market data.
    upstream: ClassVar[str] = "reference"

    def __init__(self, schedule: Schedule, view: RatesView, store: Store) -> None:
        self.schedule = schedule
        self.view = view

    @classmethod
    def replay_days(
        cls, schedule: Schedule, rate_days: Mapping[str, Set[date]], rulebook: Rulebook
    ) -> set[date]:
        """The days that a replay should publish, given the days on which each rate has a value."""
        return set()

    def absorb(self, entry: Input) -> date | None:
        """Takes a journal entry, if it concerns this family, and gives the first day that it can change."""
        return None

    def conflict(self, entry: Input) -> DraftNotice | None:
        """A notice, if the entry that is about to be absorbed contradicts a value supplied before."""
        return None

    def revise(self, name: str, day: date) -> date | None:
        """Hears that a rate is new or changed, and gives the first day that this can change."""
        return self.schedule.first_day_using(name, day, self.view.rulebook)

    def close(self, day: date) -> int | None:
        """When the day's market data ends."""
        return None

    def input_name(self, day: date, name: str) -> str | None:
        """The one spelling of an input that an operator may exclude, or None if there is no such input."""
        return None

    @abstractmethod
    def determine(self, day: date, excluded: Collection[str] = ()) -> Determination:
        """Calculates from the inputs so far, less those that operators have excluded. It changes no state."""

    def remember(self, day: date, determination: Determination, accepted: bool) -> None:
        """Saves what later days need. `accepted` says whether the results went out as calculated."""
        return

    def forget(self, before: date) -> None:
        """Drops the inputs that only earlier days needed."""
        return


class DerivedFamily(Family):
    """A family that is made from rates alone. Each value goes out once its own inputs are known."""

    derived = True

    @classmethod
    def replay_days(
        cls, schedule: Schedule, rate_days: Mapping[str, Set[date]], rulebook: Rulebook
    ) -> set[date]:
        days: set[date] = set()
        for dependency in schedule.inputs:
            for name in dependency.names:
                # A supplied level of its own index only starts a chain, and adds no day to it.
                if name not in schedule.benchmarks:
                    days.update(dependency.first_day(day, rulebook) for day in rate_days.get(name, ()))
        return days

    def determine(self, day: date, excluded: Collection[str] = ()) -> Determination:
        determination = Determination(self.view.rulebook.edition(day).version)
        shortfalls = Shortfalls(self.view, day)
        if self.is_wanted(day):
            self.derive(day, determination, shortfalls)
        determination.notices += shortfalls.notices()
        determination.workings = lambda: {"rates": self.rates_used(day)}
        return determination

    def is_wanted(self, day: date) -> bool:
        """Whether the run can want anything that is published on this day."""
        return self.view.wants_date(day)

    def rates_used(self, day: date) -> dict[str, dict[date, Decimal]]:
        """The daily rates that were compounded, as they stood."""
        return {}

    @abstractmethod
    def derive(self, day: date, determination: Determination, shortfalls: Shortfalls) -> None:
        """Adds a draft for each value that can be made, and a shortfall for each that cannot."""
