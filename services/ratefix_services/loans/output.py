"""Writes a table as CSV, XLSX, Parquet or JSON Lines. Text stays text, and is never taken for a formula."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import msgspec

from ratefix.errors import RatefixError
from ratefix_services.files.export import is_number
from ratefix_services.loans.book import Typed

_SHEET_ROWS, _CELL_CHARACTERS = 1_048_575, 32_767
_ROWS_AT_ONCE = 10_000
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
_json = msgspec.json.Encoder(decimal_format="number", enc_hook=str).encode


class Table(NamedTuple):
    """`results` are the columns that hold exact decimals, and `numeric` others that hold numbers or dates.

    `arrow` has the first columns, if they came from Parquet.
    """

    headings: list[str]
    columns: list[Sequence[str]]
    results: Collection[int]
    numeric: Collection[int] = ()
    arrow: Any = None


def write_table(table: Table, form: str, stream: IO[bytes]) -> None:
    {"csv": _as_csv, "jsonl": _as_json, "xlsx": _as_workbook, "parquet": _as_parquet}[form](table, stream)


def _inert(column: Sequence[str]) -> Iterable[str]:
    joined = "\n" + "\n".join(column)
    if "".join(column).isprintable() and not any(
        f"\n{start}" in joined for start in " =+-@" if start in joined
    ):
        return column
    texts = (_CONTROLS.sub(" ", text) for text in column)
    return (
        f"'{text}" if text.lstrip()[:1] in tuple("=+-@") and not _is_signed_number(text) else text
        for text in texts
    )


def _is_signed_number(text: str) -> bool:
    return bool(re.fullmatch(r"-[\d.,]+(e-?\d+)?%?|-", text, re.ASCII))


def _as_csv(table: Table, stream: IO[bytes]) -> None:
    # Every cell is quoted, so that a spreadsheet which splits on semicolons finds no formula inside one. That
    # leaves the csv module nothing to decide, and joining is five times as quick.
    rows = chain([_escaped(table.headings)], zip(*map(_escaped, table.columns), strict=True))
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        stream.write(('"' + '"\r\n"'.join(map('","'.join, some)) + '"\r\n').encode("utf-8", "replace"))


def _escaped(column: Sequence[str]) -> Iterable[str]:
    inert = _inert(column)
    return (text.replace('"', '""') for text in inert) if '"' in "".join(column) else inert


def _unique(headings: Sequence[str]) -> list[str]:
    """JSON and Parquet cannot have two columns of one name."""
    names: dict[str, None] = {}
    for number, heading in enumerate(headings, 1):
        name = heading or f"column {number}"
        while name in names or (name != heading and name in headings):
            name += f" {number}"
        names[name] = None
    return list(names)


def _native(cell: str) -> Any:
    return cell.value if isinstance(cell, Typed) else cell or None


def _as_json(table: Table, stream: IO[bytes]) -> None:
    names = _unique(table.headings)
    for row in zip(*table.columns, strict=True):
        stream.write(_json(dict(zip(names, map(_native, row), strict=True))) + b"\n")


def _as_parquet(table: Table, stream: IO[bytes]) -> None:
    import pyarrow
    import pyarrow.parquet

    arrays = list(table.arrow.columns) if table.arrow is not None else []
    for at, column in list(enumerate(table.columns))[len(arrays) :]:
        texts = pyarrow.array([str(cell) or None for cell in column], pyarrow.string())
        if at in table.results:
            places = max((len(cell.partition(".")[2]) for cell in column), default=0)
            arrays.append(texts.cast(pyarrow.decimal128(38, places)))
            continue
        try:
            arrays.append(pyarrow.array(list(map(_native, column))) if any(column) else texts)
        except (pyarrow.ArrowException, OverflowError, TypeError):
            arrays.append(texts)
    pyarrow.parquet.write_table(pyarrow.table(arrays, _unique(table.headings)), stream)


def _as_workbook(table: Table, stream: IO[bytes]) -> None:
    import openpyxl
    from openpyxl.utils import get_column_letter

    if len(table.columns[0]) > _SHEET_ROWS or any(
        len(cell) > _CELL_CHARACTERS for each in table.columns for cell in each
    ):
        raise RatefixError(
            f"a sheet holds {_SHEET_ROWS:,} rows, and {_CELL_CHARACTERS:,} characters a cell: write CSV"
        )
    book = openpyxl.Workbook(write_only=True)
    sheet: Any = book.create_sheet("accrued")
    sheet.freeze_panes = "A2"
    for at, (heading, column) in enumerate(zip(table.headings, table.columns, strict=True), 1):
        width = max(map(len, [heading, *column[:100]]))
        sheet.column_dimensions[get_column_letter(at)].width = min(width + 3, 40)

    def cell(text: str, at: int) -> Any:
        value, shown_as = _for_a_sheet(text, at in table.results, at in table.numeric)
        made = openpyxl.cell.WriteOnlyCell(sheet, value)
        if isinstance(value, str):
            made.data_type = "s"
        elif shown_as:
            made.number_format = shown_as
        return made

    sheet.append([cell(heading, -1) for heading in table.headings])
    for row in zip(*table.columns, strict=True):
        sheet.append([cell(text, at) if text else None for at, text in enumerate(row)])
    book.save(stream)


def _for_a_sheet(text: str, is_result: bool, is_numeric: bool) -> tuple[Any, str | None]:
    if isinstance(text, Typed):
        value = text.value
        # A sheet has no zones, and keeps 15 digits of a number.
        is_exact = isinstance(value, int | float | Decimal) and -(10**15) < value < 10**15
        if text.shown_as or is_exact or (isinstance(value, date) and getattr(value, "tzinfo", None) is None):
            return value, text.shown_as
    elif (is_result or is_numeric) and is_number(text) and len(text) <= 17:
        places = len(text.partition(".")[2])
        return float(text), "0" + f".{'0' * places}" * bool(places)
    elif is_numeric and re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        with suppress(ValueError):
            return date.fromisoformat(text), None
    return _CONTROLS.sub(" ", text), None
