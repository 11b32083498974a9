"""Puts journal entries in event-time order, whichever service ran ahead."""

import heapq
from typing import Any

from msgspec import Struct

from ratefix.events.journal import Input, Progress
from ratefix.machine.store import Store

_INPUT: Any = Input


class Marks(Struct):
    """How far each upstream partition has come, and how many partitions each service has."""

    reached: dict[str, int] = {}
    partitions: dict[str, int] = {}
    received: int = 0


class Inbox:
    def __init__(self, store: Store) -> None:
        self._marks = store.cell("marks", Marks)
        self._waiting = store.table("inbox", _INPUT)
        self._order = [(entry.at, entry.service, key) for key, entry in self._waiting.items()]
        heapq.heapify(self._order)

    def add(self, entry: Input) -> None:
        self._marks.received += 1
        key = f"{self._marks.received:012}"
        self._waiting[key] = entry
        heapq.heappush(self._order, (entry.at, entry.service, key))

    def mark(self, progress: Progress) -> None:
        marks = self._marks
        marks.partitions[progress.service] = progress.partitions
        marks.reached[progress.origin] = max(marks.reached.get(progress.origin, 0), progress.at)

    def reached(self, service: str) -> int:
        """The time before which every partition of `service` has said all that it will."""
        partitions = range(self._marks.partitions.get(service, 1))
        return min(self._marks.reached.get(f"{service}/{partition}", 0) for partition in partitions)

    def waiting(self) -> list[Input]:
        return list(self._waiting.values())

    def next_at(self) -> int | None:
        return self._order[0][0] if self._order else None

    def pop(self) -> Input:
        entry: Input = self._waiting.pop(heapq.heappop(self._order)[2])
        return entry
