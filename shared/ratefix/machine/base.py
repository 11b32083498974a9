"""A state machine: records in, records out. The Kafka runtime and the embedded runner drive the same ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.inputs import Clock
from ratefix.events.outputs import Position, Reject
from ratefix.machine.store import Store
from ratefix.timestamps import format_instant, parse_instant

# A reject keeps at most this much of the record. In base64, that still fits a broker's default message size.
MAX_REJECT_BYTES = 512 * 1024
# One trade id may have this many versions, busts or cancels, which bounds the record that stores them.
MAX_PER_ID = 1000

USED = "used"
DUPLICATE = "duplicate"
CLOCK_AHEAD = "clock_ahead"

Locate = Callable[[int], Position]


class Message(NamedTuple):
    topic: str
    key: str
    value: bytes


class Tally(dict[str, int]):
    """Counts input records by outcome: `used`, `duplicate`, `ineligible:REASON` or `rejected:REASON`."""

    def __missing__(self, outcome: str) -> int:
        return 0


def ineligible(reason: str) -> str:
    return f"ineligible:{reason}"


def rejection(service: str, position: Position, raw: bytes | None, error: BadRecord) -> Message:
    """Makes the message for the rejects topic that reports a bad record."""
    raw = raw or b""
    reject = Reject(service, position, error.reason, str(error), len(raw), raw[:MAX_REJECT_BYTES])
    return Message(topics.REJECTS, service, encode(reject))


class Machine(ABC):
    """The logic of one service, for one partition of its input."""

    service: ClassVar[str]

    def __init__(self, store: Store) -> None:
        self.store = store
        self.outbox: list[Message] = []
        self._saved_tally = store.cell("tally", dict[str, int])
        self.tally = Tally(self._saved_tally)
        # How far a clock record may be ahead of the broker's time, in nanoseconds. 0 believes any.
        self.max_clock_lead = 0
        self._locate: Locate = lambda _: Position()
        self._index = 0

    def consume(self, records: Sequence[bytes | None], locate: Locate) -> None:
        """Takes a batch, in order. `locate` gives the position of a record from its index in the batch."""
        self._locate = locate
        # For speed, these are looked up once and not for each record.
        tally = self.tally
        handle = self.handle
        for index, raw in enumerate(records):
            self._index = index
            try:
                outcome = handle(raw)
            except BadRecord as error:
                self.reject(raw, locate(index), error)
            else:
                tally[outcome] += 1

    @abstractmethod
    def handle(self, raw: bytes | None) -> str:
        """Processes one record and returns its outcome for the tally.

        For a bad record it raises BadRecord, and must not have changed any state.
        """

    @property
    def position(self) -> Position:
        """Where the record in hand came from."""
        return self._locate(self._index)

    def checked_clock(self, record: Clock) -> int:
        """The time in a clock record.

        Time never goes back, so one that is far ahead would do lasting harm.
        """
        instant = parse_instant(record.ts)
        appended_at = self.position.appended_at
        if self.max_clock_lead and appended_at and instant > appended_at + self.max_clock_lead:
            times = f"{format_instant(instant)} is ahead of the broker's {format_instant(appended_at)}"
            raise BadRecord(CLOCK_AHEAD, f"the clock's time {times}, so it moves nothing")
        return instant

    def reject(self, raw: bytes | None, position: Position, error: BadRecord) -> None:
        self.tally[f"rejected:{error.reason}"] += 1
        self.outbox.append(rejection(self.service, position, raw, error))

    def send(self, topic: str, key: str, record: object) -> None:
        self.outbox.append(Message(topic, key, encode(record)))

    @property
    def pending(self) -> int:
        """About how many messages are waiting to be taken."""
        return len(self.outbox)

    def take_output(self) -> list[Message]:
        messages = self.outbox.copy()
        self.outbox.clear()
        return messages

    def checkpoint(self) -> dict[str, bytes | None]:
        """Returns the changes of state that must be committed together with the output so far."""
        self._saved_tally.update(self.tally)
        return self.store.changes()
