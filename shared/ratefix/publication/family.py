"""What the life cycle asks of a family of benchmarks. Every `day` here is a publication day."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from msgspec import Struct

from ratefix.events.journal import Input
from ratefix.events.outputs import Status
from ratefix.publication.office import Office, Remark
from ratefix.publication.schedule import Schedule


class Draft(Struct, gc=False):
    """A value that has been calculated and not yet published. `day` is the fixing's own date."""

    benchmark: str
    day: date
    value: str
    status: Status
    detail: dict[str, Any]


class Check(Struct):
    """A pre-publication check of one benchmark, with the figures that decided it."""

    benchmark: str
    name: str
    passed: bool
    figures: dict[str, Any]


@dataclass(slots=True)
class Determination:
    """A family's results for one day. `keep` saves what later days need, once these are published."""

    version: str
    drafts: list[Draft] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    workings: dict[str, Any] | None = None
    keep: Callable[[], None] | None = None


class Family(ABC):
    def __init__(self, schedule: Schedule, office: Office) -> None:
        self.schedule = schedule
        self.office = office

    @abstractmethod
    def absorb(self, entry: Input) -> Iterable[date]:
        """Takes a journal entry, if it concerns this family, and names the days that it can change."""

    @abstractmethod
    def determine(self, day: date) -> Determination:
        """Calculates from the inputs so far, and changes no state."""

    @abstractmethod
    def forget(self, before: date) -> None:
        """Drops the inputs that only earlier days needed."""
