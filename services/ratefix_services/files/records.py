"""Input records on their way from a file to a topic."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from ratefix.errors import BadRecord, quoted
from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.inputs import Stamp
from ratefix.events.keys import RepoTradeKey, key_text
from ratefix.events.outputs import Position
from ratefix.repo.markets import VENUES
from ratefix.symbols import short_symbol
from ratefix.timestamps import Instants

Refuse = Callable[[Position, bytes, BadRecord], None]
"""A callback that is given each record that cannot be read or routed."""


class JoinedRecords(Sequence[bytes]):
    """Records in one text, each ended by a line feed, so that none has to be an object of its own.

    A reader that already knows the minutes of its quotes and trades gives them, with 0 for other records.
    """

    def __init__(self, text: bytes, minutes: Instants | None = None, edges: Instants | None = None) -> None:
        self.text = text
        self.minutes = minutes
        # Record `i` starts at `edges[i]`.
        if edges is None:
            line_feeds = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
            edges = np.r_[0, line_feeds + 1]
        self.edges: Instants = edges

    @classmethod
    def of(cls, records: Sequence[bytes]) -> "JoinedRecords":
        return records if isinstance(records, cls) else cls(b"\n".join([*records, b""]))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.text.split(b"\n")[:-1])

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, int):
            return self.text[self.edges[chosen] : self.edges[chosen + 1] - 1]
        return self.at(np.array(chosen, np.int64))

    def at(self, indices: Instants) -> list[bytes]:
        spans = zip(self.edges[indices].tolist(), (self.edges[indices + 1] - 1).tolist(), strict=True)
        return [self.text[start:end] for start, end in spans]


class Block(NamedTuple):
    """JSON records from one file, each with the number of the line or row that it came from."""

    file: str
    lines: Sequence[int]
    records: Sequence[bytes]


class Address(Struct, gc=False):
    """The fields that decide a record's topic and key. The service that receives the record checks them."""

    type: str
    symbol: object = ""
    name: object = ""
    source: object = ""
    venue: object = ""
    id: object = ""


class Timing(Struct, gc=False):
    """The fields that decide when a replay sends a record."""

    type: str
    ts: Stamp | None = None
    received_at: Stamp | None = None


_ADDRESSES = Reader[Address](Address)
read_address = _ADDRESSES.read
TIMING = Reader[Timing](Timing)

_TOPIC_OF = {
    "trade": topics.TICKS,
    "bust": topics.TICKS,
    "quote": topics.TICKS,
    "settlement": topics.RATES,
    "rate": topics.RATES,
    "command": topics.COMMANDS,
}


def route(raw: bytes) -> tuple[str, str | None]:
    """A record's topic and key. A heartbeat has no key, as it goes to every partition."""
    return _route(read_address(raw))


def keys_of(records: Sequence[bytes]) -> list[str | None] | None:
    """The keys that `route` gives, decoded in bulk. None if any record is long, or cannot be routed."""
    try:
        keys = [_route(address)[1] for address in _ADDRESSES.read_many(records) if address]
    except BadRecord:
        return None
    return keys if len(keys) == len(records) else None


def _route(address: Address) -> tuple[str, str | None]:
    if address.type == "heartbeat":
        topic = topics.REPO_TRADES if str(address.source) in VENUES else topics.TICKS
        return topic, None
    if address.type in ("repo", "repo_cancel"):
        return topics.REPO_TRADES, key_text(RepoTradeKey(str(address.venue), str(address.id)))
    if address.type not in _TOPIC_OF:
        raise BadRecord("unknown_type", f"unknown type {quoted(address.type)}")
    return _TOPIC_OF[address.type], short_symbol(str(address.symbol or address.name))
