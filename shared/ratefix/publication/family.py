"""What the life cycle asks of a family of benchmarks. A `day` is a publication day unless it is a draft's."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, ClassVar

from msgspec import Struct

from ratefix.events.journal import Input
from ratefix.events.outputs import Indicative, Status
from ratefix.publication.office import Office, Remark
from ratefix.publication.schedule import Schedule
from ratefix.publication.shortfalls import Shortfalls


class Draft(Struct, gc=False):
    """A value that has been calculated and not yet published.

    `day` is the fixing's own date. `slack` is how far an official value may differ in the last place.
    """

    benchmark: str
    day: date
    value: str
    status: Status
    detail: dict[str, Any]
    slack: int = 0


class Check(Struct):
    """A pre-publication check of one benchmark, with the figures that decided it."""

    benchmark: str
    name: str
    passed: bool
    figures: dict[str, Any]


@dataclass(slots=True)
class Determination:
    """A family's results for one day. `workings` describes them, at some cost.

    `keep` saves what later days need. It is told whether the results went out as they were calculated.
    """

    version: str
    drafts: list[Draft] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    workings: Callable[[], dict[str, Any]] | None = None
    indicative: Callable[[], Indicative] | None = None
    keep: Callable[[bool], None] | None = None


class Family(ABC):
    # Whether a rate is enough to start its publication, as opposed to market data of its own.
    derived: ClassVar[bool] = False
    upstream: ClassVar[str] = "reference"

    def __init__(self, schedule: Schedule, office: Office) -> None:
        self.schedule = schedule
        self.office = office

    def absorb(self, entry: Input) -> date | None:
        """Takes a journal entry, if it concerns this family, and gives the first day that it can change."""
        return None

    def revise(self, name: str, day: date) -> date | None:
        """Hears that a rate is new or changed, and gives the first day that this can change."""
        return None

    def close(self, day: date) -> int | None:
        """When the day's market data ends."""
        return None

    def input_name(self, day: date, name: str) -> str | None:
        """The one spelling of an input that an operator may exclude, or None if there is no such input."""
        return None

    @abstractmethod
    def determine(self, day: date) -> Determination:
        """Calculates from the inputs so far, and changes no state."""

    def forget(self, before: date) -> None:
        """Drops the inputs that only earlier days needed."""
        return


class DerivedFamily(Family):
    """Made from rates alone. Each value goes out once its own inputs are known."""

    derived = True

    def determine(self, day: date) -> Determination:
        determination = Determination(self.office.rulebook.edition(day).version)
        shortfalls = Shortfalls(self.office, day)
        self.derive(day, determination, shortfalls)
        determination.remarks += shortfalls.remarks()
        determination.workings = lambda: {"rates": self.rates_used(day)}
        return determination

    def rates_used(self, day: date) -> dict[str, dict[date, Decimal]]:
        """The daily rates that were compounded, as they stood."""
        return {}

    @abstractmethod
    def derive(self, day: date, determination: Determination, shortfalls: Shortfalls) -> None: ...
