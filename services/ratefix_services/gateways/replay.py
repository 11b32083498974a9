"""Turns records in any order into a replay: minute by minute, with the heartbeats that move time."""

from collections.abc import Collection, Iterable, Iterator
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
from ratefix.timestamps import DAY, MINUTE, floor_minute, format_instant, parse_instant
from ratefix_services.gateways.minute_buckets import PRICES, price_minutes
from ratefix_services.gateways.records import TIMING, Block, Refuse, Timing, route
from ratefix_services.gateways.replay_ranges import ReplayRanges
from ratefix_services.gateways.spool import Bucket, Slot, Spool

_LINE_BITS = 40
_FLUSH_RECORDS = 50_000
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
        self._rulebook, self._refuse, self._families = rulebook, refuse, families
        self._spool, self._ranges = Spool(), ReplayRanges(rulebook)
        self._files: dict[str, int] = {}
        self._last_arrival = 0
        self._unflushed = 0
        self.records = 0
        self.supplied_days = self._ranges.supplied_days

    def add(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self._add_block(block)
            self._unflushed += len(block.records)
            if self._unflushed > _FLUSH_RECORDS:
                self._spool.flush()
                self._unflushed = 0

    def _add_block(self, block: Block) -> None:
        """Quotes and trades go into their minutes in bulk, and the rest one by one."""
        if not block.records:
            return
        sources = np.fromiter(block.lines, np.int64) + (
            self._files.setdefault(block.file, len(self._files)) << _LINE_BITS
        )
        minutes = price_minutes(block.records)
        order = np.argsort(minutes, kind="stable")
        in_order = np.array(block.records, object)[order]
        edges = [0, *(np.flatnonzero(np.diff(minutes[order])) + 1).tolist(), len(order)]
        for start, end in pairwise(edges):
            if minute := int(minutes[order[start]]):
                records = in_order[start:end].tolist()
                self._ranges.add_tick(minute, records)
                self._put(Slot(minute, topics.TICKS), records, sources[order[start:end]].tobytes())
            else:
                for index in order[start:end].tolist():
                    self._add_one(block, index, sources[index].tobytes())

    def _add_one(self, block: Block, index: int, source: bytes) -> None:
        raw = block.records[index]
        try:
            self._put(self._slot(TIMING.read(raw), raw), [raw], source)
        except BadRecord as error:
            if raw.strip():
                self._refuse(Position(file=block.file, line=block.lines[index]), raw, error)

    def _put(self, slot: Slot, records: list[bytes], sources: bytes) -> None:
        bucket = self._spool.bucket(slot)
        bucket.records.extend(records)
        bucket.sources.frombytes(sources)
        self.records += len(records)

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
            return _UP_FRONT
        if timing.type in PRICES:
            self._ranges.add_tick(stamp, [raw])
        elif topic == topics.REPO_TRADES:
            self._ranges.add_repo(raw, stamp)
        return Slot(floor_minute(received or stamp), topic, key is None)

    def plan(self) -> Replay:
        """The record that opens the replay, with each family's days and the services that have input."""
        spans = {name: span for name, span in self._ranges.result().items() if name in self._families}
        fed = {topics.TIMED_INPUTS[slot.topic] for slot in self._spool.slots()}
        return Replay(spans, sorted(fed))

    def heartbeat_times(self) -> list[int]:
        """The instants at which the replay sends a heartbeat.

        These are each minute that has input and the minute after the last, each UTC midnight over a family's
        publication days, and each family's last publication time.
        """
        minutes = {slot.minute for slot in self._spool.slots()} - {0}
        if last_input := max(*minutes, floor_minute(self._last_arrival), 0):
            # A correction is acted on in the minute after it.
            minutes.add(last_input + MINUTE)
        for name, span in self.plan().spans.items():
            edges = [span.first, *(day for gap in span.gaps for day in (gap.first, gap.last)), span.last]
            times = [SCHEDULES[name].publication(day, self._rulebook) for day in edges]
            for first, last in zip(times[::2], times[1::2], strict=True):
                minutes.update(range(first - first % DAY, last, DAY), [last])
        return sorted(minutes)

    def batches(self) -> Iterator[Batch]:
        """Yields the whole replay in order. Call it only once, as it closes the temporary file at the end."""
        plan, slots = self.plan(), self._spool.slots()[::-1]
        yield Batch(topics.RATES, [encode(plan)], _made_here, False, 0, 0)
        for step, time in enumerate((0, *self.heartbeat_times())):
            if time:
                heartbeat = [encode(Heartbeat(format_instant(time), REPLAY_SOURCE))]
                yield from (
                    Batch(topic, heartbeat, _made_here, True, time, step) for topic in topics.TIMED_INPUTS
                )
            while slots and slots[-1].minute == time:
                slot = slots.pop()
                for bucket in self._spool.read(slot):
                    locate = partial(self._position, bucket)
                    yield Batch(slot.topic, bucket.records, locate, slot.to_all_partitions, time, step)
        self._spool.close()

    def _position(self, bucket: Bucket, index: int) -> Position:
        file, line = divmod(bucket.sources[index], 1 << _LINE_BITS)
        return Position(file=list(self._files)[file], line=line)
