"""Puts journal entries in event-time order, whichever service ran ahead."""

import heapq
from collections.abc import Iterable
from typing import Any

from msgspec import UNSET, field

from ratefix.events import topics
from ratefix.events.journal import Input, Progress
from ratefix.machine.store import State, Store

_INPUT: Any = Input


class Watermarks(State):
    """How far each upstream partition has come, and how many partitions each service has.

    `received` counts the entries, so that those of one instant and service keep their order. `heard` has the
    time of each gateway's last heartbeat.
    """

    reached: dict[str, int] = field(default_factory=dict)
    partitions: dict[str, int] = field(default_factory=dict)
    received: int = 0
    heard: dict[str, int] = field(default_factory=dict)


class ReorderBuffer:
    """Holds each entry until the event-time loop reaches the time at which it takes effect."""

    def __init__(self, store: Store) -> None:
        self._watermarks = store.cell("marks", Watermarks)
        self._read_to = store.table("read_to", int)
        self._waiting = store.table("inbox", _INPUT)
        self._order = [(entry.at, entry.service, key) for key, entry in self._waiting.items()]
        heapq.heapify(self._order)
        # These are still in `_waiting`, so a restart loses none.
        self._deferred: list[tuple[int, str, str]] = []

    def add(self, entry: Input) -> None:
        self._watermarks.received += 1
        key = f"{self._watermarks.received:012}"
        self._waiting[key] = entry
        heapq.heappush(self._order, (entry.at, entry.service, key))

    def mark(self, progress: Progress) -> None:
        watermarks = self._watermarks
        watermarks.partitions[progress.service] = progress.partitions
        watermarks.reached[progress.origin] = max(watermarks.reached.get(progress.origin, 0), progress.at)
        if progress.read_to is not UNSET:
            self._read_to[progress.origin] = progress.read_to
        for source, at in progress.heard.items():
            watermarks.heard[source] = max(watermarks.heard.get(source, 0), at)

    @property
    def heard(self) -> dict[str, int]:
        return self._watermarks.heard

    def watermarks(self, services: Iterable[str] = topics.TIMED_INPUTS.values()) -> dict[str, int]:
        """The time that each partition of these services has reached, or 0 if it has never reported."""
        counts = self._watermarks.partitions
        reached = self._watermarks.reached
        origins = (
            f"{service}/{partition}" for service in services for partition in range(counts.get(service, 1))
        )
        return {origin: reached.get(origin, 0) for origin in origins}

    def reached(self, service: str) -> int:
        """The service's watermark: no partition of it will send another entry that takes effect earlier."""
        partitions = range(self._watermarks.partitions.get(service, 1))
        return min(self._watermarks.reached.get(f"{service}/{partition}", 0) for partition in partitions)

    def read_to(self, origin: str) -> int:
        """All the input that reached a partition before this time is in the journal."""
        return max(self._watermarks.reached.get(origin, 0), self._read_to.get(origin, 0))

    def waiting(self) -> list[Input]:
        return list(self._waiting.values())

    def next_at(self) -> int | None:
        return self._order[0][0] if self._order else None

    def peek(self) -> Input:
        _, _, key = self._order[0]
        entry: Input = self._waiting[key]
        return entry

    def defer(self) -> None:
        """Passes over the next entry until `resume` is called."""
        self._deferred.append(heapq.heappop(self._order))

    def resume(self) -> None:
        while self._deferred:
            heapq.heappush(self._order, self._deferred.pop())

    def pop(self) -> Input:
        _, _, key = heapq.heappop(self._order)
        entry: Input = self._waiting.pop(key)
        return entry
