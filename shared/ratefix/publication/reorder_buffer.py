"""Puts journal entries in event-time order, whichever service ran ahead."""

import heapq
from typing import Any

from msgspec import field

from ratefix.events.journal import Input, Progress
from ratefix.machine.store import State, Store

_INPUT: Any = Input


class Watermarks(State):
    """How far each upstream partition has come, and how many partitions each service has.

    `received` counts the entries, so that those of one instant and service keep their order.
    """

    reached: dict[str, int] = field(default_factory=dict)
    partitions: dict[str, int] = field(default_factory=dict)
    received: int = 0


class ReorderBuffer:
    """Holds each entry until the event-time loop reaches the time at which it takes effect."""

    def __init__(self, store: Store) -> None:
        self._watermarks = store.cell("marks", Watermarks)
        self._waiting = store.table("inbox", _INPUT)
        self._order = [(entry.at, entry.service, key) for key, entry in self._waiting.items()]
        heapq.heapify(self._order)

    def add(self, entry: Input) -> None:
        self._watermarks.received += 1
        key = f"{self._watermarks.received:012}"
        self._waiting[key] = entry
        heapq.heappush(self._order, (entry.at, entry.service, key))

    def mark(self, progress: Progress) -> None:
        watermarks = self._watermarks
        watermarks.partitions[progress.service] = progress.partitions
        watermarks.reached[progress.origin] = max(watermarks.reached.get(progress.origin, 0), progress.at)

    def reached(self, service: str) -> int:
        """The service's watermark: no partition of it will send another entry that takes effect earlier."""
        partitions = range(self._watermarks.partitions.get(service, 1))
        return min(self._watermarks.reached.get(f"{service}/{partition}", 0) for partition in partitions)

    def waiting(self) -> list[Input]:
        return list(self._waiting.values())

    def next_at(self) -> int | None:
        return self._order[0][0] if self._order else None

    def pop(self) -> Input:
        entry: Input = self._waiting.pop(heapq.heappop(self._order)[2])
        return entry
