"""Input records on their way from a file to a topic."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec import Struct

from ratefix.errors import BadRecord, quoted
from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.inputs import Stamp
from ratefix.events.keys import RepoTradeKey, key_text
from ratefix.events.outputs import Position
from ratefix.repo.markets import VENUES
from ratefix.symbols import short_symbol

Refuse = Callable[[Position, bytes, BadRecord], None]
"""A callback that is given each record that cannot be read or routed."""


class Block(NamedTuple):
    """JSON records from one file, each with the number of the line or row that it came from."""

    file: str
    lines: Sequence[int]
    records: list[bytes]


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


read_address = Reader[Address](Address).read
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
    address = read_address(raw)
    if address.type == "heartbeat":
        return topics.REPO_TRADES if str(address.source) in VENUES else topics.TICKS, None
    if address.type in ("repo", "repo_cancel"):
        return topics.REPO_TRADES, key_text(RepoTradeKey(str(address.venue), str(address.id)))
    if address.type not in _TOPIC_OF:
        raise BadRecord("unknown_type", f"unknown type {quoted(address.type)}")
    return _TOPIC_OF[address.type], short_symbol(str(address.symbol or address.name))
