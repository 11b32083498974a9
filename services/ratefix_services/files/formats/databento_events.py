"""Turns Databento's trades and book updates into ticks, alike for every file format and for the live feed."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import databento_dbn as dbn

from ratefix.timestamps import DAY

MARKET_MESSAGES = (dbn.TradeMsg, dbn.MBP1Msg, dbn.MBP10Msg, dbn.BBOMsg)
ORDER_BITS = 16
# Databento sets this flag after a gap in its feed, until the book is whole again.
MAYBE_BAD_BOOK = 4

Level = tuple[int, int, int | None, int | None]
"""Bid, ask, and their sizes where those are known."""


class Event(NamedTuple):
    """A trade or a change to the best bid and ask. Prices are in billionths.

    `action` is empty for the `bbo` schemas, which sample the book at fixed intervals.
    """

    received: int
    stamp: int
    sequence: int
    action: str
    side: str
    price: int
    size: int
    level: Level | None
    flags: int = 0


def event_of(message: Any) -> Event:
    """Takes one of `MARKET_MESSAGES`. Raises DBNError or ValueError if it is damaged."""
    top = None if isinstance(message, dbn.TradeMsg) else message.levels[0]
    level = (top.bid_px, top.ask_px, top.bid_sz, top.ask_sz) if top else None
    action = "" if isinstance(message, dbn.BBOMsg) else str(message.action)
    # The fields are given by position for speed, as this runs for every message of the live feed.
    return Event(
        message.ts_recv,
        message.ts_event,
        message.sequence,
        action,
        str(message.side),
        message.price,
        message.size,
        level,
        int(message.flags),
    )


@lru_cache(maxsize=64)
def _utc_day(days: int) -> date:
    return datetime.fromtimestamp(days * 86_400, UTC).date()


def utc_day(instant: int) -> date:
    return _utc_day(instant // DAY)


def price_of(nanos: int) -> float | None:
    return None if nanos == dbn.UNDEF_PRICE else nanos / 1e9


class TickMaker:
    """Use one for each file or connection. It numbers equal events, so give it whole packets."""

    def __init__(self) -> None:
        self._received = 0
        self._alike: Counter[object] = Counter()

    def end_packet(self) -> None:
        """Says that events of another packet were made into ticks elsewhere."""
        self._alike.clear()

    def ticks(self, symbol: str, event: Event) -> Iterator[dict[str, Any]]:
        if self._received != event.received:
            self._received = event.received
            self._alike.clear()
        if event.action == "T":
            # The id uses only fields that the trades, tbbo and mbp-1 schemas share, so a trade that is in
            # several files gets the same id in each.
            terms = f"{event.sequence}-{event.stamp}-{event.side}{event.price}x{event.size}"
            self._alike[symbol, terms] += 1
            yield {
                "type": "trade",
                "ts": event.stamp,
                "symbol": symbol,
                "id": f"{terms}-{self._alike[symbol, terms]}",
                "price": price_of(event.price),
                "size": event.size,
            }
        if event.level:
            yield self._quote(symbol, event, event.level)

    def _quote(self, symbol: str, event: Event, level: Level) -> dict[str, Any]:
        # A book that may be wrong becomes an empty quote, as the one before it is not in force either.
        if event.flags & MAYBE_BAD_BOOK:
            level = (0, 0, 0, 0)
        bid, ask, bid_size, ask_size = level
        # A trade record carries the book from before the trade, so it sorts before the other quotes with
        # the same sequence number.
        self._alike[symbol] += 1
        order = 0 if event.action == "T" else min(self._alike[symbol], (1 << ORDER_BITS) - 1)
        return {
            "type": "quote",
            "ts": event.stamp if event.action else event.received,
            "symbol": symbol,
            "bid": None if bid_size == 0 else price_of(bid),
            "ask": None if ask_size == 0 else price_of(ask),
            "bid_size": bid_size,
            "ask_size": ask_size,
            "seq": event.sequence << ORDER_BITS | order,
        }
