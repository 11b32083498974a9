"""The rows of delimited text and of workbooks."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import datetime, time
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from typing import Any

from ratefix.errors import BadRecord
from ratefix.events.codec import MAX_RECORD_BYTES
from ratefix_services.files.formats.pieces import PIECE_BYTES
from ratefix_services.files.formats.registry import Evidence, Format, blocks_of
from ratefix_services.files.formats.source import FREE_BYTES, Source
from ratefix_services.files.formats.tables import (
    HEADER_WITHIN_ROWS,
    Part,
    Row,
    filled,
    find_header,
    no_table,
    read_table,
    table_blocks,
)
from ratefix_services.files.records import Block

MAX_WORKBOOK_BYTES = 1 << 30
_NO_VALUE = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
MOST_COLUMNS = 1000
DELIMITERS = ",;\t|"
_SNIFFED_BYTES = 1 << 17
# A smaller text is read in less time than pyarrow takes to import.
_LARGE_BYTES = 1 << 19
_OPENING_BYTES = 1 << 15


def _csv_rows(
    lines: Iterable[str], delimiter: str, strict: bool = True, first_line: int = 1
) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    start = first_line
    try:
        for texts in reader:
            yield Row(start, texts[:MOST_COLUMNS])
            start = reader.line_num + first_line
    except csv.Error as error:
        raise csv.Error(start, str(error)) from None


def delimiter_of(source: Source) -> str | None:
    """Finds the delimiter that gives the text a recognised header, or returns None if there is none."""
    return next((each for each in DELIMITERS if find_header(source, first_rows(source, each))), None)


def first_rows(source: Source, delimiter: str) -> list[Row]:
    start, rows = source.head[:_SNIFFED_BYTES].decode(errors="replace"), []
    with suppress(csv.Error):
        for row in islice(
            filled(_csv_rows(io.StringIO(start, newline=""), delimiter, strict=False)), HEADER_WITHIN_ROWS + 1
        ):
            rows.append(row)
    return rows


def _read_text(source: Source) -> Iterator[Block]:
    delimiter = delimiter_of(source) or ","
    source.describe(delimiter=repr(delimiter))
    is_small = len(source.head) < _LARGE_BYTES
    return table_blocks(source, (text_rows if is_small else _text_parts)(source, delimiter))


def _text_parts(source: Source, delimiter: str) -> Iterator[Part]:
    """Gives the same rows as `text_rows`, as slabs where it can. The header is never in one."""
    from ratefix_services.files.formats.bulk.text import has_a_row_on_each_line, slab_of

    chunks, text, line = source.chunks(), b"", 1
    while True:
        while len(text) < PIECE_BYTES and (chunk := next(chunks, None)) is not None:
            text += chunk
        end = text.rfind(b"\n", 0, _OPENING_BYTES if line == 1 else PIECE_BYTES) + 1
        if not end or not has_a_row_on_each_line(piece := text[:end], delimiter):
            break
        if line > 1 and (slab := slab_of(piece, delimiter, line, MOST_COLUMNS)):
            yield slab
            line += len(slab)
        else:
            yield from text_rows(replace(source, head=piece, rest=iter(())), delimiter, line)
            line += piece.count(b"\n")
        text = text[end:]
    yield from text_rows(replace(source, head=text, rest=chunks), delimiter, line)


def _refuse_text(source: Source) -> list[Block]:
    if source.head.strip() or any(chunk.strip() for chunk in source.rest):
        raise no_table(
            source, first_rows(source, max(DELIMITERS, key=source.head[:4096].decode("latin-1").count))
        )
    source.reject(1, "", BadRecord("not_json", "the file is empty"))
    return []


def text_rows(source: Source, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    def lines() -> Iterator[str]:
        for number, line in enumerate(
            iter(partial(source.text().readline, MAX_RECORD_BYTES + 1), ""), first_line
        ):
            if len(line) > MAX_RECORD_BYTES:
                raise source.failure(f"the line is over {MAX_RECORD_BYTES >> 10} KiB", number)
            yield line

    return filled(rows_of_lines(source, lines(), delimiter, first_line))


def rows_of_lines(source: Source, lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """Gives the empty rows too, and leaves each cell as it is."""
    try:
        yield from _csv_rows(lines, delimiter, first_line=first_line)
    except csv.Error as error:
        raise source.failure(
            f"a quotation mark is out of place or never closed: {error.args[1]}", error.args[0]
        ) from None


@contextmanager
def _damage_named(source: Source) -> Iterator[None]:
    """Reports any error from reading a workbook as damage to that file, and silences openpyxl's warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    # openpyxl lets through whatever its zip and XML parsers raise.
    except Exception as error:
        raise source.failure(f"the workbook is damaged: {str(error)[:200] or type(error).__name__}") from None


def workbook_sheets(source: Source) -> Iterator[tuple[str, Iterator[Row]]]:
    """Yields the title and rows of each sheet of an XLSX workbook, unless it would unpack too large."""
    return ((title, filled(rows)) for title, rows in raw_sheets(source, cell_text))


