"""Applies journal entries and scheduled steps in one order of event time."""

from collections.abc import Collection
from datetime import date

from msgspec import Struct

from ratefix.catalog import build_families
from ratefix.events import topics
from ratefix.events.inputs import Clock, Replay
from ratefix.events.journal import Input, JournalRecord, Progress, RateEntry, ReplayEntry
from ratefix.instants import MINUTE, parse_instant
from ratefix.machine.base import Message
from ratefix.machine.store import Store
from ratefix.publication.cycle import Cycle
from ratefix.publication.inbox import Inbox
from ratefix.publication.office import Office, Remark
from ratefix.rulebook import Rulebook

# After the clock has been silent this long, the other services were probably down too,
_OUTAGE = 5 * MINUTE
# and get this long to catch up before their silence counts as missing data.
_CATCH_UP = MINUTE


class Pace(Struct):
    """The services that a replay waits for, and the end of the wait after an outage."""

    services: list[str] = []
    catching_up_until: int = 0


class Engine:
    """Under a wall clock, time is the clock's. Without one, it is that of the slowest upstream partition.

    A step that is due at some instant comes before an entry that takes effect at the same instant.
    """

    def __init__(
        self, store: Store, rulebook: Rulebook, outbox: list[Message], only: Collection[str] | None = None
    ) -> None:
        self.office = Office(store, rulebook, outbox, only, self._revise)
        self.inbox = Inbox(store)
        self.cycles = [Cycle(family) for family in build_families(self.office, only)]
        self._pace = store.cell("pace", Pace)

    def read(self, record: JournalRecord) -> None:
        if isinstance(record, Clock):
            self._tick(parse_instant(record.ts))
        elif isinstance(record, Progress):
            self.inbox.mark(record)
        elif isinstance(record, ReplayEntry):
            self._start_replay(record.plan)
        else:
            self.inbox.add(record)
        self._advance()

    def _tick(self, clock: int) -> None:
        time = self.office.time
        before, time.clock = time.clock, max(time.clock, clock)
        if not before:
            for cycle in self.cycles:
                cycle.go_live()
        elif clock - before > _OUTAGE:
            self._pace.catching_up_until = clock + _CATCH_UP

    def _start_replay(self, plan: Replay) -> None:
        if self.office.live:
            message = "a replay was fed to a live system, so its times move nothing"
            self.office.notify(Remark("replay_ignored", "warning", message))
            return
        self._pace.services = sorted({*plan.services, "reference"})
        for cycle in self.cycles:
            cycle.replay(plan.spans.get(cycle.name))

    def _horizon(self) -> int:
        clock = self.office.time.clock
        if clock and clock >= self._pace.catching_up_until:
            return clock
        slowest = min(map(self.inbox.reached, self._pace.services or topics.TIMED_INPUTS.values()))
        return min(slowest, clock) if clock else slowest

    def _advance(self) -> None:
        time = self.office.time
        horizon = max(self._horizon(), time.now)
        # A live system acts on an entry at once. A replay must first know that no equal time will follow.
        entries_before = horizon + 1 if self.office.live else horizon
        while True:
            step_at, cycle = self._next_step()
            entry_at = self.inbox.next_at()
            if entry_at is not None and entry_at < entries_before and (not cycle or entry_at < step_at):
                time.now = max(time.now, entry_at)
                self._apply(self.inbox.pop())
            elif cycle and step_at <= horizon:
                time.now = max(time.now, step_at)
                cycle.act()
            else:
                time.now = horizon
                return

    def _next_step(self) -> tuple[int, Cycle | None]:
        earliest: tuple[int, Cycle | None] = (0, None)
        for cycle in self.cycles:
            due = cycle.due()
            if due is not None and (earliest[1] is None or due < earliest[0]):
                earliest = (due, cycle)
        return earliest

    def _apply(self, entry: Input) -> None:
        if isinstance(entry, RateEntry):
            self.office.set_supplied(entry.name, entry.day, entry.value)
        else:
            for cycle in self.cycles:
                cycle.absorb(entry)

    def _revise(self, name: str, day: date, supplied: bool) -> None:
        for cycle in self.cycles:
            cycle.revise(name, day, supplied)
