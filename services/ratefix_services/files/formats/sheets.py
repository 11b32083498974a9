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
from functools import cache, partial
from itertools import chain, islice
from typing import Any

from ratefix.errors import BadRecord
from ratefix.events.codec import MAX_RECORD_BYTES
from ratefix_services.files.formats.pieces import PIECE_BYTES
from ratefix_services.files.formats.registry import Evidence, Format, blocks_of
from ratefix_services.files.formats.source import CHUNK_BYTES, FREE_BYTES, Source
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
_MOST_SHEET_ROWS = 1 << 20
# The end of a cell in which a formula has no value after it. A cell that shares another's has `<f si="0"/>`.
_FORMULA_WITH_NO_VALUE = re.compile(
    rb"<(?:/(?:\w+:)?f|(?:\w+:)?f\b[^<>]{0,200}/)>\s*(?:<(?:\w+:)?v ?(?:/|></(?:\w+:)?v)>\s*)?</"
)
# Chunks of a sheet overlap by this much, so that no such end falls between two.
_OVERLAP_BYTES = 1 << 10
MOST_COLUMNS = 1000
DELIMITERS = ",;\t|"
OLD_WORKBOOK = "it is an old XLS workbook, or has a password: save it as XLSX or CSV"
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
    for delimiter in DELIMITERS:
        if find_header(source, first_rows(source, delimiter)):
            return delimiter
    return None


def first_rows(source: Source, delimiter: str) -> list[Row]:
    opening = io.StringIO(source.head[:_SNIFFED_BYTES].decode(errors="replace"), newline="")
    rows = []
    with suppress(csv.Error):
        for row in islice(filled(_csv_rows(opening, delimiter, strict=False)), HEADER_WITHIN_ROWS + 1):
            rows.append(row)
    return rows


def _read_text(source: Source) -> Iterator[Block]:
    delimiter = delimiter_of(source) or ","
    source.describe(delimiter=repr(delimiter))
    if len(source.head) < _LARGE_BYTES:
        return table_blocks(source, text_rows(source, delimiter))
    return table_blocks(source, _text_parts(source, delimiter))


def _text_parts(source: Source, delimiter: str) -> Iterator[Part]:
    """Gives the same rows as `text_rows`, as slabs where it can. The header is never in one."""
    from ratefix_services.files.formats.bulk.text import has_a_row_on_each_line, slab_of

    chunks = source.chunks()
    text = b""
    line = 1
    while True:
        text = _topped_up(text, chunks)
        end = text.rfind(b"\n", 0, _OPENING_BYTES if line == 1 else PIECE_BYTES) + 1
        piece = text[:end]
        if not piece or not has_a_row_on_each_line(piece, delimiter):
            break
        slab = slab_of(piece, delimiter, line, MOST_COLUMNS) if line > 1 else None
        if slab:
            yield slab
            line += len(slab)
        else:
            yield from text_rows(replace(source, head=piece, rest=iter(())), delimiter, line)
            line += piece.count(b"\n")
        text = text[end:]
    yield from text_rows(replace(source, head=text, rest=chunks), delimiter, line)


def _topped_up(text: bytes, chunks: Iterator[bytes]) -> bytes:
    """Adds chunks to the text until it is as long as a piece, or there are no more."""
    while len(text) < PIECE_BYTES:
        chunk = next(chunks, None)
        if chunk is None:
            break
        text += chunk
    return text


def likeliest_delimiter(source: Source) -> str:
    """The commonest delimiter at the start of a text. It serves to show the headings of an unknown table."""
    opening = source.head[:4096].decode("latin-1")
    return max(DELIMITERS, key=opening.count)


def _refuse_text(source: Source) -> list[Block]:
    if source.head.strip() or any(chunk.strip() for chunk in source.rest):
        raise no_table(source, first_rows(source, likeliest_delimiter(source)))
    source.reject(1, "", BadRecord("not_json", "the file is empty"))
    return []


def text_rows(source: Source, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    return filled(rows_of_lines(source, text_lines(source, first_line), delimiter, first_line))


def text_lines(source: Source, first_line: int = 1) -> Iterator[str]:
    """Refuses the file at a line that is longer than a record may be."""
    read_line = partial(source.text().readline, MAX_RECORD_BYTES + 1)
    for number, line in enumerate(iter(read_line, ""), first_line):
        if len(line) > MAX_RECORD_BYTES:
            raise source.failure(f"the line is over {MAX_RECORD_BYTES >> 10} KiB", number)
        yield line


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
    """As `workbook_sheets`, but with the empty rows. `read` turns each of openpyxl's cells into text."""
    content = source.whole()
    _check_archive(source, content)
    with ExitStack() as stack:
        with _damage_named(source):
            workbook = stack.enter_context(_opened(content, values=True))

        @cache
        def with_formulas() -> Any:
            """The workbook with formulas in place of values, or None if every formula has its value."""
            if not _has_uncalculated_formula(content):
                return None
            return stack.enter_context(_opened(content, values=False))

        for number, sheet in enumerate(workbook.worksheets):
            yield sheet.title, _sheet_rows(source, _cells(sheet, number, with_formulas), read)


def _check_archive(source: Source, content: bytes) -> None:
    with _damage_named(source), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
    size = sum(member.file_size for member in members)
    limit = min(max(FREE_BYTES, source.settings.max_unpack_ratio * len(content)), MAX_WORKBOOK_BYTES)
    if size > limit:
        raise source.failure(f"it unpacks to {size >> 20} MiB, and its limit is {limit >> 20} MiB")
    if not any(member.filename.startswith("xl/") for member in members):
        raise source.failure("it is a zip file and no XLSX workbook, and a zip must be given by its own name")


def _opened(content: bytes, values: bool) -> "closing[Any]":
    # openpyxl is slow to import, so it is loaded only when a workbook is read.
    import openpyxl

    return closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values))


