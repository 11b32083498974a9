"""Reads a loan book from delimited text, XLSX, Parquet or JSON, and keeps every cell as it was."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

from ratefix.errors import BadRecord, RatefixError, listed, quoted
from ratefix.events.codec import encode
from ratefix_services.files.formats import documents, sheets
from ratefix_services.files.formats.registry import Evidence, format_of
from ratefix_services.files.formats.source import Source
from ratefix_services.files.formats.tables import HEADER_WITHIN_ROWS, Row
from ratefix_services.loans.headings import is_header

# A book is held in memory whole.
MOST_CELLS = 30_000_000
# The readers of rows drop what is past `MOST_COLUMNS`, so a row of just that length may have been longer.
_MOST_COLUMNS = sheets.MOST_COLUMNS - 1
# The registry's names of the formats that a book is tested for. It knows delimited text by the headings of
# market data, so a book of that kind is "unknown" to it.
_JSON_FORMATS = ("a JSON array of records", "a JSON document", "JSON Lines")
_FORMATS = ("Parquet", "XLSX", "XLS", *_JSON_FORMATS, "unknown")


class Typed(str):
    """The text of a cell that was no text in its file. `value` and `shown_as` let it be written back so."""

    value: Any
    shown_as: str | None

    @classmethod
    def of(cls, text: str, value: object, shown_as: str | None = None) -> str:
        if value is None or isinstance(value, str):
            return text
        cell = cls(text)
        cell.value = value
        cell.shown_as = shown_as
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
    found = format_of(source, among=_FORMATS)
    # This refuses a file that is too large to hold.
    source.whole()
    if found.name == "Parquet":
        return _from_parquet(source, chosen)
    if found.name == "XLSX":
        return _from_workbook(source, chosen)
    if found.name == "XLS":
        raise source.failure(sheets.OLD_WORKBOOK)
    # As for any input, a header is surer than a line that looks like JSON, which may be in a quoted cell.
    if found.evidence > Evidence.A_HEADER:
        for delimiter in sheets.DELIMITERS:
            if _has_header(sheets.first_rows(source, delimiter), chosen):
                return _from_text(source, delimiter, chosen)
    if found.name in _JSON_FORMATS:
        return _from_json(source, chosen)
    raise _no_header(source, sheets.first_rows(source, sheets.likeliest_delimiter(source)))


def _has_header(rows: Iterable[Row], chosen: Mapping[str, str]) -> bool:
    return any(is_header(row.cells, chosen) for row in rows)


def _no_header(source: Source, rows: Sequence[Row]) -> RatefixError:
    fullest = max(rows[:10], key=lambda row: len(row.cells) - row.cells.count(""), default=None)
    if fullest is None or not fullest.cells:
        seen = "it is empty"
    else:
        seen = f"its headings are {listed([quoted(cell) for cell in fullest.cells], 14)}"
    return source.failure(
        f"a book needs a start and an end, and {seen}: give --column start=HEADING --column end=HEADING"
    )


def _check_size(source: Source, line: int, columns: int, rows: int) -> None:
    """`columns` and `rows` are the size of the book once `line` is read."""
    if columns > _MOST_COLUMNS:
        raise source.failure(f"a book may have {_MOST_COLUMNS} columns at most", line)
    if columns * rows > MOST_CELLS:
        raise source.failure(f"a book may have {MOST_CELLS:,} cells at most: split it before this row", line)


def _header_and_body(source: Source, rows: Iterable[Row], chosen: Mapping[str, str]) -> tuple[Row, list[Row]]:
    """Leaves out the title rows above the header, and every empty row."""
    rows = (row for row in rows if "".join(row.cells).strip())
    titles = []
    for header in islice(rows, HEADER_WITHIN_ROWS):
        if is_header(header.cells, chosen):
            break
        titles.append(header)
    else:
        raise _no_header(source, titles)
    width = len(header.cells)
    _check_size(source, header.line, width, 0)
    body = []
    for row in rows:
        body.append(row)
        if len(row.cells) > width:
            width = len(row.cells)
        _check_size(source, row.line, width, len(body))
    return header, body


def _book_of(name: str, header: Row, body: Sequence[Row]) -> Book:
    # Each of these begins with its heading.
    columns = list(zip_longest(header.cells, *(row.cells for row in body), fillvalue=""))
    while not "".join(columns[-1]).strip():
        columns.pop()
    return Book(
        name,
        headings=[str(column[0]) for column in columns],
        lines=[row.line for row in body],
        columns=[column[1:] for column in columns],
        faults={},
    )


def _from_text(source: Source, delimiter: str, chosen: Mapping[str, str]) -> Book:
    """In delimited text, unlike a sheet, a row that is too long or too short may have misplaced cells."""
    rows = sheets.rows_of_lines(source, sheets.text_lines(source), delimiter)
    header, body = _header_and_body(source, rows, chosen)
    book = _book_of(source.name, header, body)
    book.has_plain_numbers = False
    width = len(header.cells)
    last_heading = max(number for number, heading in enumerate(header.cells, 1) if heading.strip())
    for number, row in enumerate(body):
        if len(row.cells) < last_heading:
            book.short_rows[number] = len(row.cells)
        elif len(row.cells) > width and "".join(row.cells[width:]).strip():
            book.faults[number] = "the row has more cells than the header; is a comma unquoted?"
    return book


def _from_workbook(source: Source, chosen: Mapping[str, str]) -> Book:
    books: list[Book] = []
    longest_start: list[Row] = []
    for title, rows in sheets.raw_sheets(source, _as_shown):
        first = list(islice(rows, HEADER_WITHIN_ROWS))
        if _has_header(first, chosen):
            sheet = replace(source, name=f"{source.name}[{title}]")
            header, body = _header_and_body(sheet, chain(first, rows), chosen)
            books.append(_book_of(sheet.name, header, body))
        longest_start = max(longest_start, first, key=len)
    if not books:
        raise _no_header(source, longest_start)
    if len(books) > 1:
        names = listed([book.name for book in books], 3)
        raise source.failure(f"it has several books, {names}: save each as a file")
    return books[0]


def _as_shown(cell: Any) -> str:
    """A workbook's cell as text. Its format may hold its unit, or the zeros with which an id begins."""
    text = sheets.cell_text(cell)
    value = cell.value
    shown_as = cell.number_format or ""
    if isinstance(value, datetime) and value.time() == time():
        text = str(value.date())
    elif type(value) in (int, float) and re.search(r"(?i)bps?\b", shown_as.replace("\\", "")):
        text += "bp"
    elif type(value) is int and re.fullmatch("00+", shown_as):
        text = text.zfill(len(shown_as))
    return Typed.of(text, value, cell.number_format)


