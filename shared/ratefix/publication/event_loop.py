"""Applies journal entries and scheduled steps in one order of event time."""

from collections.abc import Iterable
from functools import partial

from msgspec import field

from ratefix.catalog import SCHEDULE_OF, build_families, families_for
from ratefix.errors import BadRecord, quoted
from ratefix.events import topics
from ratefix.events.commands import Authority, Command
from ratefix.events.inputs import Clock, Replay
from ratefix.events.journal import (
    CommandEntry,
    Input,
    JournalRecord,
    Progress,
    RateEntry,
    ReplayEntry,
    RepoSummary,
)
from ratefix.events.signatures import Signer
from ratefix.family.results import DraftNotice
from ratefix.machine.base import Message
from ratefix.machine.command_verifier import CommandVerifier
from ratefix.machine.store import State, Store
from ratefix.publication.command_handlers import DECISIONS, carry_out, handle_command
from ratefix.publication.context import PublicationContext, Scope
from ratefix.publication.ledger import Ledger
from ratefix.publication.outbox import Outbox
from ratefix.publication.publisher import Publisher
from ratefix.publication.rate_book import RateBook, RateChange
from ratefix.publication.reorder_buffer import ReorderBuffer
from ratefix.publication.restatement import Cause
from ratefix.publication.scheduler import FamilyScheduler, Step
from ratefix.publication.supplied_rates import SuppliedRates
from ratefix.repo.family import SCHEDULES as REPO_SCHEDULES
from ratefix.rulebook import Rulebook
from ratefix.sofr import SOFR
from ratefix.timestamps import MINUTE, checked_day, floor_minute, local_day, parse_instant

# After the clock has been silent this long, the other services were probably down too,
_OUTAGE = 5 * MINUTE
# and get this long to catch up before their silence counts as missing data.
_CATCH_UP = MINUTE
# At a fixing's cut-off, time stands still for at most this long while the last input comes through.
_IN_FLIGHT = MINUTE


class Pace(State):
    """The services that a replay waits for, and the end of the wait after an outage."""

    services: list[str] = field(default_factory=list)
    catching_up_until: int = 0


