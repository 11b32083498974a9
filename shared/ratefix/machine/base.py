"""A state machine: records in, records out. The Kafka runtime and the embedded runner drive the same ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Position, Reject
from ratefix.machine.store import Store

# A reject keeps at most this much of the record. In base64, that still fits a broker's default message size.
MAX_REJECT_BYTES = 512 * 1024

USED = "used"
DUPLICATE = "duplicate"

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

    def consume(self, records: Sequence[bytes | None], locate: Locate) -> None:
        """Takes a batch, in order. `locate` gives the position of a record from its index in the batch."""
        tally, handle = self.tally, self.handle
        for index, raw in enumerate(records):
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