def _typed(value: object) -> str:
    """A value from JSON or Parquet as a cell."""
    if value is None:
        return ""
    if isinstance(value, bool | list | dict):
        return Typed.of(encode(value).decode(), value)
    return Typed.of(str(value), value)


class _Object(NamedTuple):
    """A row of a book in JSON. If it is no object, it has no fields, and `fault` says what is wrong."""

    line: int
    fields: dict[str, Any]
    fault: str = ""


def _from_json(source: Source, chosen: Mapping[str, str]) -> Book:
    objects: list[_Object] = []
    # Only the keys matter. A dict keeps them in the order in which they first appear.
    keys: dict[str, Any] = {}
    for row in _objects_of_array(source) if documents.is_array(source) else _objects_by_line(source):
        objects.append(row)
        keys.update(row.fields)
        _check_size(source, row.line, len(keys), len(objects))
    headings = list(keys)
    if not is_header(headings, chosen):
        raise _no_header(source, [Row(0, headings)])
    columns: list[Sequence[str]] = []
    for heading in headings:
        columns.append([_typed(row.fields.get(heading)) for row in objects])
    faults = {number: row.fault for number, row in enumerate(objects) if row.fault}
    return Book(source.name, headings, [row.line for row in objects], columns, faults)


def _objects_of_array(source: Source) -> Iterator[_Object]:
    """An object's place in the array stands in for its line."""
    for place, item in enumerate(documents.parsed(source), 1):
        if isinstance(item, dict):
            yield _Object(place, item)
        else:
            yield _Object(place, {}, "it is not a JSON object")


def _objects_by_line(source: Source) -> Iterator[_Object]:
    for block in documents.json_lines(source):
        for line, raw in zip(block.lines, block.records, strict=True):
            if not raw.strip():
                continue
            try:
                yield _Object(line, documents.object_in(raw))
            except BadRecord as error:
                yield _Object(line, {}, str(error))


def _from_parquet(source: Source, chosen: Mapping[str, str]) -> Book:
    # pyarrow is slow to import, so it is loaded only when it is needed.
    from ratefix_services.files.formats.bulk.parquet import ParquetTable

    content = source.whole()
    file = ParquetTable(source, io.BytesIO(content), len(content))
    table, texts = file.whole(MOST_CELLS)
    _check_size(source, 0, table.num_columns, 0)
    if not is_header(table.column_names, chosen):
        raise _no_header(source, [Row(0, table.column_names)])
    columns: list[Sequence[str]] = []
    with file.damage_named():
        for name, column in zip(table.column_names, table.columns, strict=True):
            if name in texts:
                columns.append(list(map(Typed.of, texts[name], _values(column))))
            else:
                columns.append([_typed(nested) for nested in column.to_pylist()])
    lines = list(range(1, len(table) + 1))
    return Book(source.name, table.column_names, lines, columns, faults={}, table=table)


def _values(column: Any) -> list[object]:
    """An Arrow column's values. Times are cut to microseconds, which is all that a `datetime` holds."""
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):
        column = column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
    values: list[object] = column.to_pylist()
    return values
