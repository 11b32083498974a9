"""Turns records in any order into a replay: minute by minute, with the heartbeats that move time."""

from array import array
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ratefix.catalog import SCHEDULES
from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.inputs import REPLAY_SOURCE, Heartbeat, Replay
from ratefix.events.outputs import Position
from ratefix.machine.base import Locate
from ratefix.rulebook import Rulebook
from ratefix.timestamps import DAY, HOUR, MINUTE, Instants, floor_minute, format_instant, parse_instant
from ratefix_services.files.records import TIMING, Block, JoinedRecords, Refuse, Timing, route
from ratefix_services.replay.minute_buckets import PRICES, find_minutes, sending_order
from ratefix_services.replay.ranges import ReplayRanges, needed_for
from ratefix_services.replay.spool import Slot, Spool

# A record's source is one integer of 8 bytes: its line in the low bits, and its file's number above them.
_LINE_BITS = 40
_SOURCE_BYTES = 8
_FLUSH_RECORDS = 50_000
# A block is sorted first if its runs of one minute are shorter than this.
_SHORTEST_RUN = 16
# Added to a minute, which is even, to mark the key of a repo trade.
_REPO = 1
# Rates, settlements and commands are all sent at the start. They share the rates topic, so that they stay
# ahead of its heartbeats. The reference service dates each of them, so none takes effect early.
_UP_FRONT = Slot(0, topics.RATES)


class Batch(NamedTuple):
    """Records of a replay for one topic.

    `time` is the instant that the replay has reached, and `step` is the number of heartbeats so far.
    """

    topic: str
    records: list[bytes]
    locate: Locate
    to_all_partitions: bool
    time: int
    step: int


def _made_here(index: int) -> Position:
    return Position(file="<replay>", line=index + 1)