class EventTimeLoop:
    """Moves time on, runs what falls due, and tells each family of the rates that others have changed.

    Under a wall clock, time is the clock's. Without one, it is that of the slowest upstream partition. A step
    that is due at some instant comes before an entry that takes effect at the same instant.
    """

    def __init__(
        self,
        store: Store,
        rulebook: Rulebook,
        authority: Authority,
        outbox: list[Message],
        scope: Scope,
        signer: Signer | None = None,
    ) -> None:
        context = PublicationContext(store, rulebook, scope)
        self.context = context
        self.buffer = ReorderBuffer(store)
        self._outbox = Outbox(outbox, context, signer)
        ledgers = {name: Ledger(store, name) for name in sorted(families_for(scope.only))}
        self.rates = RateBook(store, context, ledgers)
        self.schedulers: dict[str, FamilyScheduler] = {}
        for family in build_families(self.rates, store, scope.only):
            name = family.schedule.family
            publisher = Publisher(family.schedule, context, ledgers[name], self.rates, self._outbox)
            self.schedulers[name] = FamilyScheduler(family, publisher, context, self.buffer, store)
        self._repo_schedulers = {
            currency: self.schedulers[schedule.family]
            for currency, schedule in REPO_SCHEDULES.items()
            if schedule.family in self.schedulers
        }
        self.supplied = SuppliedRates(store, context, self.rates, self._outbox)
        self._verifier = CommandVerifier(store, authority)
        self._pace = store.cell("pace", Pace)

    def read(self, record: JournalRecord) -> None:
        """Raises BadRecord, having changed nothing, for a record that cannot be believed."""
        since = self.context.time.now
        was_live = self.context.live
        if isinstance(record, Clock):
            self._tick(parse_instant(record.ts))
        elif isinstance(record, Progress):
            self.buffer.mark(record)
        elif isinstance(record, ReplayEntry):
            self._start_replay(record.plan)
        elif isinstance(record, CommandEntry):
            self._admit(record)
        else:
            checked_day(record.day)
            self.buffer.add(record)
        self._advance()
        if was_live and since and floor_minute(self.context.time.now) > since:
            self._report_idle_families(since)

    def notify(self, notice: DraftNotice) -> None:
        self._outbox.notify(notice)

    def _admit(self, entry: CommandEntry) -> None:
        """Whoever wrote the entry, only the signed command in it is believed."""
        command = entry.command
        now = self.context.time.now
        schedule = SCHEDULE_OF.get(command.benchmarks[0])
        if schedule is None and command.benchmarks[0] != SOFR:
            raise BadRecord("bad_value", f"{quoted(command.benchmarks[0])} is not a benchmark id")
        self._verifier.forget(now)
        entry.operators = self._verifier.admit(command, max(entry.at, now))
        entry.at = max(entry.at, parse_instant(command.ts))
        if schedule and command.action in DECISIONS:
            self.context.expect_operator(schedule.family, command.date)
        self.buffer.add(entry)

    def _tick(self, clock: int) -> None:
        time = self.context.time
        before = time.clock
        time.clock = max(time.clock, clock)
        if not before:
            for scheduler in self.schedulers.values():
                scheduler.go_live()
        elif clock - before > _OUTAGE:
            self._pace.catching_up_until = clock + _CATCH_UP

    def _start_replay(self, plan: Replay) -> None:
        plan.check()
        if self.context.live:
            message = "a replay was fed to a live system, so its times move nothing"
            self._outbox.notify(DraftNotice("replay_ignored", "warning", message))
            return
        self._pace.services = sorted({*plan.services, "reference"})
        for name, scheduler in self.schedulers.items():
            scheduler.replay(plan.spans.get(name))

    def _horizon(self) -> int:
        """The time up to which it is safe to act."""
        clock = self.context.time.clock
        if clock and clock >= self._pace.catching_up_until:
            return self._before_input_in_flight(clock)
        services = self._pace.services or topics.TIMED_INPUTS.values()
        slowest = min(map(self.buffer.reached, services))
        return min(slowest, clock) if clock else slowest

    def _before_input_in_flight(self, clock: int) -> int:
        """The clock's time, or the instant before a cut-off whose last input is still on its way.

        The clock's record reaches the journal sooner than the services' answers to it, and that is no lag.
        """
        horizon = clock
        for scheduler in self._repo_schedulers.values():
            day = scheduler.cursor.next_day
            if day is None:
                continue
            publication = scheduler.schedule.publication(day, self.context.rulebook)
            is_due = publication <= clock <= publication + _IN_FLIGHT
            if is_due and scheduler.lag.lagging(day) and not scheduler.lag.far_behind(day):
                horizon = min(horizon, publication - 1)
        return horizon

    def _is_early_correction(self, entry: Input) -> bool:
        """Whether the entry has trades that came after the cut-off of a live fixing that is not yet out."""
        if not isinstance(entry, RepoSummary) or entry.currency not in self._repo_schedulers:
            return False
        scheduler = self._repo_schedulers[entry.currency]
        cut_off = scheduler.lag.cut_off(entry.day)
        if not self.context.live or cut_off is None or entry.at < cut_off:
            return False
        # This may be the family's first input, from a service that was down until now.
        scheduler.start(entry.day)
        return entry.day in scheduler.cursor.waiting or not scheduler.is_past(entry.day)

    def _advance(self) -> None:
        time = self.context.time
        live = self.context.live
        horizon = max(self._horizon(), time.now)
        if horizon == time.now and not live:
            return
        # A live system acts on an entry at once. A replay must first know that no equal time will follow.
        entries_before = horizon + 1 if live else horizon
        while True:
            step = self._next_step()
            entry_at = self.buffer.next_at()
            if entry_at is not None and entry_at < entries_before and (not step or entry_at < step.at):
                time.now = max(time.now, entry_at)
                if self._is_early_correction(self.buffer.peek()):
                    self.buffer.defer()
                else:
                    self._pass_on(self._apply(self.buffer.pop()))
            elif step and step.at <= horizon:
                time.now = max(time.now, step.at)
                self._pass_on(step.run())
                # The step may have ended a wait.
                self.buffer.resume()
            else:
                time.now = horizon
                return

    def _next_step(self) -> Step | None:
        steps = (scheduler.next_step() for scheduler in self.schedulers.values())
        return min(filter(None, steps), key=lambda step: step.at, default=None)

    def _apply(self, entry: Input) -> list[RateChange]:
        if isinstance(entry, RateEntry):
            return self.supplied.add(entry)
        if isinstance(entry, CommandEntry):
            return self._obey(entry.command, entry.operators)
        cause = Cause(self.context.time.now, (f"late or corrected market data for {entry.day}",))
        for scheduler in self.schedulers.values():
            if notice := scheduler.family.conflict(entry):
                self._outbox.notify(notice, scheduler.name, scheduler.calendar.after(entry.day))
            if day := scheduler.family.absorb(entry):
                scheduler.start(day)
                scheduler.request_review(day, cause)
        return []

    def _obey(self, command: Command, operators: list[str]) -> list[RateChange]:
        if _is_on_supplied_values(command):
            notify = partial(self._outbox.notify, day=command.date)
            return carry_out(command, operators, partial(self.supplied.prepare, command), notify)
        addressed = self.schedulers.get(SCHEDULE_OF[command.benchmarks[0]].family)
        return handle_command(command, operators, addressed) if addressed else []

    def _report_idle_families(self, since: int) -> None:
        """Says so when a family that is expected would have been due, but has never had any input."""
        now = self.context.time.now
        for name in self.context.scope.expected:
            scheduler = self.schedulers.get(name)
            if scheduler is None or scheduler.cursor.next_day is not None:
                continue
            day = scheduler.calendar.preceding(local_day(now, scheduler.schedule.zone))
            if scheduler.schedule.publication(day, self.context.rulebook) > now:
                day = scheduler.calendar.before(day)
            if scheduler.schedule.publication(day, self.context.rulebook) > since:
                message = f"{name} is due for {day}, and has never had any input"
                self._outbox.notify(DraftNotice("no_input", "warning", message), name, day)

    def _pass_on(self, changes: Iterable[RateChange]) -> None:
        """Has each family review the days that a changed rate can affect."""
        for name, day, supplied, given_cause in changes:
            reason = f"{name} for {day} came late or was revised"
            from_the_fed = supplied and name.startswith(SOFR)
            cause = given_cause or Cause(self.context.time.now, (reason,), from_the_fed)
            for scheduler in self.schedulers.values():
                if first := scheduler.family.revise(name, day):
                    if scheduler.family.derived:
                        scheduler.start(first)
                    # More supplied rates may follow in the same minute. Our own all come out in one step.
                    scheduler.request_review(first, cause, at_once=not supplied)
                if supplied and name in scheduler.schedule.benchmarks:
                    scheduler.request_review(day, cause)


def _is_on_supplied_values(command: Command) -> bool:
    return command.action == "withdraw" or command.benchmarks[0] == SOFR
