"""What every part of publication must agree on: the time, the conventions, and what is wanted of the run."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from ratefix.events.keys import FamilyDay, key_text
from ratefix.machine.store import State, Store
from ratefix.rulebook import Rulebook
from ratefix.timestamps import MINUTE, format_instant

_format_stamp = lru_cache(maxsize=4)(format_instant)


class EventTime(State):
    """`clock` stays 0 until a wall clock writes to the journal, which is what makes the service live."""

    now: int = 0
    clock: int = 0


@dataclass(frozen=True, slots=True)
class Scope:
    """Which outputs are wanted of a run. Leaving one out changes no fixing that is still made."""

    only: Collection[str] | None = None
    workings: bool = True
    indicative: bool = False
    status: bool = False
    # The families whose lack of any input is reported, on a live system.
    expected: Collection[str] = ()
    # The first and last date of the derived fixings that are wanted. Each hash chain then starts among them.
    dates: tuple[date, date] = (date.min, date.max)


class PublicationContext:
    """Only the event-time loop moves `time`."""

    def __init__(self, store: Store, rulebook: Rulebook, scope: Scope) -> None:
        self.rulebook = rulebook
        self.scope = scope
        self.time = store.cell("time", EventTime)
        self._attended = store.cell("expected", list[str])

    @property
    def live(self) -> bool:
        return self.time.clock > 0

    def expect_operator(self, family: str, day: date) -> None:
        """Notes that a replay's input holds an operator's decision for this day."""
        if not self.is_attended(family, day):
            self._attended.append(key_text(FamilyDay(family, day)))

    def is_attended(self, family: str, day: date) -> bool:
        """Whether a failed check holds a fixing. A replay has no operator, unless its log has a decision."""
        return self.live or key_text(FamilyDay(family, day)) in self._attended

    def stamp(self) -> str:
        """The time to print on a record: its scheduled time, unless the wall clock is well past that."""
        late = self.time.clock - self.time.now > MINUTE
        return _format_stamp(self.time.clock if late else self.time.now)