class Timeline:
    """Sorts input records into minutes. Give it the records with `add`, and then read `batches`.

    A tick or trade is sent in the minute of its `received_at` or, if it has none, of its `ts`.
    """

    def __init__(self, rulebook: Rulebook, refuse: Refuse, families: Collection[str] = SCHEDULES) -> None:
        self._rulebook = rulebook
        self._refuse = refuse
        self._families = families
        self._spool = Spool()
        self._ranges = ReplayRanges(rulebook)
        self._files: dict[str, int] = {}
        # The venues, start dates and hours whose repo trades can add no day to the replay.
        self._noted: set[tuple[str, str, int]] = set()
        self._last_arrival = 0
        self._unflushed = 0
        self.records = 0
        self.has_commands = False
        # The dates of the fixings that are wanted. Derived families leave out the days far from those.
        self.dates = (date.min, date.max)
        self.supplied_days = self._ranges.supplied_days

    @property
    def doubtful_supplied(self) -> int:
        return self._ranges.doubtful_supplied

    def add(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self._add_block(block)
            self._unflushed += len(block.records)
            if self._unflushed > _FLUSH_RECORDS:
                self._spool.flush()
                self._unflushed = 0

    def _add_block(self, block: Block) -> None:
        """Quotes and trades go into their minutes in runs, and the rest one by one."""
        if not block.records:
            return
        records = JoinedRecords.of(block.records)
        lines = block.lines
        # For speed: numpy would read a range one number at a time.
        numbers = np.arange(lines.start, lines.stop, lines.step) if isinstance(lines, range) else lines
        file = self._files.setdefault(block.file, len(self._files))
        sources = np.asarray(numbers, np.int64) + (file << _LINE_BITS)
        keys, repo, others = find_minutes(records)
        for (index, outline), minute in zip(repo.items(), keys[list(repo)].tolist(), strict=True):
            alike = outline.venue, outline.start, minute // HOUR
            if alike not in self._noted and self._ranges.add_repo(records[index], minute):
                self._noted.add(alike)
        keys[list(repo)] += _REPO
        if np.count_nonzero(np.diff(keys)) > len(keys) // _SHORTEST_RUN:
            order = sending_order(records, keys, _REPO, others)
            records = JoinedRecords.of(records.at(order))
            keys = keys[order]
            sources = sources[order]
        self._add_runs(records, keys, sources)

    def _add_runs(self, records: JoinedRecords, keys: Instants, sources: Instants) -> None:
        """For speed, a run of records with one key is spooled as one piece of text. Key 0 has no runs."""
        cuts = np.r_[0, np.flatnonzero(np.diff(keys)) + 1, len(keys)]
        packed = sources.tobytes()
        runs = zip(
            keys[cuts[:-1]].tolist(),
            pairwise(cuts.tolist()),
            pairwise(records.edges[cuts].tolist()),
            strict=True,
        )
        for key, (start, end), (text_start, text_end) in runs:
            if not key:
                for index in range(start, end):
                    self._add_one(records[index], packed[index * _SOURCE_BYTES : (index + 1) * _SOURCE_BYTES])
                continue
            if key & _REPO:
                slot = Slot(key - _REPO, topics.REPO_TRADES)
            else:
                slot = Slot(key, topics.TICKS)
                self._ranges.add_tick(key, map(records.__getitem__, range(start, end)))
            # The spool supplies the last line feed.
            text = records.text[text_start : text_end - 1]
            self._put(slot, text, packed[start * _SOURCE_BYTES : end * _SOURCE_BYTES])

    def _add_one(self, raw: bytes, source: bytes) -> None:
        try:
            self._put(self._slot(TIMING.read(raw), raw), raw, source)
        except BadRecord as error:
            if raw.strip():
                self._refuse(self._position(array("q", source), 0), raw, error)

    def _put(self, slot: Slot, text: bytes, sources: bytes) -> None:
        bucket = self._spool.bucket(slot)
        bucket.records.append(text)
        bucket.sources.frombytes(sources)
        self.records += len(sources) // _SOURCE_BYTES

    def _slot(self, timing: Timing, raw: bytes) -> Slot:
        topic, key = route(raw)
        received = 0 if timing.received_at is None else parse_instant(timing.received_at)
        self._last_arrival = max(self._last_arrival, received)
        if topic == topics.RATES:
            self._ranges.add_supplied(raw)
            return _UP_FRONT
        if timing.ts is None:
            raise BadRecord("missing_field", "missing field `ts`")
        stamp = parse_instant(timing.ts)
        if topic == topics.COMMANDS:
            # Run on for a day after a command. If the command does not release a held fixing, that fixing is
            # carried when its day ends.
            self._last_arrival = max(self._last_arrival, stamp + DAY)
            self.has_commands = True
            return _UP_FRONT
        if timing.type in PRICES:
            self._ranges.add_tick(stamp, [raw])
        elif topic == topics.REPO_TRADES:
            self._ranges.add_repo(raw, stamp)
        return Slot(floor_minute(received or stamp), topic, key is None)

    def plan(self) -> Replay:
        """The record that opens the replay, with each family's days and the services that have input."""
        spans = {}
        for family, span in self._ranges.result().items():
            if family not in self._families:
                continue
            needed = needed_for(family, span, *self.dates)
            if needed:
                spans[family] = needed
        fed = {topics.TIMED_INPUTS[slot.topic] for slot in self._spool.slots()}
        return Replay(spans, sorted(fed))

    def heartbeat_times(self) -> list[int]:
        """The instants at which the replay sends a heartbeat.

        These are each minute that has input and the minute after the last, each UTC midnight over a family's
        publication days, and each family's last publication time.
        """
        minutes = {slot.minute for slot in self._spool.slots()} - {0}
        last_input = max(*minutes, floor_minute(self._last_arrival), 0)
        if last_input:
            # A correction is acted on in the minute after it.
            minutes.add(last_input + MINUTE)
        for name, span in self.plan().spans.items():
            # The stretches of the span that lie between its gaps.
            first_days = [span.first, *(gap.last for gap in span.gaps)]
            last_days = [*(gap.first for gap in span.gaps), span.last]
            for first_day, last_day in zip(first_days, last_days, strict=True):
                first = SCHEDULES[name].publication(first_day, self._rulebook)
                last = SCHEDULES[name].publication(last_day, self._rulebook)
                minutes.update(range(first - first % DAY, last, DAY))
                minutes.add(last)
        return sorted(minutes)

    def batches(self) -> Iterator[Batch]:
        """Yields the whole replay in order. Call it only once, as it closes the temporary file at the end."""
        plan = self.plan()
        slots = deque(self._spool.slots())
        yield Batch(topics.RATES, [encode(plan)], _made_here, False, 0, 0)
        for step, time in enumerate((0, *self.heartbeat_times())):
            if time:
                heartbeat = [encode(Heartbeat(format_instant(time), REPLAY_SOURCE))]
                for topic in topics.TIMED_INPUTS:
                    yield Batch(topic, heartbeat, _made_here, True, time, step)
            while slots and slots[0].minute == time:
                slot = slots.popleft()
                for bucket in self._spool.read(slot):
                    locate = partial(self._position, bucket.sources)
                    yield Batch(slot.topic, bucket.records, locate, slot.to_all_partitions, time, step)
        self._spool.close()

    def _position(self, sources: Sequence[int], index: int) -> Position:
        file, line = divmod(sources[index], 1 << _LINE_BITS)
        return Position(file=list(self._files)[file], line=line)
