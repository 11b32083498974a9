"""Reads a loan book from delimited text, XLSX, Parquet or JSON, and keeps every cell as it was."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from itertools import chain, islice, zip_longest
from typing import Any

from ratefix.errors import BadRecord, listed, quoted
from ratefix.events.codec import encode
from ratefix_services.files.formats import documents, sheets
from ratefix_services.files.formats.source import Source
from ratefix_services.files.formats.tables import HEADER_WITHIN_ROWS, Row
from ratefix_services.loans.headings import is_header

# A book is held in memory whole.
MOST_CELLS = 30_000_000
_ROWS_AT_ONCE = 10_000


class Typed(str):
    """The text of a cell that was no text in its file. `value` and `shown_as` let it be written back so."""

    value: Any
    shown_as: str | None

    @classmethod
    def of(cls, text: str, value: object, shown_as: str | None = None) -> str:
        if value is None or isinstance(value, str):
            return text
        cell = cls(text)
        cell.value, cell.shown_as = value, shown_as
        return cell


@dataclass
class Book:
    """`columns` has a cell for each of `lines`. `faults` names the rows that are no whole row of the table.

    `has_plain_numbers` says that the format has no separators of thousands. `table` is a Parquet file's own.
    `short_rows` has the number of cells in each row of delimited text that ends before the header does.
    """

    name: str
    headings: list[str]
    lines: list[int]
    columns: list[Sequence[str]]
    faults: dict[int, str]
    has_plain_numbers: bool = True
    table: Any = None
    short_rows: dict[int, int] = field(default_factory=dict)


def read_book(source: Source, chosen: Mapping[str, str]) -> Book:
    """`chosen` has the heading that the user gave for some terms."""
    content = source.whole()
    if content.startswith(b"PAR1"):
        return _from_parquet(source, chosen)
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(source, chosen)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.failure("it is an old XLS workbook, or has a password: save it as XLSX or CSV")
    source.as_utf8()
    if source.whole().lstrip()[:1] in (b"{", b"["):
        return _from_json(source, chosen)
    for delimiter in sheets.DELIMITERS:
        if any(is_header(row.cells, chosen) for row in sheets.first_rows(source, delimiter)):
            lines = io.StringIO(source.text().read(), newline="")
            book = _from_rows(source, source.name, sheets.rows_of_lines(source, lines, delimiter), chosen)
            book.has_plain_numbers = False
            return book
    likeliest = max(sheets.DELIMITERS, key=source.head[:4096].decode("latin-1").count)
    raise _no_header(source, sheets.first_rows(source, likeliest))


def _too_large(source: Source) -> Exception:
    return source.failure(
        f"a book may have {sheets.MOST_COLUMNS - 1} columns and {MOST_CELLS:,} cells at most"
    )


def _no_header(source: Source, rows: Sequence[Row]) -> Exception:
    widest = max(rows[:10], key=lambda row: sum(map(bool, row.cells)), default=Row(0, []))
    seen = f"its headings are {listed([*map(quoted, widest.cells)], 14)}" if widest.cells else "it is empty"
    return source.failure(
        f"a book needs a start and an end, and {seen}: give --column start=HEADING --column end=HEADING"
    )


def _from_rows(source: Source, name: str, rows: Iterable[Row], chosen: Mapping[str, str]) -> Book:
    rows = (row for row in rows if "".join(row.cells).strip())
    first = list(islice(rows, HEADER_WITHIN_ROWS))
    at = next((at for at, row in enumerate(first) if is_header(row.cells, chosen)), None)
    if at is None:
        raise _no_header(source, first)
    headings, body, cells = first[at].cells, first[at + 1 :], 0
    for some in chain([first], iter(lambda: list(islice(rows, _ROWS_AT_ONCE)), [])):
        body += some if some is not first else ()
        cells = max(cells, *(len(row.cells) for row in some))
        if cells >= sheets.MOST_COLUMNS or cells * len(body) > MOST_CELLS:
            raise _too_large(source)
    columns = list(zip_longest(headings, *(row.cells for row in body), fillvalue=""))
    while not "".join(columns[-1]).strip():
        columns.pop()
    width = max(number for number, heading in enumerate(headings, 1) if heading.strip())
    faults = {
        number: "the row has more cells than the header; is a comma unquoted?"
        for number, row in enumerate(body if columns[width:] else ())
        if name == source.name and "".join(row.cells[len(headings) :]).strip()
    }
    return Book(
        name,
        [str(each[0]) for each in columns],
        [row.line for row in body],
        [each[1:] for each in columns],
        faults,
        short_rows={
            number: len(row.cells)
            for number, row in enumerate(body if name == source.name else ())
            if len(row.cells) < width
        },
    )


def _as_shown(cell: Any) -> str:
    """A cell's format may hold its unit, or the zeros with which an id begins."""
    text, value, shown_as = sheets.cell_text(cell), cell.value, cell.number_format or ""
    if isinstance(value, datetime) and value.time() == time():
        text = str(value.date())
    elif type(value) in (int, float) and re.search(r"(?i)bps?\b", shown_as.replace("\\", "")):
        text += "bp"
    elif type(value) is int and re.fullmatch("00+", shown_as):
        text = text.zfill(len(shown_as))
    return Typed.of(text, value, cell.number_format)


