"""What all families share: the time, the rulebook, the rate histories and the way out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any

from msgspec import Struct

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Notice, Severity
from ratefix.instants import MINUTE, format_instant
from ratefix.machine.base import Message
from ratefix.machine.store import Store
from ratefix.publication.history import RateHistory
from ratefix.publication.ledger import Ledger
from ratefix.rulebook import Rulebook

_format_stamp = lru_cache(maxsize=4)(format_instant)


class EventTime(Struct):
    """`clock` stays 0 until a wall clock writes to the journal, which is what makes the service live."""

    now: int = 0
    clock: int = 0


@dataclass(frozen=True, slots=True)
class Remark:
    """A notice that has not been sent yet."""

    code: str
    severity: Severity
    message: str
    benchmarks: Sequence[str] = ()
    detail: dict[str, Any] = field(default_factory=dict)


class Office:
    def __init__(self, store: Store, rulebook: Rulebook, outbox: list[Message]) -> None:
        self.store = store
        self.rulebook = rulebook
        self.outbox = outbox
        self.time = store.cell("time", EventTime)
        self.supplied = RateHistory(store, "supplied")
        self.ledger = Ledger(store)

    @property
    def live(self) -> bool:
        return self.time.clock > 0

    def last_value(self, benchmark: str, before: date) -> tuple[date, Decimal] | None:
        """The latest value before a day: our own, unless a later one has been supplied."""
        supplied, own = self.supplied[benchmark], self.ledger.before(benchmark, before)
        latest = max((day for day in supplied if day < before), default=None)
        if own and (latest is None or own.day >= latest):
            return own.day, Decimal(own.value)
        return None if latest is None else (latest, supplied[latest])

    def stamp(self) -> str:
        """The time to print on a record: its scheduled time, unless the wall clock is well past that."""
        late = self.time.clock - self.time.now > MINUTE
        return _format_stamp(self.time.clock if late else self.time.now)

    def send(self, topic: str, key: str, record: object) -> None:
        self.outbox.append(Message(topic, key, encode(record)))

    def notify(self, remark: Remark, family: str | None = None, day: date | None = None) -> None:
        notice = Notice(
            code=remark.code,
            severity=remark.severity,
            at=self.stamp(),
            message=remark.message,
            family=family,
            date=day,
            benchmarks=list(remark.benchmarks),
            detail=remark.detail,
        )
        self.send(topics.NOTICES, family or remark.code, notice)
