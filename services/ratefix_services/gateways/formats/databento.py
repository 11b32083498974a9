"""Databento's DBN files, and what its files of every format share."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import databento_dbn as dbn

from ratefix.errors import BadRecord
from ratefix.timestamps import DAY
from ratefix_services.gateways.formats.databento_events import MARKET_MESSAGES, TickMaker, event_of, price_of
from ratefix_services.gateways.formats.registry import Evidence, Format, Record, blocks_of
from ratefix_services.gateways.formats.rows import bar_record
from ratefix_services.gateways.formats.shapes import LONGEST_BAR_MINUTES
from ratefix_services.gateways.formats.source import Source

_SETTLEMENT_PRICE, _DELETE = 3, 2
# The bits of CME's SettlPriceType. All are set if the field is absent.
_FINAL, _INTRADAY, _NO_FLAGS = 1, 8, 255
_SECOND_AND_MINUTE_BARS = (32, 33)
# An instrument id, or a continuous or parent symbol, none of which says which contract it is.
_NOT_A_CONTRACT = re.compile(r"\d*|.*\.[cnv]\.\d+|.*\.FUT")
UNREAD = "ratefix reads the trades, tbbo, mbp-1, mbp-10, bbo, ohlcv, definition and statistics schemas"


class Statistic(NamedTuple):
    """`session` is midnight UTC on the trading day that it is for."""

    received: int
    session: int
    price: int
    kind: int
    action: int
    flags: int


@lru_cache(maxsize=64)
def _utc_day(days: int) -> date:
    return datetime.fromtimestamp(days * 86_400, UTC).date()


def utc_day(instant: int) -> date:
    return _utc_day(instant // DAY)


class Databento:
    """What one run's files tell each other: one may name another's instruments, or revise its settlements."""

    def __init__(self) -> None:
        self._defined: dict[int, dict[date, str]] = defaultdict(dict)
        self._mapped: dict[int, list[tuple[date, date, str]]] = defaultdict(list)
        self._statistics: dict[tuple[date, str], list[tuple[Statistic, str, int]]] = defaultdict(list)

    def read(self, source: Source) -> Iterator[tuple[int, Record]]:
        """Yields the input records of a DBN file, each with its DBN record's number in place of a line."""
        decoder, maker, number = dbn.DBNDecoder(), TickMaker(), -1
        for chunk in source.chunks():
            try:
                messages = decoder.write_and_decode(chunk)
            except (dbn.DBNError, ValueError) as error:
                raise source.failure(f"it is damaged after record {max(number, 0)}: {error}") from None
            for message in messages:
                number += 1
                try:
                    records = self._from_message(source, number, message, maker)
                except (dbn.DBNError, ValueError) as error:
                    raise source.failure(f"the record is damaged: {error}", number) from None
                yield from ((number, record) for record in records)
        if decoder.buffer() or number < 0:
            raise source.failure(f"it is cut short after record {max(number, 0)}")

    def _from_message(self, source: Source, number: int, message: Any, maker: TickMaker) -> list[Record]:
        if isinstance(message, dbn.SystemMsg | dbn.ErrorMsg | dbn.StatusMsg):
            return []
        if isinstance(message, dbn.Metadata):
            source.describe(schema=message.schema and str(message.schema), zone="UTC")
            for symbol, intervals in message.mappings.items():
                for each in intervals:
                    self.map_either_way(symbol, each["symbol"], each["start_date"], each["end_date"])
            return []
        day = utc_day(message.ts_index)
        if isinstance(message, dbn.InstrumentDefMsg):
            self.define(message.instrument_id, day, message.raw_symbol)
        elif isinstance(message, dbn.SymbolMappingMsg):
            self.define(message.instrument_id, day, message.stype_out_symbol)
        elif isinstance(message, (*MARKET_MESSAGES, dbn.StatMsg, dbn.OHLCVMsg)):
            symbol = self.symbol(source, number, message.instrument_id, day)
            if isinstance(message, dbn.OHLCVMsg):
                bar = int(message.rtype), message.ts_event, message.close, message.volume
                return bar_of(source, number, symbol, *bar)
            if not isinstance(message, dbn.StatMsg):
                return list(maker.ticks(symbol, event_of(message)))
            terms = message.price, int(message.stat_type), int(message.update_action), message.stat_flags
            self.note(source, number, symbol, Statistic(message.ts_recv, message.ts_ref, *terms))
        else:
            raise source.failure(f"it holds {type(message).__name__} records, and {UNREAD}", number)
        return []

    def define(self, instrument: int, day: date, symbol: str) -> None:
        self._defined[instrument][day] = symbol

    def map(self, instrument: int, start: date, end: date, symbol: str) -> None:
        """`end` is the first day on which the id no longer has this symbol."""
        if not _NOT_A_CONTRACT.fullmatch(symbol):
            self._mapped[instrument].append((start, end, symbol))

    def map_either_way(self, one: str, other: str, start: date, end: date) -> None:
        """A download by instrument id maps ids to symbols, and any other maps symbols to ids."""
        instrument, symbol = (one, other) if one.isdecimal() else (other, one)
        if instrument.isdecimal():
            self.map(int(instrument), start, end, symbol)

    def symbol(self, source: Source, line: int, instrument: int, day: date, given: str = "") -> str:
        if not _NOT_A_CONTRACT.fullmatch(given):
            return given
        for start, end, symbol in reversed(self._mapped.get(instrument, ())):
            if start <= day < end:
                return symbol
        # An instrument id can be reused, so we take its last definition up to this day, or else its earliest.
        defined = self._defined.get(instrument, {})
        if days := [each for each in defined if each <= day] or sorted(defined)[:1]:
            return defined[max(days)]
        remedy = "give its definition file too, or its symbology.json, or download it with the symbols mapped"
        raise source.failure(f"instrument {instrument} has no contract symbol on {day}: {remedy}", line)

    def note(self, source: Source, line: int, symbol: str, statistic: Statistic) -> None:
        """Keeps a statistic if it gives or deletes a day's settlement price."""
        is_intraday = statistic.flags != _NO_FLAGS and statistic.flags & _INTRADAY
        is_empty = statistic.price == dbn.UNDEF_PRICE and statistic.action != _DELETE
        if statistic.kind != _SETTLEMENT_PRICE or is_intraday or is_empty:
            return
        if statistic.session == dbn.UNDEF_TIMESTAMP:
            source.reject(
                line, symbol, BadRecord("missing_field", f"the settlement of {symbol} has no `ts_ref`")
            )
        else:
            self._statistics[utc_day(statistic.session), symbol].append((statistic, source.name, line))

    def settlements(self) -> Iterator[tuple[str, int, Record]]:
        """Yields the settlement that stands for each contract and day, with its file and line.

        That is the last final one, or else the last preliminary one. A deletion takes back the earlier ones
        with its price, or all of them if none has that price.
        """
        for (day, symbol), versions in sorted(self._statistics.items()):
            standing: list[tuple[Statistic, str, int]] = []
            for statistic, name, line in sorted(
                versions, key=lambda each: (each[0].received, each[2], each[0])
            ):
                if statistic.action != _DELETE:
                    standing.append((statistic, name, line))
                else:
                    others = [each for each in standing if each[0].price != statistic.price]
                    standing = others if len(others) < len(standing) else []
            if standing:
                statistic, name, line = max(reversed(standing), key=lambda each: each[0].flags & _FINAL)
                yield (
                    name,
                    line,
                    {"type": "settlement", "date": day, "symbol": symbol, "price": price_of(statistic.price)},
                )

    # Settlements are known only when every file has been read.
    last_records = settlements