def _from_workbook(source: Source, chosen: Mapping[str, str]) -> Book:
    books, widest = [], list[Row]()
    for title, rows in sheets.raw_sheets(source, _as_shown):
        first = list(islice(rows, HEADER_WITHIN_ROWS))
        if any(is_header(row.cells, chosen) for row in first):
            books.append(_from_rows(source, f"{source.name}[{title}]", chain(first, rows), chosen))
        widest = max(widest, first, key=len)
    if books[1:]:
        raise source.failure(
            f"it has several books, {listed([each.name for each in books], 3)}: save each as a file"
        )
    if not books:
        raise _no_header(source, widest)
    return books[0]


def _typed(value: object) -> str:
    text = (
        ""
        if value is None
        else encode(value).decode()
        if isinstance(value, bool | list | dict)
        else str(value)
    )
    return Typed.of(text, value)


def _from_json(source: Source, chosen: Mapping[str, str]) -> Book:
    faults: dict[int, str] = {}
    objects = list(_objects(source, faults))
    names = list(dict.fromkeys(name for _, each in objects for name in each))
    if len(names) >= sheets.MOST_COLUMNS or len(names) * len(objects) > MOST_CELLS:
        raise _too_large(source)
    if not is_header(names, chosen):
        raise _no_header(source, [Row(0, names)])
    columns: list[Sequence[str]] = [[_typed(each.get(name)) for _, each in objects] for name in names]
    return Book(source.name, names, [line for line, _ in objects], columns, faults)


def _objects(source: Source, faults: dict[int, str]) -> Iterator[tuple[int, dict[str, Any]]]:
    """The objects of an array, or one on each line. It adds what is no object to `faults`, by row."""
    if source.head.lstrip().startswith(b"["):
        for row, each in enumerate(documents.parsed(source)):
            if not isinstance(each, dict):
                faults[row] = "it is not a JSON object"
            yield row + 1, each if isinstance(each, dict) else {}
        return
    lines = (
        pair
        for block in documents.json_lines(source)
        for pair in zip(block.lines, block.records, strict=True)
    )
    for row, (line, raw) in enumerate(pair for pair in lines if pair[1].strip()):
        try:
            yield line, documents.object_in(raw)
        except BadRecord as error:
            faults[row] = str(error)
            yield line, {}


def _from_parquet(source: Source, chosen: Mapping[str, str]) -> Book:
    from ratefix_services.files.formats.bulk.parquet import ParquetTable

    file = ParquetTable(source, io.BytesIO(source.head), len(source.head))
    table, texts = file.whole(MOST_CELLS)
    if not is_header(table.column_names, chosen):
        raise _no_header(source, [Row(0, table.column_names)])
    with file.damage_named():
        columns: list[Sequence[str]] = [
            list(map(Typed.of, texts[name], _values(column)))
            if name in texts
            else list(map(_typed, column.to_pylist()))
            for name, column in zip(table.column_names, table.columns, strict=True)
        ]
    return Book(source.name, table.column_names, list(range(1, len(table) + 1)), columns, {}, table=table)


def _values(column: Any) -> list[object]:
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):
        column = column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
    found: list[object] = column.to_pylist()
    return found
