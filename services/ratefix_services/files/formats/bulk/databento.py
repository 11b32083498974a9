"""Turns columns of Databento's trades and book updates into ticks, as `TickMaker` does one by one."""

from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from databento_dbn import UNDEF_PRICE
from numpy.typing import NDArray

from ratefix.errors import RatefixError
from ratefix.events.codec import encode
from ratefix.timestamps import DAY, within_calendars
from ratefix_services.files.formats.bulk.slab import Column, Integers, Mask, kinds
from ratefix_services.files.formats.bulk.writing import Records, block_of
from ratefix_services.files.formats.databento_events import (
    MAYBE_BAD_BOOK,
    ORDER_BITS,
    Event,
    TickMaker,
    price_of,
    utc_day,
)
from ratefix_services.files.formats.pieces import InBulk
from ratefix_services.files.records import Block

SymbolOf = Callable[[int, date, str], str]
"""Gives the symbol of an instrument id on a day, given what its row calls it."""
NO_SIZE = -1


class Words(NamedTuple):
    """A column of text, as its different texts and each row's index among them."""

    texts: list[str]
    codes: Integers

    def where(self, test: Callable[[str], bool]) -> Mask:
        return np.array(list(map(test, self.texts)))[self.codes]

    def at(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def escaped(self, rows: Integers, around: str = "{}") -> Column:
        """As they stand inside a JSON string, each in the place of the braces in `around`."""
        texts = [around.format(encode(text)[1:-1].decode()) for text in self.texts]
        return pa.array(texts).take(self.codes[rows])


class Events(NamedTuple):
    """The columns of `Event`. `level` is empty where there is no book, and `odd` marks unreadable rows."""

    lines: Integers
    instrument: Integers
    given_symbol: Words
    received: Integers
    stamp: Integers
    sequence: Integers
    action: Words
    side: Words
    price: Integers
    size: Integers
    level: tuple[Integers, ...]
    flags: Integers
    odd: Mask

    def at(self, row: int) -> Event:
        level = None
        if self.level:
            bid, ask, bid_size, ask_size = (int(column[row]) for column in self.level)
            level = (bid, ask, _size_of(bid_size), _size_of(ask_size))
        return Event(
            received=int(self.received[row]),
            stamp=int(self.stamp[row]),
            sequence=int(self.sequence[row]),
            action=self.action.at(row),
            side=self.side.at(row),
            price=int(self.price[row]),
            size=int(self.size[row]),
            level=level,
            flags=int(self.flags[row]),
        )


def tick_blocks(file: str, events: Events, symbol_of: SymbolOf, maker: TickMaker) -> InBulk:
    is_sampled = events.action.where(lambda action: not action)
    instants = np.where(is_sampled, events.received, events.stamp)
    odd: Mask = events.odd | (within_calendars(events.received) == 0) | (within_calendars(instants) == 0)
    odd |= (events.sequence < 0) | (events.sequence >= 1 << (62 - ORDER_BITS))
    symbols = _symbols(events, odd, symbol_of)
    odd |= symbols.where(lambda symbol: not symbol)
    if odd.any():
        return odd
    # Events are numbered within their packet. The first and last packets may go on outside these rows.
    packets = np.cumsum(np.r_[0, np.diff(events.received) != 0])
    start, end = np.searchsorted(packets, [1, max(packets[-1], 1)]).tolist()
    rows = np.arange(start, end)

    def one_by_one(some: range) -> Block:
        lines = []
        records = []
        for row in some:
            for tick in maker.ticks(symbols.at(row), events.at(row)):
                lines.append(int(events.lines[row]))
                records.append(encode(tick))
        return Block(file, lines, records)

    first = one_by_one(range(start))
    if rows.size:
        maker.end_packet()
    is_trade = events.action.where(lambda action: action == "T")
    trades = rows[is_trade[rows]]
    shapes = []
    if trades.size:
        shapes.append(_trades(events, trades, symbols, packets))
    if events.level and rows.size:
        shapes.append(_quotes(events, rows, symbols, packets, instants, is_trade))
    inner = block_of(file, events.lines, shapes)
    return [first, inner, one_by_one(range(end, len(packets)))]


def _symbols(events: Events, odd: Mask, symbol_of: SymbolOf) -> Words:
    """The symbol is empty where there is none."""
    received = np.where(odd, 0, events.received)
    codes, firsts = kinds(events.instrument, received // DAY, events.given_symbol.codes)
    numbers: dict[str, int] = {}
    found = []
    for row in firsts.tolist():
        try:
            symbol = symbol_of(
                int(events.instrument[row]), utc_day(int(received[row])), events.given_symbol.at(row)
            )
        except RatefixError:
            symbol = ""
        found.append(numbers.setdefault(symbol, len(numbers)))
    return Words(list(numbers), np.array(found)[codes])


def _trades(events: Events, rows: Integers, symbols: Words, packets: Integers) -> Records:
    stamp = _digits(events.stamp[rows])
    size = _digits(events.size[rows])
    sequence = _digits(events.sequence[rows])
    price = _digits(events.price[rows])
    side = events.side.escaped(rows)
    # The id is the trade's terms, and how many trades of its packet have had those terms.
    terms = pc.binary_join_element_wise(sequence, "-", stamp, "-", side, price, "x", size, "")
    term_codes = pc.dictionary_encode(terms).indices.to_numpy()
    alike, _ = kinds(packets[rows], symbols.codes[rows], term_codes)
    pieces = [
        '{"type":"trade","ts":',
        stamp,
        symbols.escaped(rows, ',"symbol":"{}","id":"'),
        terms,
        "-",
        _digits(_running_count(alike)),
        _written(events.price[rows], '","price":{},"size":', price_of),
        size,
        "}\n",
    ]
    return Records(2 * rows, pieces, events.stamp[rows])


def _quotes(
    events: Events, rows: Integers, symbols: Words, packets: Integers, instants: Integers, is_trade: Mask
) -> Records:
    is_sound = (events.flags[rows] & MAYBE_BAD_BOOK) == 0
    bid, ask, bid_size, ask_size = (np.where(is_sound, column[rows], 0) for column in events.level)
    packet_and_symbol = packets[rows] * len(symbols.texts) + symbols.codes[rows]
    count = np.minimum(_running_count(packet_and_symbol), (1 << ORDER_BITS) - 1)
    order = np.where(is_trade[rows], 0, count)
    pieces = [
        '{"type":"quote","ts":',
        _digits(instants[rows]),
        symbols.escaped(rows, ',"symbol":"{}"'),
        _written(np.where(bid_size == 0, UNDEF_PRICE, bid), ',"bid":{}', price_of),
        _written(np.where(ask_size == 0, UNDEF_PRICE, ask), ',"ask":{}', price_of),
        _written(bid_size, ',"bid_size":{}', _size_of),
        _written(ask_size, ',"ask_size":{},"seq":', _size_of),
        _digits(events.sequence[rows] << ORDER_BITS | order),
        "}\n",
    ]
    return Records(2 * rows + 1, pieces, instants[rows])


def _running_count(keys: Integers) -> Integers:
    """For each key, how often it has come so far, this time included."""
    # Once sorted, equal keys form a run, and a key's count is its distance from the start of its run.
    order = np.argsort(keys, kind="stable")
    places = np.arange(len(keys))
    starts_a_run = np.r_[True, np.diff(keys[order]) != 0]
    starts = np.maximum.accumulate(np.where(starts_a_run, places, 0))
    counts = np.empty(len(keys), np.int64)
    counts[order] = places - starts + 1
    return counts


def _digits(numbers: NDArray[Any]) -> Column:
    return pa.array(numbers).cast(pa.string())


def _size_of(size: int) -> int | None:
    return None if size == NO_SIZE else size


def _written(numbers: Integers, around: str, value_of: Callable[[int], object]) -> Column:
    """The JSON of each number's value, put in the place of the braces in `around`."""
    coded = pc.dictionary_encode(pa.array(numbers))
    values = list(map(value_of, coded.dictionary.to_pylist()))
    # For speed the values are encoded as one list, which is then cut at its commas.
    texts = encode(values)[1:-1].decode().split(",")
    return pa.array(list(map(around.format, texts))).take(coded.indices)


def events_of_dbn(records: NDArray[np.void], first_line: int) -> Events:
    """Takes the arrays that `dbn_runs.runs` yields."""

    def column(name: str) -> Integers:
        return np.asarray(records[name], np.int64)

    def letters(name: str) -> Words:
        return Words(list(map(chr, range(128))), column(name) & 127)

    names = records.dtype.names or ()
    blank = Words([""], np.zeros(len(records), np.int64))
    odd = ~np.isin(records["side"], list(b"ABN"))
    if "action" in names:
        odd |= ~np.isin(records["action"], list(b"ACFMNRT"))
    return Events(
        lines=first_line + np.arange(len(records)),
        instrument=column("instrument_id"),
        given_symbol=blank,
        received=column("ts_recv"),
        stamp=column("ts_event"),
        sequence=column("sequence"),
        action=letters("action") if "action" in names else blank,
        side=letters("side"),
        price=column("price"),
        size=column("size"),
        level=tuple(column(name) for name in ("bid_px", "ask_px", "bid_sz", "ask_sz") if name in names),
        flags=column("flags"),
        odd=odd,
    )
