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
# Holes in a template that no one field fills.
_NANOS, _UNNAMED = "nanos", "unnamed"
# The class of a cell that only fills a hole. An empty cell or a zero can change the shape of the record.
_ORDINARY, _REFUSED = -1, -2


class _Cell(NamedTuple):
    value: Any
    json: str
    is_ordinary: bool


class _Field(NamedTuple):
    """One varying column: its different cells, each row's index among those, and its class and JSON text."""

    cells: list[_Cell | None]
    codes: Integers
    classes: Integers
    json: Column


class _Template(NamedTuple):
    """A record as the texts around its holes."""

    record: Record
    holes: tuple[str, ...]
    texts: list[str]


class BulkRowReader:
    """`reader` is the table's plain reader. It numbers the trades that have no id, however they are read."""

    def __init__(self, file: str, header: Header, style: Style, reader: RowReader) -> None:
        self._file, self._header, self._reader = file, header, reader
        self._times, self._day = TimeReader(style), remembered(lambda text: f"{style.day(text)} ")
        self._cells = {
            name: remembered(partial(_cell, reader.cell_reader("price" if name == "vwap" else name)))
            for name in _VARYING
            if name in header.fields
        }

    def __call__(self, slab: Slab) -> InBulk:
        columns = {name: slab.columns[at] for name, at in self._header.fields.items()}
        instants = self._instants(columns)
        fields = {name: self._field(name, columns[name]) for name in self._cells}
        classes = [each.classes for each in fields.values()]
        others = [distinct(column)[1] for name, column in columns.items() if name not in (*fields, "ts")]
        odd = np.logical_or.reduce([instants == 0, *(each == _REFUSED for each in classes)])
        kind, firsts = kinds(odd.astype(np.int64), *classes, *others)
        if len(firsts) > len(slab) // 2:
            return np.ones(len(slab), bool)
        # The plain reader counts the trades that it reads, and must not count these.
        scratch = self._reader.fresh()
        templates = [self._templates(scratch, cells) for _, cells in slab.at(firsts).rows()]
        odd |= np.array([each is None for each in templates])[kind]
        if odd.any():
            return np.asarray(odd)
        filled = self._filled([each or [] for each in templates], kind, instants, fields)
        return [block_of(self._file, slab.lines, filled)]

    def _instants(self, columns: dict[str, Column]) -> Integers:
        if "date" not in columns or pa.types.is_timestamp(columns["ts"].type):
            return self._times.instants(columns["ts"])
        clock = pc.replace_substring_regex(as_text(columns["ts"]), r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
        texts, codes = distinct(columns["date"])
        days = pa.array([self._day(text) or "" for text in texts]).take(codes)
        dated = pc.binary_join_element_wise(days, clock, "")
        return self._times.instants(pc.if_else(matches(clock, r"\d\d?:.*"), dated, clock))

    def _field(self, name: str, column: Column) -> _Field:
        if name in _VERBATIM:
            verbatim = matches(text := as_text(column), _VERBATIM[name])
            column = pc.if_else(verbatim, "1", text)
        texts, codes = distinct(column)
        cells = list(map(self._cells[name], texts))
        classes = [
            _REFUSED if each is None else _ORDINARY if each.is_ordinary else at
            for at, each in enumerate(cells)
        ]
        json = pa.array([each.json if each else "" for each in cells]).take(codes)
        if name in _VERBATIM:
            quote = '"' * (name == "id")
            json = pc.if_else(verbatim, pc.binary_join_element_wise(quote, text, quote, ""), json)
        return _Field(cells, codes, np.array(classes, np.int64)[codes], json)

    def _templates(self, reader: RowReader, cells: Sequence[str]) -> list[_Template] | None:
        """None if the plain reader rejects the row, or makes anything but timed records of it."""
        cells, templates = list(map(clean, cells)), []
        try:
            records = list(reader.records(cells))
        except RatefixError:
            return None
        for record in records:
            if isinstance(record, BadRecord) or record["type"] not in _TIMED_TYPES:
                return None
            holes, texts = [], ["{"]
            for name, value in record.items():
                texts[-1] += f'{"," * (name != "type")}"{name}":'
                if value is not None and (hole := self._hole(name, record, cells)):
                    holes.append(hole)
                    texts.append("")
                else:
                    texts[-1] += encode(value).decode()
            templates.append(_Template(record, tuple(holes), [*texts[:-1], texts[-1] + "}\n"]))
        return templates

    def _hole(self, name: str, record: Record, cells: Sequence[str]) -> str | None:
        fields = self._header.fields
        if "bar" in record and name in ("ts", "id"):
            return _NANOS
        if "bar" in record and name == "price" and "vwap" in fields and not is_missing(cells[fields["vwap"]]):
            return "vwap"
        if name == "id" and name not in fields:
            return _UNNAMED
        return name if name == "ts" or name in self._cells else None

    def _filled(
        self, templates: list[list[_Template]], kind: Integers, instants: Integers, fields: dict[str, _Field]
    ) -> list[Records]:
        shapes: dict[tuple[int, tuple[str, ...]], dict[int, _Template]] = defaultdict(dict)
        for number, of_kind in enumerate(templates):
            for position, template in enumerate(of_kind):
                shapes[position, template.holes][number] = template
        fillers = {name: each.json for name, each in fields.items()}
        if self._header.kind == "bars":
            fillers[_NANOS] = pa.array(instants).cast(pa.string())
        else:
            stamps = format_instants(instants)
            fillers["ts"] = pc.binary_join_element_wise('"', stamps, '"', "")
        if any(_UNNAMED in holes for _, holes in shapes):
            fillers[_UNNAMED] = self._made_up_ids(templates, kind, stamps, fields)
        filled = []
        for (position, holes), by_kind in shapes.items():
            index = np.full(len(templates), -1)
            index[list(by_kind)] = range(len(by_kind))
            rows = np.flatnonzero(index[kind] >= 0)
            which, pieces = index[kind[rows]], []
            for at, texts in enumerate(zip(*(each.texts for each in by_kind.values()), strict=True)):
                pieces.append(pa.array(texts).take(which) if len(set(texts)) > 1 else texts[0])
                pieces += [fillers[hole].take(rows) for hole in holes[at : at + 1]]
            is_tick = np.array([_is_prompt_tick(each.record) for each in by_kind.values()])
            filled.append(Records(2 * rows + position, pieces, instants[rows] * is_tick[which]))
        return filled

    def _made_up_ids(
        self, templates: list[list[_Template]], kind: Integers, stamps: Column, fields: dict[str, _Field]
    ) -> Column:
        trades = [each[0].record if each and _UNNAMED in each[0].holes else None for each in templates]
        rows = np.flatnonzero(np.array([each is not None for each in trades])[kind])
        terms: dict[str, list[Any]] = {"ts": stamps.take(rows).to_pylist()}
        for name in fields.keys() & {"price", "size"}:
            values = [each and each.value for each in fields[name].cells]
            terms[name] = [values[code] for code in fields[name].codes[rows].tolist()]
        ids: list[str | None] = [None] * len(kind)
        for row, number, *own in zip(rows.tolist(), kind[rows].tolist(), *terms.values(), strict=True):
            given = {name: value for name, value in zip(terms, own, strict=True) if value is not None}
            ids[row] = f'"{self._reader.made_up_id((trades[number] or {}) | given)}"'
        return pa.array(ids, pa.string())


def _cell(read: Callable[[str], object], text: str) -> _Cell:
    value = None if is_missing(text) else read(text)
    return _Cell(value, encode(value).decode(), bool(value))


def _is_prompt_tick(record: Record) -> bool:
    return record["type"] in ("trade", "quote") and "received_at" not in record
