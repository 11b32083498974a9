"""Databento's DBN files and their CSV exports. docs/inputs.md says how each schema is read."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import databento_dbn as dbn

from ratefix.errors import BadRecord
from ratefix.timestamps import DAY
from ratefix_services.gateways.formats.cells import Style, small_number
from ratefix_services.gateways.formats.rows import Record
from ratefix_services.gateways.formats.source import Source

_SETTLEMENT_PRICE, _DELETE = 3, 2
# In CME's SettlPriceType, the bit of value 8 marks an intraday price. All bits are set if the field is
# absent.
_INTRADAY, _NO_FLAGS = 8, 255
_INTERVAL_RTYPES = (195, 196)
_ORDER_BITS = 16
# An instrument id, or a continuous or parent symbol, none of which says which contract it is.
_NOT_A_CONTRACT = re.compile(r"\d*|.*\.[cnv]\.\d+|.*\.FUT")
_UNREAD = "ratefix reads the trades, tbbo, mbp-1, mbp-10, bbo, definition and statistics schemas"

Level = tuple[int, int, int, int]
"""Bid, ask, and their sizes."""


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


@lru_cache(maxsize=64)
def _utc_day(days: int) -> date:
    return datetime.fromtimestamp(days * 86_400, UTC).date()


def _price(nanos: int) -> float | None:
    return None if nanos == dbn.UNDEF_PRICE else nanos / 1e9


class Databento:
    """Turns Databento records into input records.

    Use one instance for all the files of a run, as one file may name another's instruments or revise its
    settlements.
    """

    def __init__(self) -> None:
        self._defined: dict[int, dict[date, str]] = defaultdict(dict)
        self._settled: dict[tuple[date, str], tuple[int, str, int, float]] = {}
        self._packet: tuple[Source | None, int] = (None, 0)
        self._alike: Counter[object] = Counter()

    def read(self, source: Source) -> Iterator[tuple[int, Record]]:
        """Yields the input records of a DBN file, each with its DBN record's number in place of a line."""
        decoder, mapped, number = dbn.DBNDecoder(), defaultdict[int, list[tuple[date, date, str]]](list), -1
        for chunk in source.chunks():
            try:
                messages = decoder.write_and_decode(chunk)
            except (dbn.DBNError, ValueError) as error:
                raise source.failure(f"it is damaged after record {max(number, 0)}: {error}") from None
            for message in messages:
                number += 1
                if isinstance(message, dbn.Metadata):
                    for symbol, intervals in message.mappings.items():
                        for each in intervals:
                            pair = (
                                (symbol, each["symbol"]) if symbol.isdecimal() else (each["symbol"], symbol)
                            )
                            if pair[0].isdecimal():
                                mapped[int(pair[0])].append((each["start_date"], each["end_date"], pair[1]))
                else:
                    yield from (
                        (number, record) for record in self._from_message(source, number, message, mapped)
                    )
        if decoder.buffer() or number < 0:
            raise source.failure(f"it is cut short after record {max(number, 0)}")

    def _from_message(
        self, source: Source, number: int, message: Any, mapped: Mapping[int, list[tuple[date, date, str]]]
    ) -> Iterator[Record]:
        if isinstance(message, dbn.SystemMsg | dbn.ErrorMsg | dbn.StatusMsg):
            return
        try:
            day = _utc_day(message.ts_index // DAY)
            if isinstance(message, dbn.InstrumentDefMsg | dbn.SymbolMappingMsg):
                is_definition = isinstance(message, dbn.InstrumentDefMsg)
                self._defined[message.instrument_id][day] = getattr(
                    message, "raw_symbol" if is_definition else "stype_out_symbol"
                )
                return
            if not isinstance(message, dbn.TradeMsg | dbn.MBP1Msg | dbn.MBP10Msg | dbn.BBOMsg | dbn.StatMsg):
                raise source.failure(f"it holds {type(message).__name__} records, and {_UNREAD}", number)
            given = next(
                (name for start, end, name in mapped.get(message.instrument_id, ()) if start <= day < end), ""
            )
            symbol = self._symbol(source, number, message.instrument_id, day, given)
            if isinstance(message, dbn.StatMsg):
                if int(message.stat_type) == _SETTLEMENT_PRICE and int(message.update_action) != _DELETE:
                    self._settle(
                        source,
                        number,
                        symbol,
                        message.ts_recv,
                        message.ts_ref,
                        message.price,
                        message.stat_flags,
                    )
                return
            top = None if isinstance(message, dbn.TradeMsg) else message.levels[0]
            level = (top.bid_px, top.ask_px, top.bid_sz, top.ask_sz) if top else None
            action = "" if isinstance(message, dbn.BBOMsg) else str(message.action)
            terms = (message.sequence, action, str(message.side), message.price, message.size, level)
        except (dbn.DBNError, ValueError) as error:
            raise source.failure(f"the record is damaged: {error}", number) from None
        yield from self._records(source, symbol, Event(message.ts_recv, message.ts_event, *terms))

    def from_row(self, source: Source, line: int, row: Mapping[str, str]) -> Iterator[Record]:
        """Yields the input records for one row of a CSV export.

        Times and prices may be raw integers or readable text, depending on the export's `pretty` options.
        """

        def whole(name: str) -> int:
            return int(small_number(row.get(name) or "0"))

        def instant(name: str) -> int:
            undefined = row.get(name, "") in ("", str(dbn.UNDEF_TIMESTAMP))
            return dbn.UNDEF_TIMESTAMP if undefined else Style(zone="UTC").instant(row[name])

        def price(name: str) -> int:
            number = small_number(row[name]) if row.get(name) else Decimal(dbn.UNDEF_PRICE)
            return int(number if abs(number) >= 10**6 else number * 10**9)

        received, instrument = instant("tsrecv" if "tsrecv" in row else "tsevent"), whole("instrumentid")
        if "rawsymbol" in row and "instrumentclass" in row:
            self._defined[instrument][_utc_day(received // DAY)] = row["rawsymbol"]
            return
        if "price" not in row or "orderid" in row:
            raise source.failure(f"it is of another schema, and {_UNREAD}", line)
        symbol = self._symbol(source, line, instrument, _utc_day(received // DAY), row.get("symbol", ""))
        if "stattype" in row:
            if whole("stattype") == _SETTLEMENT_PRICE and whole("updateaction") != _DELETE:
                self._settle(
                    source, line, symbol, received, instant("tsref"), price("price"), whole("statflags")
                )
            return
        level = (
            (price("bidpx00"), price("askpx00"), whole("bidsz00"), whole("asksz00"))
            if "bidpx00" in row
            else None
        )
        action = "" if whole("rtype") in _INTERVAL_RTYPES else row.get("action", "")
        terms = (whole("sequence"), action, row.get("side", ""), price("price"), whole("size"), level)
        yield from self._records(source, symbol, Event(received, instant("tsevent"), *terms))

    def settlements(self) -> Iterator[tuple[str, int, Record]]:
        """Yields the last settlement published for each contract and day, with its file and line."""
        for (day, symbol), (_, name, line, price) in sorted(self._settled.items()):
            yield name, line, {"type": "settlement", "date": day, "symbol": symbol, "price": price}

    def _symbol(self, source: Source, line: int, instrument: int, day: date, given: str) -> str:
        if not _NOT_A_CONTRACT.fullmatch(given):
            return given
        # An instrument id can be reused, so we take its last definition up to this day, or else its earliest.
        defined = self._defined.get(instrument, {})
        if days := [each for each in defined if each <= day] or sorted(defined)[:1]:
            return defined[max(days)]
        remedy = (
            "give its definition file too, or download it by raw or parent symbol with the symbols mapped"
        )
        raise source.failure(f"instrument {instrument} has no contract symbol on {day}: {remedy}", line)

    def _settle(
        self, source: Source, line: int, symbol: str, received: int, session: int, nanos: int, flags: int
    ) -> None:
        if (price := _price(nanos)) is None or (flags != _NO_FLAGS and flags & _INTRADAY):
            return
        if session == dbn.UNDEF_TIMESTAMP:
            source.reject(
                line, symbol, BadRecord("missing_field", f"the settlement of {symbol} has no `ts_ref`")
            )
            return
        key, version = (_utc_day(session // DAY), symbol), (received, source.name, line, price)
        self._settled[key] = max(self._settled.get(key, version), version)

    def _records(self, source: Source, symbol: str, event: Event) -> Iterator[Record]:
        if self._packet[0] is not source or self._packet[1] != event.received:
            self._packet = (source, event.received)
            self._alike.clear()
        if event.action == "T":
            # The id uses only fields that the trades, tbbo and mbp-1 schemas share, so a trade that is in
            # several files gets the same id in each.
            terms = f"{event.sequence}-{event.stamp}-{event.side}{event.price}x{event.size}"
            self._alike[symbol, terms] += 1
            trade_id = f"{terms}-{self._alike[symbol, terms]}"
            yield {
                "type": "trade",
                "ts": event.stamp,
                "symbol": symbol,
                "id": trade_id,
                "price": _price(event.price),
                "size": event.size,
            }
        if event.level:
            bid, ask, bid_size, ask_size = event.level
            # A trade record carries the book from before the trade, so it sorts before the other quotes with
            # the same sequence number.
            self._alike[symbol] += 1
            order = 0 if event.action == "T" else min(self._alike[symbol], (1 << _ORDER_BITS) - 1)
            yield {
                "type": "quote",
                "ts": event.stamp if event.action else event.received,
                "symbol": symbol,
                "bid": _price(bid) if bid_size else None,
                "ask": _price(ask) if ask_size else None,
                "bid_size": bid_size,
                "ask_size": ask_size,
                "seq": event.sequence << _ORDER_BITS | order,
            }


def holds_definitions(head: bytes) -> bool:
    """Whether a file that starts with `head` holds instrument definitions, as DBN or as CSV."""
    if not head.startswith(b"DBN"):
        return b"raw_symbol" in head[:2000] and b"instrument_class" in head[:2000]
    try:
        first = dbn.DBNDecoder().write_and_decode(head)[:2]
    except (dbn.DBNError, ValueError):
        return False
    return any(isinstance(message, dbn.InstrumentDefMsg) for message in first)
