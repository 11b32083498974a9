"""Decides what type each cell of an accrued book has in each format, and hands the cells to the writers."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import IO, Any, NamedTuple

import msgspec

from ratefix.errors import RatefixError
from ratefix_services.files import writers
from ratefix_services.files.writers import CELL_CHARACTERS, SHEET_ROWS, Formatted, Workbook
from ratefix_services.loans.book import Typed

# A sheet keeps 15 digits of a number. As text, that is 17 characters with a sign and a point.
_SHEET_NUMBERS_BELOW = 10**15
_LONGEST_SHEET_NUMBER = 17
_WIDEST_COLUMN = 40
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
    write = {"csv": _as_csv, "jsonl": _as_json, "xlsx": _as_workbook, "parquet": _as_parquet}[form]
    write(table, stream)


def _as_csv(table: Table, stream: IO[bytes]) -> None:
    stream.write(writers.csv_row(table.headings).encode("utf-8", "replace"))
    for text in writers.csv_rows(table.columns):
        stream.write(text.encode("utf-8", "replace"))


def _unique(headings: Sequence[str]) -> list[str]:
    """JSON and Parquet cannot have two columns of one name."""
    names: list[str] = []
    for number, heading in enumerate(headings, 1):
        name = heading or f"column {number}"
        while name in names or (name != heading and name in headings):
            name += f" {number}"
        names.append(name)
    return names


def _native(cell: str) -> Any:
    """The value that a cell had in its file. An empty cell is None."""
    if isinstance(cell, Typed):
        return cell.value
    return cell or None


def _as_json(table: Table, stream: IO[bytes]) -> None:
    names = _unique(table.headings)
    for row in zip(*table.columns, strict=True):
        fields = dict(zip(names, map(_native, row), strict=True))
        stream.write(_json(fields) + b"\n")


def _as_parquet(table: Table, stream: IO[bytes]) -> None:
    import pyarrow

    arrays = [] if table.arrow is None else list(table.arrow.columns)
    for at in range(len(arrays), len(table.columns)):
        arrays.append(_arrow_array(table.columns[at], is_result=at in table.results))
    arrow = pyarrow.table(arrays, _unique(table.headings))
    writers.write_parquet(arrow.schema, [arrow], stream)


def _arrow_array(column: Sequence[str], is_result: bool) -> Any:
    """A column keeps the type that its cells had. It is text if they had several."""
    import pyarrow

    texts = pyarrow.array([str(cell) or None for cell in column], pyarrow.string())
    if is_result:
        places = max(map(_places, column), default=0)
        return texts.cast(pyarrow.decimal128(38, places))
    if any(column):
        with suppress(pyarrow.ArrowException, OverflowError, TypeError):
            return pyarrow.array([_native(cell) for cell in column])
    return texts


def _places(number: str) -> int:
    return len(number.partition(".")[2])


def _as_workbook(table: Table, stream: IO[bytes]) -> None:
    longest_cell = max(max(map(len, column), default=0) for column in table.columns)
    if len(table.columns[0]) > SHEET_ROWS or longest_cell > CELL_CHARACTERS:
        raise RatefixError(
            f"a sheet holds {SHEET_ROWS:,} rows, and {CELL_CHARACTERS:,} characters a cell: write CSV"
        )
    widths = list(map(_width, table.headings, table.columns))
    workbook = Workbook(lambda _: "accrued", table.headings, widths)
    for row in zip(*table.columns, strict=True):
        workbook.add(
            _for_a_sheet(cell, at in table.results, at in table.numeric) for at, cell in enumerate(row)
        )
    workbook.save(stream)


def _width(heading: str, column: Sequence[str]) -> int:
    longest = max(map(len, [heading, *column[:100]]))
    return min(longest + 3, _WIDEST_COLUMN)


def _for_a_sheet(cell: str, is_result: bool, is_numeric: bool) -> object:
    """A number or a date where the cell is one and a sheet can hold it. Otherwise its text."""
    if not cell:
        return None
    if isinstance(cell, Typed):
        if cell.shown_as:
            return Formatted(cell.value, cell.shown_as)
        return cell.value if _fits_a_sheet(cell.value) else cell
    if (is_result or is_numeric) and writers.is_number(cell) and len(cell) <= _LONGEST_SHEET_NUMBER:
        places = _places(cell)
        return Formatted(float(cell), "0." + "0" * places if places else "0")
    if is_numeric and re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        with suppress(ValueError):
            return date.fromisoformat(cell)
    return cell


def _fits_a_sheet(value: object) -> bool:
    if isinstance(value, int | float | Decimal):
        return -_SHEET_NUMBERS_BELOW < value < _SHEET_NUMBERS_BELOW
    # A sheet has no time zones.
    return isinstance(value, date) and getattr(value, "tzinfo", None) is None
