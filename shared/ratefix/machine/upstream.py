"""The machines that write to the journal, and how time passes in their partitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from msgspec import field

from ratefix.errors import BadRecord, quoted
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.inputs import REPLAY_SOURCE, Clock, Heartbeat
from ratefix.events.journal import Entry, Progress
from ratefix.events.outputs import Notice
from ratefix.events.partitioning import partition_for
from ratefix.events.seal import seal
from ratefix.machine.base import USED, Machine, Message, ineligible
from ratefix.machine.store import State, Store
from ratefix.rulebook import Rulebook
from ratefix.timestamps import DAY, MINUTE, SECOND, floor_minute, format_instant, parse_instant

# Under a wall clock, a record from further ahead is refused, which bounds the days that are held open.
MAX_LEAD = 7 * DAY
# A gateway's clock may be this far ahead of ours and still close an interval.
MAX_SKEW = MINUTE


@dataclass(frozen=True, slots=True)
class PartitionContext:
    """Which partition a machine serves, and what moves its time. With no `sources`, any heartbeat does."""

    partition: int = 0
    partitions: int = 1
    sources: Sequence[str] = ()
    grace: int = 30 * SECOND
    intraday_every: int | None = 5 * SECOND


class PartitionTime(State):
    now: int = 0
    clock: int = 0
    heartbeats: dict[str, int] = field(default_factory=dict)
    entries: int = 0
    head: str | None = None
    misplaced_on: int = 0


class Upstream(Machine):
    """Time moves only on heartbeats and clock records, and each new minute is reported to the journal."""

    # Catching up on a backlog, it sends running figures only with each commit and after this much event time.
    catch_up_step: ClassVar[int] = 10 * MINUTE

    def __init__(self, store: Store, rulebook: Rulebook, placement: PartitionContext) -> None:
        super().__init__(store)
        self.rulebook = rulebook
        self.placement = placement
        self.origin = f"{self.service}/{placement.partition}"
        self.time = store.cell("time", PartitionTime)
        self._intraday_due = False

    @property
    def arrival(self) -> int:
        """The time at which a record that is read now has arrived."""
        return max(self.time.now, self.time.clock)

    def take_output(self) -> list[Message]:
        self._send_intraday()
        return super().take_output()

    def _send_intraday(self) -> None:
        if self._intraday_due:
            self._intraday_due = False
            self.report_intraday()

    @property
    def pending(self) -> int:
        return len(self.outbox) + self._intraday_due

    def journal(self, entry: Entry, at: int) -> None:
        self.time.entries += 1
        entry.origin, entry.seq, entry.at, entry.previous = self.origin, self.time.entries, at, self.time.head
        raw, self.time.head = seal(encode(entry))
        self.outbox.append(Message(topics.JOURNAL, self.origin, raw))

    def check_not_ahead(self, instant: int) -> None:
        if self.time.clock and instant > self.time.clock + MAX_LEAD:
            raise BadRecord("too_early", f"time {format_instant(instant)} is over a week ahead of the clock")

    def check_partition(self, key: str, instant: int) -> None:
        """A record in the wrong partition counts, but a copy, bust or cancel in the right one misses it."""
        here, partitions = self.placement.partition, self.placement.partitions
        if (
            partitions > 1
            and self.time.misplaced_on != instant // DAY
            and (right := partition_for(key, partitions)) != here
        ):
            self.time.misplaced_on = instant // DAY
            message = (
                f"{quoted(key)} came in {self.origin}, and belongs in partition {right} by murmur2 of its key"
            )
            notice = Notice("wrong_partition", "warning", format_instant(max(self.arrival, instant)), message)
            self.send(topics.NOTICES, notice.code, notice)

    def keep_time(self, record: Heartbeat | Clock) -> str:
        time, sources = self.time, self.placement.sources
        instant = parse_instant(record.ts)
        if isinstance(record, Clock):
            self.report_corrections()
            time.clock = max(time.clock, instant)
        elif not sources or record.source in sources or record.source == REPLAY_SOURCE:
            self.check_not_ahead(instant)
            source = record.source if sources else REPLAY_SOURCE
            time.heartbeats[source] = max(time.heartbeats.get(source, 0), instant)
        else:
            return ineligible("unexpected_source")
        now = max(
            min((time.heartbeats.get(source, 0) for source in sources), default=0),
            time.heartbeats.get(REPLAY_SOURCE, 0),
        )
        if time.clock:
            now = max(min(now, time.clock + MAX_SKEW), time.clock - self.placement.grace)
        if now > time.now:
            self._advance(now)
        return USED

    def _advance(self, now: int) -> None:
        self.report_corrections()
        before, self.time.now = self.time.now, now
        self.close_periods()
        every = self.placement.intraday_every
        self._intraday_due |= bool(every and now // every != before // every)
        if now // self.catch_up_step != before // self.catch_up_step:
            self._send_intraday()
        if floor_minute(now) > before:
            # The record that moves time is counted after this, so add it here.
            tally = dict(sorted({**self.tally, USED: self.tally[USED] + 1}.items()))
            self.journal(Progress(partitions=self.placement.partitions, tally=tally), floor_minute(now))

    def report_corrections(self) -> None:
        """Journals again, as of `arrival`, each closed period that a late record has changed."""

    def close_periods(self) -> None:
        """Journals each period that has ended, and forgets those that are past correction."""

    def report_intraday(self) -> None:
        """Sends the running aggregates that have changed."""
