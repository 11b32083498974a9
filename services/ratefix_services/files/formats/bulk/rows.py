"""Reads ticks, bars and repo trades from a table's columns, as `formats.rows` does from its rows.

Rows that differ only in their times, ids, prices and sizes give records of the same shape. So the plain
reader reads one row of each kind, and its records become templates that the columns fill in.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ratefix.errors import BadRecord, RatefixError
from ratefix.events.codec import encode
from ratefix_services.files.formats.bulk.slab import (
    Column,
    Integers,
    Mask,
    Slab,
    as_text,
    distinct,
    kinds,
    matches,
    remembered,
)
from ratefix_services.files.formats.bulk.times import TimeReader, format_instants
from ratefix_services.files.formats.bulk.writing import Records, block_of
from ratefix_services.files.formats.cells import Style, clean, is_missing
from ratefix_services.files.formats.headings import Header
from ratefix_services.files.formats.pieces import InBulk
from ratefix_services.files.formats.registry import Record
from ratefix_services.files.formats.rows import RowReader

_VARYING = ("id", "seq", "price", "vwap", "bid", "ask", "size", "bid_size", "ask_size", "rate", "nominal")
# Nearly every cell of these is different. One of this form goes into its record as it is.
_VERBATIM = {"id": r"[\w:/.-]*\d[\w:/.-]*", "seq": r"[1-9]\d{0,16}"}
_TIMED_TYPES = ("trade", "quote", "bust", "repo", "repo_cancel", "heartbeat")
# Two holes in a template that no column fills: a bar's time in nanoseconds, and a trade's made-up id.
_NANOS = "nanos"
_MADE_UP_ID = "made-up id"
# Rows are of one kind only if their cells are of the same classes. An ordinary cell only fills a hole. An
# empty cell or a zero can change the shape of the record, so each of those is a class of its own, from 0 up.
_ORDINARY = -1
_REFUSED = -2


class _Cell(NamedTuple):
    value: Any
    json: str
    is_ordinary: bool


class _Field(NamedTuple):
    """One varying column. `cells` has its different cells, with None for one that cannot be read.

    The others have an entry for each row: its index in `cells`, its class and its JSON text.
    """

    cells: list[_Cell | None]
    codes: Integers
    classes: Integers
    json: Column


class _Template(NamedTuple):
    """A record's JSON, as the texts around its holes. There is one text more than there are holes."""

    record: Record
    holes: tuple[str, ...]
    texts: list[str]


_Templates = list[list[_Template]]
"""For each kind of row, the templates of its records. A row gives none, one or two."""