def _has_uncalculated_formula(content: bytes) -> bool:
    """Searches the sheets' XML, which is many times quicker than having openpyxl read them again."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            with archive.open(name) as sheet:
                text = b""
                while chunk := sheet.read(CHUNK_BYTES):
                    text = text[-_OVERLAP_BYTES:] + chunk
                    if _FORMULA_WITH_NO_VALUE.search(text):
                        return True
    return False


def _cells(sheet: Any, number: int, with_formulas: Callable[[], Any]) -> Iterator[Sequence[Any]]:
    """Each row's cells. A formula that has no value stands as its own text, and so is not empty.

    A program that writes a formula seldom stores its value. openpyxl then shows a blank cell, as it does for
    one that has only a style. So we look for formulas from the first blank cell on, and not before.
    """
    formula_rows = None
    for rows_before, cells in enumerate(_rows_of(sheet)):
        if formula_rows is None and any(map(_is_blank, cells)) and with_formulas() is not None:
            formula_rows = islice(_rows_of(with_formulas().worksheets[number]), rows_before, None)
        if formula_rows is None:
            yield cells
        else:
            pairs = zip(cells, next(formula_rows), strict=True)
            yield [formula if _is_blank(cell) else cell for cell, formula in pairs]


def _rows_of(sheet: Any) -> Iterator[Sequence[Any]]:
    # The size that a sheet states is often wrong.
    sheet.reset_dimensions()
    yield from sheet.iter_rows()


def _is_blank(cell: Any) -> bool:
    """Whether the file has this cell, but no value for it. A cell that only fills a gap has no `row`."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _sheet_rows(source: Source, cells: Iterator[Sequence[Any]], read: Callable[[Any], str]) -> Iterator[Row]:
    # Rows with no cells are skipped, but only up to the limit, as a file may claim a row far beyond it.
    rows = ((line, row) for line, row in enumerate(cells, 1) if row or line > _MOST_SHEET_ROWS)
    while True:
        # The caller's own errors are no damage, so nothing is yielded inside this block.
        with _damage_named(source):
            found = next(rows, None)
            if found is None:
                return
            line, row = found
            texts = list(map(read, row[:MOST_COLUMNS]))
        if line > _MOST_SHEET_ROWS:
            raise source.failure("a sheet has more rows than a workbook can")
        yield Row(line, texts)


def cell_text(cell: Any) -> str:
    """A cell's value as a user would type it. A float keeps the 15 digits that a spreadsheet shows."""
    value = cell.value
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    number = Decimal(value if isinstance(value, int) else f"{value:.15g}")
    if _shows_percent(cell.number_format or ""):
        return f"{number.scaleb(2):f}%"
    # 1.234 is written as 1.2340, so that its point cannot be taken for a thousands separator.
    return f"{number:f}0" if number.as_tuple().exponent == -3 else f"{number:f}"


def _shows_percent(number_format: str) -> bool:
    """A percent sign multiplies by 100, unless it is in quotes or follows a backslash."""
    unquoted = re.sub(r'"[^"]*"', "", number_format)
    return bool(re.search(r"(?<!\\)%", unquoted))


def _read_workbook(source: Source) -> Iterator[Block]:
    passed_over: dict[str, list[Row]] = {}
    any_table = False
    for title, rows in workbook_sheets(source):
        sheet = replace(source, name=f"{source.name}[{title}]")
        first = list(islice(rows, HEADER_WITHIN_ROWS + 1))
        if found := find_header(sheet, first):
            any_table = True
            yield from blocks_of(sheet.name, read_table(sheet, found, chain(first, rows)))
        else:
            passed_over[title] = first
    if not any_table:
        longest: list[Row] = max(passed_over.values(), key=len, default=[])
        raise no_table(source, longest)
    if passed_over:
        source.note(f"{source.name}: sheets with no known table are left out: {', '.join(passed_over)}")


def _refuse_old_workbook(source: Source) -> list[Block]:
    raise source.failure(OLD_WORKBOOK)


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
