"""Databento's DBN files, and what its files of every format share."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import databento_dbn as dbn
import numpy as np
from numpy.typing import NDArray

from ratefix.errors import BadRecord
from ratefix.timestamps import CHICAGO, HOUR, local_day
from ratefix_services.files.formats import dbn_runs
from ratefix_services.files.formats.databento_events import (
    MARKET_MESSAGES,
    TickMaker,
    event_of,
    price_of,
    utc_day,
)
from ratefix_services.files.formats.pieces import InBulk, shared_out
from ratefix_services.files.formats.registry import Evidence, Format, Record, blocks_of
from ratefix_services.files.formats.rows import bar_record
from ratefix_services.files.formats.shapes import LONGEST_BAR_MINUTES
from ratefix_services.files.formats.source import Source
from ratefix_services.files.records import Block

# A statistic's `stat_type`, and its `update_action`.
_SETTLEMENT_PRICE = 3
_SESSION_BOUNDS = {4: "low", 5: "high"}
_DELETE = 2
# The bits of CME's SettlPriceType. All are set if the field is absent.
_FINAL = 1
_INTRADAY = 8
_NO_FLAGS = 255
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


class _Version(NamedTuple):
    """One statement of a settlement price, and where it was read."""

    statistic: Statistic
    file: str
    line: int


class Databento:
    """What one run's files tell each other: one may name another's instruments, or revise its settlements."""

    def __init__(self) -> None:
        self._defined: dict[int, dict[date, str]] = defaultdict(dict)
        self._mapped: dict[int, list[tuple[date, date, str]]] = defaultdict(list)
        self._statistics: dict[tuple[date, str], list[_Version]] = defaultdict(list)
        self._ranges: dict[tuple[date, str], dict[str, Statistic]] = defaultdict(dict)

    def read(self, source: Source) -> Iterator[tuple[int, Record]]:
        """Yields the input records of a DBN file, each with its DBN record's number in place of a line."""
        file = DbnFile(source, self)
        for chunk in source.chunks():
            yield from file.decode(chunk)
        file.check_end()

    def records_in(self, source: Source, number: int, message: Any, maker: TickMaker) -> list[Record]:
        if isinstance(message, dbn.SystemMsg | dbn.ErrorMsg | dbn.StatusMsg):
            return []
        if isinstance(message, dbn.Metadata):
            source.describe(schema=message.schema and str(message.schema), zone="UTC")
            for symbol, intervals in message.mappings.items():
                for span in intervals:
                    self.map_either_way(symbol, span["symbol"], span["start_date"], span["end_date"])
            return []
        day = utc_day(message.ts_index)
        if isinstance(message, dbn.InstrumentDefMsg):
            self.define(message.instrument_id, day, message.raw_symbol)
        elif isinstance(message, dbn.SymbolMappingMsg):
            self.define(message.instrument_id, day, message.stype_out_symbol)
        elif isinstance(message, (*MARKET_MESSAGES, dbn.StatMsg, dbn.OHLCVMsg)):
            symbol = self.symbol(source, number, message.instrument_id, day)
            if isinstance(message, dbn.OHLCVMsg):
                rtype = int(message.rtype)
                return bar_of(source, number, symbol, rtype, message.ts_event, message.close, message.volume)
            if not isinstance(message, dbn.StatMsg):
                return list(maker.ticks(symbol, event_of(message)))
            statistic = Statistic(
                received=message.ts_recv,
                session=message.ts_ref,
                price=message.price,
                kind=int(message.stat_type),
                action=int(message.update_action),
                flags=message.stat_flags,
            )
            self.note(source, number, symbol, statistic)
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
        if one.isdecimal():
            self.map(int(one), start, end, other)
        elif other.isdecimal():
            self.map(int(other), start, end, one)

    def symbol(self, source: Source, line: int, instrument: int, day: date, given: str = "") -> str:
        if not _NOT_A_CONTRACT.fullmatch(given):
            return given
        for start, end, symbol in reversed(self._mapped.get(instrument, ())):
            if start <= day < end:
                return symbol
        # An instrument id can be reused, so we take its last definition up to this day, or else its earliest.
        if defined := self._defined.get(instrument):
            days_so_far = [defined_on for defined_on in defined if defined_on <= day]
            return defined[max(days_so_far) if days_so_far else min(defined)]
        remedy = "give its definition file too, or its symbology.json, or download it with the symbols mapped"
        raise source.failure(f"instrument {instrument} has no contract symbol on {day}: {remedy}", line)

    def note(self, source: Source, line: int, symbol: str, statistic: Statistic) -> None:
        """Keeps a statistic if it gives or deletes a day's settlement price, high or low."""
        if statistic.kind in _SESSION_BOUNDS:
            self._note_bound(symbol, statistic)
            return
        is_intraday = statistic.flags != _NO_FLAGS and statistic.flags & _INTRADAY
        is_empty = statistic.price == dbn.UNDEF_PRICE and statistic.action != _DELETE
        if statistic.kind != _SETTLEMENT_PRICE or is_intraday or is_empty:
            return
        if statistic.session == dbn.UNDEF_TIMESTAMP:
            source.reject(
                line, symbol, BadRecord("missing_field", f"the settlement of {symbol} has no `ts_ref`")
            )
        else:
            versions = self._statistics[utc_day(statistic.session), symbol]
            versions.append(_Version(statistic, source.name, line))

    def _note_bound(self, symbol: str, statistic: Statistic) -> None:
        """The exchange sends a session's high and low again whenever they change, so the last one stands."""
        bounds = self._ranges[_trading_day(statistic.received), symbol]
        bound = _SESSION_BOUNDS[statistic.kind]
        bounds[bound] = max(statistic, bounds.get(bound, statistic))

    def settlements(self) -> Iterator[tuple[str, int, Record]]:
        """Yields the settlement that stands for each contract and day, with its file and line."""
        for (day, symbol), versions in sorted(self._statistics.items()):
            if version := _standing(versions):
                price = price_of(version.statistic.price)
                record = {"type": "settlement", "date": day, "symbol": symbol, "price": price}
                for bound, statistic in self._ranges.get((day, symbol), {}).items():
                    if statistic.action != _DELETE and statistic.price != dbn.UNDEF_PRICE:
                        record[bound] = price_of(statistic.price)
                yield version.file, version.line, record

    # Settlements are known only when every file has been read.
    last_records = settlements


