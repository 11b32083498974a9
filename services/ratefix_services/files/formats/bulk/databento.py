"""Turns columns of Databento's trades and book updates into ticks, as `TickMaker` does one by one."""

from collections.abc import Callable, Iterator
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
        return pa.array([around.format(encode(text)[1:-1].decode()) for text in self.texts]).take(
            self.codes[rows]
        )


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
        level: Any = tuple(int(column[row]) for column in self.level)
        level = (*level[:2], *map(_size_of, level[2:])) if level else None
        times = int(self.received[row]), int(self.stamp[row]), int(self.sequence[row])
        terms = self.action.at(row), self.side.at(row), int(self.price[row]), int(self.size[row])
        return Event._make((*times, *terms, level, int(self.flags[row])))


def tick_blocks(file: str, events: Events, symbol_of: SymbolOf, maker: TickMaker) -> InBulk:
    is_sampled = events.action.where(lambda action: not action)
    instants = np.where(is_sampled, events.received, events.stamp)
    odd: Mask = events.odd | (within_calendars(events.received) == 0) | (within_calendars(instants) == 0)
    odd |= (events.sequence < 0) | (events.sequence >= 1 << (62 - ORDER_BITS))
    symbols = _symbols(events, odd, symbol_of)
    if (odd := odd | symbols.where(lambda symbol: not symbol)).any():
        return odd
    # Events are numbered within their packet. The first and last packets may go on outside these rows.
    packets = np.cumsum(np.r_[0, np.diff(events.received) != 0])
    start, end = np.searchsorted(packets, [1, max(packets[-1], 1)]).tolist()
    rows = np.arange(start, end)

    def one_by_one(some: range) -> Block:
        made = [(row, tick) for row in some for tick in maker.ticks(symbols.at(row), events.at(row))]
        return Block(file, [int(events.lines[row]) for row, _ in made], [encode(tick) for _, tick in made])

    first = one_by_one(range(start))
    if rows.size:
        maker.end_packet()
    inner = block_of(file, events.lines, list(_ticks(events, rows, symbols, packets, instants)))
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


def _ticks(
    events: Events, rows: Integers, symbols: Words, packets: Integers, instants: Integers
) -> Iterator[Records]:
    is_trade = events.action.where(lambda action: action == "T")
    if (trades := rows[is_trade[rows]]).size:
        stamp, size = _digits(events.stamp[trades]), _digits(events.size[trades])
        terms = [_digits(events.sequence[trades]), "-", stamp, "-", events.side.escaped(trades)]
        terms = pc.binary_join_element_wise(*terms, _digits(events.price[trades]), "x", size, "")
        alike = pc.dictionary_encode(terms).indices.to_numpy()
        count = _digits(_running_count(kinds(packets[trades], symbols.codes[trades], alike)[0]))
        pieces = [
            '{"type":"trade","ts":',
            stamp,
            symbols.escaped(trades, ',"symbol":"{}","id":"'),
            terms,
            "-",
            count,
        ]
        pieces += [_written(events.price[trades], '","price":{},"size":', price_of), size, "}\n"]
        yield Records(2 * trades, pieces, events.stamp[trades])
    if events.level and rows.size:
        is_sound = events.flags[rows] & MAYBE_BAD_BOOK == 0
        bid, ask, bid_size, ask_size = (column[rows] * is_sound for column in events.level)
        count = _running_count(packets[rows] * len(symbols.texts) + symbols.codes[rows])
        order = np.where(is_trade[rows], 0, np.minimum(count, (1 << ORDER_BITS) - 1))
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
        yield Records(2 * rows + 1, pieces, instants[rows])


def _running_count(keys: Integers) -> Integers:
    """For each key, how often it has come so far, this time included."""
    order, places = np.argsort(keys, kind="stable"), np.arange(len(keys))
    starts = np.maximum.accumulate(np.where(np.r_[True, np.diff(keys[order]) != 0], places, 0))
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
    values = encode(list(map(value_of, coded.dictionary.to_pylist())))[1:-1].decode().split(",")
    return pa.array(list(map(around.format, values))).take(coded.indices)


def events_of_dbn(records: NDArray[np.void], first_line: int) -> Events:
    """Takes the arrays that `dbn_runs.runs` yields."""

    def column(name: str) -> Integers:
        return np.asarray(records[name], np.int64)

    def letters(name: str) -> Words:
        return Words(list(map(chr, range(128))), column(name) & 127)

    names, none = records.dtype.names or (), Words([""], np.zeros(len(records), np.int64))
    odd = ~np.isin(records["side"], list(b"ABN"))
    if "action" in names:
        odd |= ~np.isin(records["action"], list(b"ACFMNRT"))
    return Events(
        lines=first_line + np.arange(len(records)),
        instrument=column("instrument_id"),
        given_symbol=none,
        received=column("ts_recv"),
        stamp=column("ts_event"),
        sequence=column("sequence"),
        action=letters("action") if "action" in names else none,
        side=letters("side"),
        price=column("price"),
        size=column("size"),
        level=tuple(column(name) for name in ("bid_px", "ask_px", "bid_sz", "ask_sz") if name in names),
        flags=column("flags"),
        odd=odd,
    )