def bar_of(
    source: Source, line: int, symbol: str, rtype: int | None, start: int, close: int, volume: int
) -> list[Record]:
    is_short = (
        rtype in _SECOND_AND_MINUTE_BARS
        if rtype is not None
        else (source.settings.bar_minutes or 0) <= LONGEST_BAR_MINUTES
    )
    if not is_short:
        raise source.failure(
            "its bars last over 30 minutes: download ohlcv-1m, or statistics for settlements", line
        )
    return [bar_record(start, symbol, price_of(close), volume)] if volume else []


def holds_definitions(head: bytes) -> bool:
    """Whether a file that starts with `head` names instruments, as DBN or as a table."""
    if not head.startswith(b"DBN"):
        # Parquet has its headings at its end.
        start = head[-50_000:] if head.startswith(b"PAR1") else head[:3000]
        return b"raw_symbol" in start and (b"instrument_class" in start or b"instrument_id" in start)
    try:
        first = dbn.DBNDecoder().write_and_decode(head)[:2]
    except (dbn.DBNError, ValueError):
        return False
    return any(isinstance(message, dbn.InstrumentDefMsg) for message in first)


FORMATS = [
    Format(
        "DBN",
        Evidence.MAGIC_BYTES,
        lambda source: source.head.startswith(b"DBN") and source.head[3:4] < b" ",
        lambda source: blocks_of(source.name, source.shared(Databento).read(source)),
    )
]