def _trading_day(instant: int) -> date:
    """A Globex session ends at 16:00 in Chicago, and what follows belongs to the next day's."""
    return local_day(instant + 8 * HOUR, CHICAGO)


def _standing(versions: list[_Version]) -> _Version | None:
    """The last final version, or else the last preliminary one.

    A deletion takes back the earlier ones with its price, or all of them if none has that price.
    """
    kept: list[_Version] = []
    for version in sorted(versions, key=_order_of_receipt):
        if version.statistic.action != _DELETE:
            kept.append(version)
            continue
        others = [earlier for earlier in kept if earlier.statistic.price != version.statistic.price]
        kept = others if len(others) < len(kept) else []
    finals = [version for version in kept if version.statistic.flags & _FINAL]
    if finals:
        return finals[-1]
    return kept[-1] if kept else None


def _order_of_receipt(version: _Version) -> tuple[int, int, Statistic]:
    return version.statistic.received, version.line, version.statistic


class DbnFile:
    """Reads one DBN file. Its metadata counts as record 0."""

    def __init__(self, source: Source, databento: Databento) -> None:
        self._source = source
        self._databento = databento
        self._decoder = dbn.DBNDecoder()
        self._maker = TickMaker()
        self._number = -1

    def blocks(self) -> Iterator[Block]:
        """Gives the same records as `Databento.read`, but takes long runs of ticks as columns."""
        for part in dbn_runs.runs(self._source.chunks()):
            if isinstance(part, bytes):
                yield from blocks_of(self._source.name, self.decode(part))
            else:
                yield from shared_out(
                    slice(0, len(part)), partial(self._in_bulk, part), partial(self._plainly, part)
                )
        self.check_end()

    def decode(self, chunk: bytes) -> Iterator[tuple[int, Record]]:
        source = self._source
        try:
            messages = self._decoder.write_and_decode(chunk) if chunk else []
        except (dbn.DBNError, ValueError) as error:
            raise source.failure(f"it is damaged after record {max(self._number, 0)}: {error}") from None
        for message in messages:
            self._number += 1
            number = self._number
            try:
                records = self._databento.records_in(source, number, message, self._maker)
            except (dbn.DBNError, ValueError) as error:
                raise source.failure(f"the record is damaged: {error}", number) from None
            yield from ((number, record) for record in records)

    def check_end(self) -> None:
        if self._decoder.buffer() or self._number < 0:
            raise self._source.failure(f"it is cut short after record {max(self._number, 0)}")

    def _plainly(self, run: NDArray[np.void], rows: slice) -> Iterator[Block]:
        # Viewed as bare bytes, a record keeps the fields that the layout does not name.
        return blocks_of(self._source.name, self.decode(run[rows].view(f"V{run.itemsize}").tobytes()))

    def _in_bulk(self, run: NDArray[np.void], rows: slice) -> InBulk:
        from ratefix_services.files.formats.bulk.databento import events_of_dbn, tick_blocks

        events = events_of_dbn(run[rows], self._number + 1)
        symbol_of = partial(self._databento.symbol, self._source, 0)
        made = tick_blocks(self._source.name, events, symbol_of, self._maker)
        if isinstance(made, list):
            self._number += len(events.lines)
        return made


def bar_of(
    source: Source, line: int, symbol: str, rtype: int | None, start: int, close: int, volume: int
) -> list[Record]:
    if rtype is None:
        is_short = (source.settings.bar_minutes or 0) <= LONGEST_BAR_MINUTES
    else:
        is_short = rtype in _SECOND_AND_MINUTE_BARS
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
        lambda source: DbnFile(source, source.shared(Databento)).blocks(),
    )
]
