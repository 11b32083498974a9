"""The machines that write to the journal, and how time passes in their partitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from msgspec import UNSET, UnsetType, field

from ratefix.conventions import REPO_ZONES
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
from ratefix.timestamps import (
    DAY,
    MINUTE,
    SECOND,
    floor_minute,
    format_instant,
    instant_at,
    local_day,
    parse_instant,
)

# Under a wall clock, a record dated further ahead than this is rejected. That limits the days held in memory.
MAX_LEAD = 7 * DAY
_MOST_NAMED = 1000
# Under a wall clock, heartbeats can move a partition's time at most this far ahead of that clock.
MAX_SKEW = MINUTE


@dataclass(frozen=True, slots=True)
class PartitionContext:
    """Says which partition a machine serves, and what moves its time.

    Time follows the slowest of `sources`, or any heartbeat if there are none. It never falls more than
    `grace` behind the clock. `intraday_every` is the event time between running figures. Both are in
    nanoseconds.
    """

    partition: int = 0
    partitions: int = 1
    sources: Sequence[str] = ()
    grace: int = 30 * SECOND
    intraday_every: int | None = 5 * SECOND


class PartitionTime(State):
    """A partition's saved time, and the count and latest hash of the journal entries that it has written."""

    now: int = 0
    clock: int = 0
    heartbeats: dict[str, int] = field(default_factory=dict)
    entries: int = 0
    head: str | None = None
    misplaced_on: int = 0


class Upstream(Machine):
    """The base of the machines that read an input partition and write to the journal.

    Time moves only on heartbeats and clock records. Each new minute that it reaches is reported to the
    journal.
    """

    # While it works through a backlog, a machine sends running figures only when its output is taken, and
    # each time this much event time has passed.
    catch_up_step: ClassVar[int] = 10 * MINUTE

    def __init__(self, store: Store, rulebook: Rulebook, context: PartitionContext) -> None:
        super().__init__(store)
        self.rulebook = rulebook
        self.context = context
        self.origin = f"{self.service}/{context.partition}"
        self.time = store.cell("time", PartitionTime)
        self._intraday_due = False
        # Some of the symbols that were no SOFR outright, calendar spread or butterfly, for `run` to name.
        self.unknown_symbols: set[str] = set()

    @property
    def arrival(self) -> int:
        """The time of arrival that is given to a record read now."""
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
        if self._intraday_due:
            return len(self.outbox) + 1
        return len(self.outbox)

    def journal(self, entry: Entry, at: int) -> None:
        """Numbers an entry, chains it to the previous one by hash, and sends it to take effect at `at`."""
        self.time.entries += 1
        entry.origin = self.origin
        entry.seq = self.time.entries
        entry.at = at
        entry.previous = self.time.head
        raw, self.time.head = seal(encode(entry))
        self.outbox.append(Message(topics.JOURNAL, self.origin, raw))

    def note_left_out(self, symbol: str, outcome: str) -> None:
        if outcome.endswith(("other_product", "other_strategy")) and len(self.unknown_symbols) < _MOST_NAMED:
            self.unknown_symbols.add(symbol)

    def check_not_ahead(self, instant: int) -> None:
        if self.time.clock and instant > self.time.clock + MAX_LEAD:
            raise BadRecord("too_early", f"time {format_instant(instant)} is over a week ahead of the clock")

    def check_partition(self, key: str, instant: int) -> None:
        """Warns, once a day, if a record's key belongs in another partition.

        The record still counts. But a duplicate, bust or cancel that goes to the right partition will not
        find it.
        """
        partitions = self.context.partitions
        if partitions <= 1 or self.time.misplaced_on == instant // DAY:
            return
        right = partition_for(key, partitions)
        if right == self.context.partition:
            return
        self.time.misplaced_on = instant // DAY
        message = (
            f"{quoted(key)} came in {self.origin}, and belongs in partition {right} by murmur2 of its key"
        )
        notice = Notice("wrong_partition", "warning", format_instant(max(self.arrival, instant)), message)
        self.send(topics.NOTICES, notice.code, notice)

    def keep_time(self, record: Heartbeat | Clock) -> str:
        """Applies a heartbeat or clock record to the partition's time, and returns the record's outcome."""
        time = self.time
        sources = self.context.sources
        instant = parse_instant(record.ts)
        clock_before = time.clock
        if isinstance(record, Clock):
            self.checked_clock(record)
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
            now = max(min(now, time.clock + MAX_SKEW), time.clock - self.context.grace)
        if now > time.now:
            self._advance(now)
        if floor_minute(time.clock) > clock_before:
            self._report_cut_off(clock_before)
        return USED

    def _report_cut_off(self, clock_before: int) -> None:
        """Reports at once that the clock has passed the publication time of a repo market.

        That market's fixing waits for this news, and the partition's own time can be `grace` behind.
        """
        clock = self.time.clock
        for currency, zone in REPO_ZONES.items():
            day = local_day(clock, zone)
            publication = instant_at(day, self.rulebook.on(day).repo.publication_time(currency), zone)
            is_news = max(clock_before, self.time.now) < publication <= clock
            if is_news and self.rulebook.corrects("repo_cut_off", day):
                self._report_progress(read_to=clock)
                return

    def _advance(self, now: int) -> None:
        self.report_corrections()
        before = self.time.now
        self.time.now = now
        if floor_minute(now) > before:
            self.close_minute()
        self.close_periods()
        every = self.context.intraday_every
        if every and now // every != before // every:
            self._intraday_due = True
        if now // self.catch_up_step != before // self.catch_up_step:
            self._send_intraday()
        if floor_minute(now) > before:
            self._report_progress()

    def _report_progress(self, read_to: int | UnsetType = UNSET) -> None:
        # The tally does not yet include the record that is moving time, so we add it here.
        tally = dict(sorted({**self.tally, USED: self.tally[USED] + 1}.items()))
        heard = {source: at for source, at in self.time.heartbeats.items() if source != REPLAY_SOURCE}
        progress = Progress(partitions=self.context.partitions, tally=tally, heard=heard, read_to=read_to)
        self.journal(progress, floor_minute(self.time.now))

    def report_corrections(self) -> None:
        """Journals again, as of `arrival`, each closed period that a late record has changed."""

    def close_periods(self) -> None:
        """Journals each period that has ended, and forgets those that are past correction."""

    def close_minute(self) -> None:
        """Sends what is gathered for a minute at a time."""

    def report_intraday(self) -> None:
        """Sends the running aggregates that have changed."""
