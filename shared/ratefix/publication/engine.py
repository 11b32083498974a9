"""Applies journal entries and scheduled steps in one order of event time."""

from collections.abc import Callable
from datetime import date

from msgspec import Struct

from ratefix.catalog import SCHEDULE_OF, build_families
from ratefix.errors import BadRecord, quoted
from ratefix.events import topics
from ratefix.events.commands import Authority, Gatekeeper
from ratefix.events.inputs import Clock, Replay
from ratefix.events.journal import CommandEntry, Input, JournalRecord, Progress, RateEntry, ReplayEntry
from ratefix.instants import MINUTE, checked_day, parse_instant
from ratefix.machine.base import Message
from ratefix.machine.store import Store
from ratefix.publication.cycle import Cycle
from ratefix.publication.history import SOFR
from ratefix.publication.inbox import Inbox
from ratefix.publication.office import Office, Remark, Scope
from ratefix.publication.orders import DECISIONS, obey
from ratefix.publication.restatement import Cause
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
        self, store: Store, rulebook: Rulebook, authority: Authority, outbox: list[Message], scope: Scope
    ) -> None:
        self.office = Office(store, rulebook, outbox, scope, self._revise)
        self.inbox = Inbox(store)
        families = build_families(self.office, scope.only)
        self.cycles = {family.schedule.family: Cycle(family, self.inbox.reached) for family in families}
        self._gatekeeper = Gatekeeper(store, authority)
        self._pace = store.cell("pace", Pace)

    def read(self, record: JournalRecord) -> None:
        """Raises BadRecord, having changed nothing, for a record that cannot be believed."""
        if isinstance(record, Clock):
            self._tick(parse_instant(record.ts))
        elif isinstance(record, Progress):
            self.inbox.mark(record)
        elif isinstance(record, ReplayEntry):
            self._start_replay(record.plan)
        elif isinstance(record, CommandEntry):
            self._admit(record)
        else:
            checked_day(record.day)
            self.inbox.add(record)
        self._advance()

    def _admit(self, entry: CommandEntry) -> None:
        """Whoever wrote the entry, only the signed command in it is believed."""
        command, now = entry.command, self.office.time.now
        if (schedule := SCHEDULE_OF.get(command.benchmarks[0])) is None:
            raise BadRecord("bad_value", f"{quoted(command.benchmarks[0])} is not a benchmark id")
        self._gatekeeper.forget(now)
        entry.operators = self._gatekeeper.admit(command, max(entry.at, now))
        entry.at = max(entry.at, parse_instant(command.ts))
        if command.action in DECISIONS:
            self.office.expect_operator(schedule.family, command.date)
        self.inbox.add(entry)

    def _tick(self, clock: int) -> None:
        time = self.office.time
        before, time.clock = time.clock, max(time.clock, clock)
        if not before:
            for cycle in self.cycles.values():
                cycle.go_live()
        elif clock - before > _OUTAGE:
            self._pace.catching_up_until = clock + _CATCH_UP

    def _start_replay(self, plan: Replay) -> None:
        plan.check()
        if self.office.live:
            message = "a replay was fed to a live system, so its times move nothing"
            self.office.notify(Remark("replay_ignored", "warning", message))
            return
        self._pace.services = sorted({*plan.services, "reference"})
        for name, cycle in self.cycles.items():
            cycle.replay(plan.spans.get(name))

    def _horizon(self) -> int:
        clock = self.office.time.clock
        if clock and clock >= self._pace.catching_up_until:
            return clock
        slowest = min(map(self.inbox.reached, self._pace.services or topics.TIMED_INPUTS.values()))
        return min(slowest, clock) if clock else slowest

    def _advance(self) -> None:
        time, live = self.office.time, self.office.live
        horizon = max(self._horizon(), time.now)
        if horizon == time.now and not live:
            return
        # A live system acts on an entry at once. A replay must first know that no equal time will follow.
        entries_before = horizon + 1 if live else horizon
        while True:
            step, entry_at = self._next_step(), self.inbox.next_at()
            if entry_at is not None and entry_at < entries_before and (not step or entry_at < step[0]):
                time.now = max(time.now, entry_at)
                self._apply(self.inbox.pop())
            elif step and step[0] <= horizon:
                time.now = max(time.now, step[0])
                step[1]()
            else:
                time.now = horizon
                return

    def _next_step(self) -> tuple[int, Callable[[], None]] | None:
        steps = filter(None, (cycle.next_step() for cycle in self.cycles.values()))
        return min(steps, key=lambda step: step[0], default=None)

    def _apply(self, entry: Input) -> None:
        if isinstance(entry, RateEntry):
            self.office.set_supplied(entry.name, entry.day, entry.value)
        elif isinstance(entry, CommandEntry):
            if cycle := self.cycles.get(SCHEDULE_OF[entry.command.benchmarks[0]].family):
                obey(entry.command, entry.operators, cycle)
        else:
            for cycle in self.cycles.values():
                if day := cycle.family.absorb(entry):
                    cycle.start(day)
                    cycle.touch(
                        day, Cause(self.office.time.now, (f"late or corrected market data for {entry.day}",))
                    )

    def _revise(self, name: str, day: date, supplied: bool) -> None:
        """A rate of our own is the end of a step, so what is made from it need not wait for more."""
        reason = f"{name} for {day} came late or was revised"
        from_the_fed = supplied and name.startswith(SOFR)
        cause = self.office.cause or Cause(self.office.time.now, (reason,), from_the_fed)
        for cycle in self.cycles.values():
            if first := cycle.family.revise(name, day):
                if cycle.family.derived:
                    cycle.start(first)
                cycle.touch(first, cause, at_once=not supplied)
            if supplied and name in cycle.schedule.benchmarks:
                cycle.touch(day, cause)