def raw_sheets(source: Source, read: Callable[[Any], str]) -> Iterator[tuple[str, Iterator[Row]]]:
    """`read` is given each of openpyxl's cells."""
    # openpyxl is slow to import, so it is loaded only when a workbook is read.
    import openpyxl

    content = source.whole()
    with _damage_named(source), zipfile.ZipFile(io.BytesIO(content)) as archive:
        size, names = sum(each.file_size for each in archive.infolist()), archive.namelist()
    if size > (
        limit := min(max(FREE_BYTES, source.settings.max_unpack_ratio * len(content)), MAX_WORKBOOK_BYTES)
    ):
        raise source.failure(f"it unpacks to {size >> 20} MiB, and its limit is {limit >> 20} MiB")
    if not any(name.startswith("xl/") for name in names):
        raise source.failure("it is a zip file and no XLSX workbook, and a zip must be given by its own name")
    with ExitStack() as stack:
        with _damage_named(source):
            workbooks = [
                stack.enter_context(
                    closing(openpyxl.load_workbook(io.BytesIO(content), True, data_only=values))
                )
                for values in ([True, False] if _has_uncalculated_formula(content) else [True])
            ]
        for sheets in zip(*(each.worksheets for each in workbooks), strict=True):
            yield sheets[0].title, _sheet_rows(source, _cells(*sheets), read)


def _has_uncalculated_formula(content: bytes) -> bool:
    """A program that writes a formula seldom stores its value, and openpyxl then shows an empty cell."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        return any(_NO_VALUE.search(archive.read(name)) for name in sheets)


def _cells(sheet: Any, with_formulas: Any = None) -> Iterator[Sequence[Any]]:
    """Each row's cells. A formula that has no value stands as its own text, and so is not empty."""
    # The size that a sheet states is often wrong.
    sheet.reset_dimensions()
    if with_formulas is None:
        yield from sheet.iter_rows()
        return
    with_formulas.reset_dimensions()
    for cells, formulas in zip(sheet.iter_rows(), with_formulas.iter_rows(), strict=True):
        yield [
            formula if cell.value is None and cell.data_type == "n" else cell
            for cell, formula in zip(cells, formulas, strict=True)
        ]


def _sheet_rows(source: Source, cells: Iterator[Sequence[Any]], read: Callable[[Any], str]) -> Iterator[Row]:
    rows = enumerate(cells, 1)
    while True:
        with _damage_named(source):
            line, row = next(((line, row) for line, row in rows if row or line > 1 << 20), (0, ()))
            texts = list(map(read, row[:MOST_COLUMNS]))
        if line > 1 << 20:
            raise source.failure("a sheet has more rows than a workbook can")
        if not line:
            return
        yield Row(line, texts)


def cell_text(cell: Any) -> str:
    """A cell's value as a user would type it. A float keeps the 15 digits that a spreadsheet shows."""
    value = cell.value
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    number = Decimal(value if isinstance(value, int) else f"{value:.15g}")
    if re.search(r"(?<!\\)%", re.sub(r'"[^"]*"', "", cell.number_format or "")):
        return f"{number.scaleb(2):f}%"
    # 1.234 is written as 1.2340, so that its point cannot be taken for a thousands separator.
    return f"{number:f}0" if number.as_tuple().exponent == -3 else f"{number:f}"


def _read_workbook(source: Source) -> Iterator[Block]:
    passed_over: dict[str, list[Row]] = {}
    any_table = False
    for title, rows in workbook_sheets(source):
        sheet, first = (
            replace(source, name=f"{source.name}[{title}]"),
            list(islice(rows, HEADER_WITHIN_ROWS + 1)),
        )
        if found := find_header(sheet, first):
            any_table = True
            yield from blocks_of(sheet.name, read_table(sheet, found, chain(first, rows)))
        else:
            passed_over[title] = first
    if not any_table:
        raise no_table(source, max([[], *passed_over.values()], key=lambda rows: len(rows)))
    if passed_over:
        source.note(f"{source.name}: sheets with no known table are left out: {', '.join(passed_over)}")


def _refuse_old_workbook(source: Source) -> list[Block]:
    raise source.failure("it is an old XLS workbook, or has a password: save it as XLSX or CSV")


FORMATS = [
    Format(
        "XLSX", Evidence.MAGIC_BYTES, lambda source: source.head.startswith(b"PK\x03\x04"), _read_workbook
    ),
    Format(
        "XLS",
        Evidence.MAGIC_BYTES,
        lambda source: source.head.startswith(b"\xd0\xcf\x11\xe0"),
        _refuse_old_workbook,
    ),
    Format(
        "delimited text",
        Evidence.A_HEADER,
        lambda source: source.head.lstrip()[:1] != b"{" and delimiter_of(source),
        _read_text,
    ),
    Format("unknown", Evidence.NONE, lambda _: True, _refuse_text),
]
