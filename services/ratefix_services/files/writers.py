"""Writes CSV, XLSX and Parquet, for exports of fixings, the board and loan books alike.

Outside text never becomes a spreadsheet formula. CSV has no types, so `inert` puts an apostrophe before text
that looks like a formula. XLSX and Parquet store text as text.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, Any, NamedTuple

# What Excel holds: rows in a sheet below its headings, and characters in a cell.
SHEET_ROWS = 1_048_575
CELL_CHARACTERS = 32_767

_FORMULA_STARTS = ("=", "+", "-", "@")
# A negative number such as -5, -1,250.5, -1e-3 or -2%, or the lone dash that accountants write for nothing.
_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+(e-?\d+)?%?|-", re.ASCII)
# Characters that XML forbids or that a terminal obeys. Tabs and line ends are not among them.
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
_ROWS_AT_ONCE = 10_000


def inert(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would take for a formula. A number gets none.

    Control characters become spaces.
    """
    text = _CONTROLS.sub(" ", text)
    if text.lstrip().startswith(_FORMULA_STARTS) and not _NEGATIVE_NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def is_number(text: str) -> bool:
    """Whether text is a plain decimal, such as -0.56."""
    return text.isascii() and text.removeprefix("-").replace(".", "", 1).isdigit()


def csv_row(cells: Iterable[str]) -> str:
    """Every cell is quoted, so that a spreadsheet which splits on semicolons finds no formula inside one."""
    return '"' + '","'.join(map(_escaped, cells)) + '"\r\n'


def csv_rows(columns: Sequence[Sequence[str]]) -> Iterator[str]:
    """The text that `csv_row` gives for each row of some columns, many rows at a time.

    This is the fast path for a large table. It does not look at each cell of a column that needs no escaping.
    """
    escaped = [column if _needs_no_escaping(column) else map(_escaped, column) for column in columns]
    lines = map('","'.join, zip(*escaped, strict=True))
    while batch := list(islice(lines, _ROWS_AT_ONCE)):
        yield '"' + '"\r\n"'.join(batch) + '"\r\n'


def _escaped(text: str) -> str:
    return inert(text).replace('"', '""')


def _needs_no_escaping(column: Sequence[str]) -> bool:
    # With a comma before each cell, one search finds whether any cell begins with a character.
    joined = "," + ",".join(column)
    if '"' in joined or not joined.isprintable():
        return False
    return not any(f",{start}" in joined for start in (" ", *_FORMULA_STARTS))


class Formatted(NamedTuple):
    """A number or a date for a sheet, with a number format such as `0.000`."""

    value: Any
    number_format: str


class Workbook:
    """An XLSX file with one table, which goes on in a new sheet whenever a sheet is full.

    `title` names a sheet from its number, which begins at 1. `widths` are in characters.
    """

    def __init__(self, title: Callable[[int], str], headings: Sequence[str], widths: Sequence[int]) -> None:
        # openpyxl is slow to import, so it is loaded only when a workbook is written.
        import openpyxl

        self._book = openpyxl.Workbook(write_only=True)
        self._new_cell = openpyxl.cell.WriteOnlyCell
        self._title = title
        self._headings = headings
        self._widths = widths
        self._add_sheet()

    def add(self, values: Iterable[object]) -> None:
        """Adds a row. None leaves a cell empty."""
        if self._rows_in_sheet == SHEET_ROWS:
            self._add_sheet()
        self._sheet.append([self._cell(value) for value in values])
        self._rows_in_sheet += 1

    def save(self, stream: IO[bytes]) -> None:
        self._book.save(stream)

    def _add_sheet(self) -> None:
        from openpyxl.utils import get_column_letter

        self._sheet: Any = self._book.create_sheet(self._title(len(self._book.worksheets) + 1))
        self._sheet.freeze_panes = "A2"
        for number, width in enumerate(self._widths, 1):
            self._sheet.column_dimensions[get_column_letter(number)].width = width
        self._sheet.append([self._cell(heading) for heading in self._headings])
        self._rows_in_sheet: int = 0

    def _cell(self, value: object) -> object:
        if isinstance(value, str):
            cell = self._new_cell(self._sheet, _CONTROLS.sub(" ", value))
            # Otherwise openpyxl would store text that begins with "=" as a formula.
            cell.data_type = "s"
            return cell
        if isinstance(value, Formatted):
            cell = self._new_cell(self._sheet, value.value)
            cell.number_format = value.number_format
            return cell
        return value


def write_parquet(schema: Any, tables: Iterable[Any], stream: IO[bytes]) -> None:
    """Writes some Arrow tables of one schema as one file."""
    # pyarrow is slow to import, so it is loaded only when it is needed.
    import pyarrow.parquet

    with pyarrow.parquet.ParquetWriter(stream, schema) as writer:
        for table in tables:
            writer.write_table(table)