class BulkRowReader:
    """`reader` is the table's plain reader. It numbers the trades that have no id, however they are read."""

    def __init__(self, file: str, header: Header, style: Style, reader: RowReader) -> None:
        self._file = file
        self._header = header
        self._reader = reader
        self._times = TimeReader(style)
        self._day = remembered(lambda text: f"{style.day(text)} ")
        self._cells: dict[str, Callable[[str], _Cell | None]] = {}
        for name in _VARYING:
            if name in header.fields:
                read = reader.cell_reader("price" if name == "vwap" else name)
                self._cells[name] = remembered(partial(_cell, read))

    def __call__(self, slab: Slab) -> InBulk:
        columns = {name: slab.columns[at] for name, at in self._header.fields.items()}
        instants = self._instants(columns)
        fields = {name: self._field(name, columns[name]) for name in self._cells}
        odd = instants == 0
        for field in fields.values():
            odd |= field.classes == _REFUSED
        kind_of_row, first_rows = _row_kinds(columns, fields, odd)
        if len(first_rows) > len(slab) // 2:
            # Templates would save nothing.
            return np.ones(len(slab), bool)
        # The plain reader counts the trades that it reads, and must not count these.
        scratch = self._reader.fresh()
        found = [self._templates(scratch, cells) for _, cells in slab.at(first_rows).rows()]
        odd |= np.array([of_kind is None for of_kind in found])[kind_of_row]
        if odd.any():
            return np.asarray(odd)
        templates = [of_kind or [] for of_kind in found]
        fillers = self._fillers(templates, kind_of_row, instants, fields)
        return [block_of(self._file, slab.lines, _filled(templates, kind_of_row, instants, fillers))]

    def _instants(self, columns: dict[str, Column]) -> Integers:
        if "date" not in columns or pa.types.is_timestamp(columns["ts"].type):
            return self._times.instants(columns["ts"])
        # The day and the time of day are in two columns, and the time may be written as 143000.
        clock = pc.replace_substring_regex(as_text(columns["ts"]), r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
        texts, codes = distinct(columns["date"])
        days = pa.array([self._day(text) or "" for text in texts]).take(codes)
        dated = pc.binary_join_element_wise(days, clock, "")
        return self._times.instants(pc.if_else(matches(clock, r"\d\d?:.*"), dated, clock))

    def _field(self, name: str, column: Column) -> _Field:
        if name not in _VERBATIM:
            return self._read_cells(name, column)
        text = as_text(column)
        is_verbatim = matches(text, _VERBATIM[name])
        # One ordinary cell stands in for all the verbatim ones, so that they are not read one by one.
        field = self._read_cells(name, pc.if_else(is_verbatim, "1", text))
        json = _in_quotes(text) if name == "id" else text
        return field._replace(json=pc.if_else(is_verbatim, json, field.json))

    def _read_cells(self, name: str, column: Column) -> _Field:
        texts, codes = distinct(column)
        cells = list(map(self._cells[name], texts))
        classes = np.array([_class_of(cell, code) for code, cell in enumerate(cells)], np.int64)
        json = pa.array([cell.json if cell else "" for cell in cells])
        return _Field(cells, codes, classes[codes], json.take(codes))

    def _templates(self, reader: RowReader, cells: Sequence[str]) -> list[_Template] | None:
        """None if the plain reader rejects the row, or makes anything but timed records of it."""
        cells = list(map(clean, cells))
        try:
            records = list(reader.records(cells))
        except RatefixError:
            return None
        templates = []
        for record in records:
            if isinstance(record, BadRecord) or record["type"] not in _TIMED_TYPES:
                return None
            templates.append(self._template(record, cells))
        return templates

    def _template(self, record: Record, cells: Sequence[str]) -> _Template:
        holes = []
        texts = [""]
        separator = "{"
        for name, value in record.items():
            texts[-1] += f'{separator}"{name}":'
            separator = ","
            hole = self._hole(name, record, cells)
            if hole and value is not None:
                holes.append(hole)
                texts.append("")
            else:
                texts[-1] += encode(value).decode()
        texts[-1] += "}\n"
        return _Template(record, tuple(holes), texts)

    def _hole(self, name: str, record: Record, cells: Sequence[str]) -> str | None:
        """What fills this field of a record, or None if it is the same in every row of the kind."""
        fields = self._header.fields
        if "bar" in record and name in ("ts", "id"):
            return _NANOS
        if "bar" in record and name == "price" and "vwap" in fields and not is_missing(cells[fields["vwap"]]):
            return "vwap"
        if name == "id" and name not in fields:
            return _MADE_UP_ID
        if name == "ts" or name in self._cells:
            return name
        return None

    def _fillers(
        self, templates: _Templates, kind_of_row: Integers, instants: Integers, fields: dict[str, _Field]
    ) -> dict[str, Column]:
        """For each hole, every row's JSON text."""
        fillers = {name: field.json for name, field in fields.items()}
        if self._header.kind == "bars":
            fillers[_NANOS] = pa.array(instants).cast(pa.string())
            return fillers
        stamps = format_instants(instants)
        fillers["ts"] = _in_quotes(stamps)
        trades = [_trade_with_no_id(of_kind) for of_kind in templates]
        if any(trades):
            fillers[_MADE_UP_ID] = self._made_up_ids(trades, kind_of_row, stamps, fields)
        return fillers

    def _made_up_ids(
        self, trades: list[Record], kind_of_row: Integers, stamps: Column, fields: dict[str, _Field]
    ) -> Column:
        """`trades` has each kind's trade that needs an id. A row's own time, price and size are put in it."""
        needs_id = np.array([bool(trade) for trade in trades])
        rows = np.flatnonzero(needs_id[kind_of_row])
        terms: dict[str, list[Any]] = {"ts": stamps.take(rows).to_pylist()}
        for name in fields.keys() & {"price", "size"}:
            values = [cell.value if cell else None for cell in fields[name].cells]
            terms[name] = [values[code] for code in fields[name].codes[rows].tolist()]
        ids: list[str | None] = [None] * len(kind_of_row)
        for at, (row, kind) in enumerate(zip(rows.tolist(), kind_of_row[rows].tolist(), strict=True)):
            trade = dict(trades[kind])
            for name, column in terms.items():
                if column[at] is not None:
                    trade[name] = column[at]
            ids[row] = f'"{self._reader.made_up_id(trade)}"'
        return pa.array(ids, pa.string())


def _row_kinds(columns: dict[str, Column], fields: dict[str, _Field], odd: Mask) -> tuple[Integers, Integers]:
    """Each row's kind, and the first row of each kind.

    Rows of one kind agree in the classes of their varying cells, and in the text of all others but the time.
    """
    traits = [odd.astype(np.int64)]
    for name, column in columns.items():
        if name in fields:
            traits.append(fields[name].classes)
        elif name != "ts":
            _, codes = distinct(column)
            traits.append(codes)
    return kinds(*traits)


def _filled(
    templates: _Templates, kind_of_row: Integers, instants: Integers, fillers: dict[str, Column]
) -> list[Records]:
    """Fills all the templates that have the same holes at once, as there may be thousands of kinds."""
    shapes: dict[tuple[int, tuple[str, ...]], dict[int, _Template]] = defaultdict(dict)
    for kind, of_kind in enumerate(templates):
        for position, template in enumerate(of_kind):
            shapes[position, template.holes][kind] = template
    filled = []
    for (position, _), by_kind in shapes.items():
        alike = list(by_kind.values())
        # Each kind's index in `alike`, or -1 if it has no record of this shape.
        index_of_kind = np.full(len(templates), -1)
        index_of_kind[list(by_kind)] = range(len(alike))
        rows = np.flatnonzero(index_of_kind[kind_of_row] >= 0)
        index_of_row = index_of_kind[kind_of_row[rows]]
        pieces = _pieces(alike, index_of_row, rows, fillers)
        is_tick = np.array([_is_prompt_tick(template.record) for template in alike])
        tick_instants = np.where(is_tick[index_of_row], instants[rows], 0)
        filled.append(Records(2 * rows + position, pieces, tick_instants))
    return filled


def _pieces(
    templates: list[_Template], index_of_row: Integers, rows: Integers, fillers: dict[str, Column]
) -> list[Column | str]:
    """The texts of templates that have the same holes, in turn with what fills those holes in `rows`."""
    holes = templates[0].holes
    pieces: list[Column | str] = []
    for at in range(len(holes) + 1):
        texts = [template.texts[at] for template in templates]
        if len(set(texts)) == 1:
            pieces.append(texts[0])
        else:
            pieces.append(pa.array(texts).take(index_of_row))
        if at < len(holes):
            pieces.append(fillers[holes[at]].take(rows))
    return pieces


def _trade_with_no_id(of_kind: list[_Template]) -> Record:
    """The record that needs a made-up id, or an empty one. A row's trade comes before its quote."""
    if of_kind and _MADE_UP_ID in of_kind[0].holes:
        return of_kind[0].record
    return {}


def _in_quotes(text: Column) -> Column:
    return pc.binary_join_element_wise('"', text, '"', "")


def _class_of(cell: _Cell | None, code: int) -> int:
    if cell is None:
        return _REFUSED
    return _ORDINARY if cell.is_ordinary else code


def _cell(read: Callable[[str], object], text: str) -> _Cell:
    value = None if is_missing(text) else read(text)
    return _Cell(value, encode(value).decode(), bool(value))


def _is_prompt_tick(record: Record) -> bool:
    return record["type"] in ("trade", "quote") and "received_at" not in record
