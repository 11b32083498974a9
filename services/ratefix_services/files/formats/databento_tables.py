"""Databento's data as a table, from CSV, JSON or Parquet, and the side files of a batch download."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from datetime import date, timedelta
from functools import partial
from typing import Any

import databento_dbn as dbn

from ratefix.errors import listed
from ratefix_services.files.formats import documents
from ratefix_services.files.formats.cells import Style, Unclear, small_number
from ratefix_services.files.formats.databento import (
    UNREAD,
    Databento,
    Statistic,
    bar_of,
    holds_definitions,
)
from ratefix_services.files.formats.databento_cells import NO_TIME, action_of, price_in, whole_in
from ratefix_services.files.formats.databento_events import Event, TickMaker, utc_day
from ratefix_services.files.formats.pieces import InBulk
from ratefix_services.files.formats.registry import Evidence, Format, Layout, Record
from ratefix_services.files.formats.source import Source
from ratefix_services.files.records import Block

_SYMBOLOGY = re.compile(rb'\s*\{\s*"result"\s*:\s*\{')
_JOB_FILE = re.compile(rb'\s*\{(\s*"version"\s*:\s*\d+\s*,)?\s*"job_id"')
_CONDITION = re.compile(rb'\s*\[\s*\{\s*"date"\s*:\s*"[\d-]+"\s*,\s*"condition"')


class _Row:
    """A time may be a raw integer or readable text."""

    def __init__(self, cells: Mapping[str, str], style: Style) -> None:
        self._cells = cells
        self._style = style

    def whole(self, name: str) -> int:
        return whole_in(self._cells.get(name, ""))

    def size(self, name: str) -> int | None:
        return self.whole(name) if name in self._cells else None

    def instant(self, *names: str) -> int:
        """The first of these columns that the table has."""
        text = next((self._cells[name] for name in names if name in self._cells), "")
        return dbn.UNDEF_TIMESTAMP if text in NO_TIME else self._style.instant(text)

    def price(self, name: str) -> int:
        return price_in(self._cells.get(name, ""))


class _MarketReader:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._databento = source.shared(Databento)
        self._maker = TickMaker()
        self._style = Style(source.settings.date_order, zone=source.settings.timezone)

    def __call__(self, line: int, cells: Mapping[str, str]) -> Iterator[Record]:
        source = self._source
        databento = self._databento
        row = _Row(cells, self._style)
        received = row.instant("tsrecv", "tsevent")
        instrument = row.whole("instrumentid")
        if "rawsymbol" in cells and "instrumentclass" in cells:
            databento.define(instrument, utc_day(received), cells["rawsymbol"])
            return
        if "orderid" in cells or not cells.keys() & {"price", "close", "bidpx00"}:
            raise source.failure(f"it is of another schema, and {UNREAD}", line)
        symbol = databento.symbol(source, line, instrument, utc_day(received), cells.get("symbol", ""))
        if "stattype" in cells:
            statistic = Statistic(
                received=received,
                session=row.instant("tsref"),
                price=row.price("price"),
                kind=row.whole("stattype"),
                action=row.whole("updateaction"),
                flags=row.whole("statflags"),
            )
            databento.note(source, line, symbol, statistic)
        elif "close" in cells:
            if "volume" not in cells or not ("rtype" in cells or source.settings.bar_minutes):
                raise Unclear("bars need their `volume`, and `rtype` or --set bar_minutes=N for their length")
            yield from bar_of(
                source, line, symbol, row.size("rtype"), received, row.price("close"), row.whole("volume")
            )
        else:
            yield from self._maker.ticks(symbol, _event(cells, row, received))

    def in_bulk(self, fields: Mapping[str, int]) -> Callable[[Any], InBulk] | None:
        """A reader of the same table's columns, if it is one of trades or book updates."""
        from ratefix_services.files.formats.bulk.databento import tick_blocks
        from ratefix_services.files.formats.bulk.databento_tables import EventReader

        if fields.keys() & {"instrumentclass", "orderid", "stattype", "close"}:
            return None
        if not fields.keys() & {"price", "bidpx00"}:
            return None
        events = EventReader(fields, self._style)
        symbol_of = partial(self._databento.symbol, self._source, 0)
        return lambda slab: tick_blocks(self._source.name, events(slab), symbol_of, self._maker)


def _event(cells: Mapping[str, str], row: _Row, received: int) -> Event:
    action = action_of(cells.keys(), row.whole("rtype"), cells.get("action", ""))
    level = None
    if "bidpx00" in cells:
        level = (row.price("bidpx00"), row.price("askpx00"), row.size("bidsz00"), row.size("asksz00"))
    return Event(
        received=received,
        stamp=row.instant("tsevent", "tsrecv"),
        sequence=row.whole("sequence"),
        action=action,
        side=cells.get("side", ""),
        price=row.price("price"),
        size=row.whole("size"),
        level=level,
        flags=row.whole("flags"),
    )


def _is_market_data(keys: Set[str]) -> bool:
    return bool(keys & {"tsevent", "tsrecv"} and keys & {"instrumentid", "symbol"})


def _symbology_reader(source: Source) -> Callable[[int, Mapping[str, str]], Iterable[Record]]:
    def read(_: int, cells: Mapping[str, str]) -> list[Record]:
        day = Style().day(cells["date"])
        instrument = int(small_number(cells["instrumentid"]))
        source.shared(Databento).map(instrument, day, day + timedelta(days=1), cells["rawsymbol"])
        return []

    return read


def _read_symbology(source: Source) -> list[Block]:
    try:
        for symbol, intervals in documents.parsed(source)["result"].items():
            for interval in intervals:
                start = date.fromisoformat(interval["d0"])
                end = date.fromisoformat(interval["d1"])
                source.shared(Databento).map_either_way(symbol, str(interval["s"]), start, end)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise source.failure("each of its symbols must have a list of `d0`, `d1` and `s`") from None
    return []


def _read_condition(source: Source) -> list[Block]:
    poor = []
    for day in documents.parsed(source):
        if isinstance(day, dict) and day.get("condition") != "available":
            poor.append(f"{day.get('date')} {day.get('condition')}")
    if poor:
        source.note(f"{source.name}: Databento does not vouch for every day: {listed(poor, 5)}")
    return []


LAYOUTS = [
    Layout(
        "Databento's market data",
        _is_market_data,
        _MarketReader,
        lambda source: holds_definitions(source.head),
    ),
    Layout(
        "Databento's symbology", lambda keys: keys == {"rawsymbol", "instrumentid", "date"}, _symbology_reader
    ),
]
FORMATS = [
    Format(
        "Databento's symbology",
        Evidence.OWN_KEYS,
        lambda source: (
            _SYMBOLOGY.match(source.head) and (b'"d0"' in source.head or b'"stype_in"' in source.head)
        ),
        _read_symbology,
        lambda _: True,
    ),
    Format(
        "a batch job's own file", Evidence.OWN_KEYS, lambda source: _JOB_FILE.match(source.head), lambda _: []
    ),
    Format(
        "a batch job's conditions",
        Evidence.OWN_KEYS,
        lambda source: _CONDITION.match(source.head),
        _read_condition,
    ),
]
