"""Finds a table's header and its way of writing dates and numbers, and reads its rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, groupby, islice, takewhile
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

import numpy as np

from ratefix.errors import BadRecord, RatefixError, listed, quoted
from ratefix_services.files.formats import cells, shapes
from ratefix_services.files.formats.cells import Style, Unclear
from ratefix_services.files.formats.columns import Choice, ColumnChoices
from ratefix_services.files.formats.headings import (
    FIELD_NAMES,
    REPO_FIELDS,
    Header,
    fields_in,
    recognise,
    series_name,
)
from ratefix_services.files.formats.pieces import InBulk, shared_out
from ratefix_services.files.formats.refusals import no_header
from ratefix_services.files.formats.registry import Layout, Record, blocks_of, layouts
from ratefix_services.files.formats.rows import RowReader
from ratefix_services.files.formats.source import Source
from ratefix_services.files.records import Block

if TYPE_CHECKING:
    from ratefix_services.files.formats.bulk.slab import Slab

HEADER_WITHIN_ROWS = 100
# Day-month order and the decimal mark are judged on this many rows. A later row that disagrees is rejected.
_SAMPLE_ROWS = 20_000

ReadRow = Callable[[int, Sequence[str]], Iterable[Record | BadRecord]]
ReadSlab = Callable[["Slab"], InBulk]


class Row(NamedTuple):
    line: int
    cells: list[str]


Part: TypeAlias = "Row | Slab"
"""A row of a table, or many at once."""


def no_table(source: Source, rows: Iterable[Row] = ()) -> RatefixError:
    first = [row.cells for row in islice(rows, HEADER_WITHIN_ROWS)]
    if len(first) == HEADER_WITHIN_ROWS and not any(texts[1:] for texts in first):
        return source.failure(
            f"none of its first {HEADER_WITHIN_ROWS} rows is a header, or has more than one cell"
        )
    return no_header(source, first)


def filled(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    """Yields the rows that are not empty, with their cells trimmed."""
    for line, raw in rows:
        trimmed = list(map(cells.clean, raw))
        if any(trimmed):
            yield Row(line, trimmed)


def _peek(parts: Iterator[Part], count: int, after: int = -1) -> tuple[list[Row], Iterator[Part]]:
    """The first rows below the line `after`, and all the parts again."""
    taken: list[Part] = []
    rows: list[Row] = []
    for part in parts:
        taken.append(part)
        some = [part] if isinstance(part, Row) else filled(part.rows())
        rows += islice((row for row in some if row.line > after), count - len(rows))
        if len(rows) == count:
            break
    return rows, chain(taken, parts)


def table_blocks(source: Source, rows: Iterator[Part]) -> Iterator[Block]:
    """Reads the one table of a source, or says why it has none."""
    first, rows = _peek(rows, HEADER_WITHIN_ROWS + 1)
    found = find_header(source, first)
    if found is None:
        raise no_table(source, first)
    table = _Table(source, found, rows)
    for are_rows, parts in groupby(table.parts, lambda part: isinstance(part, Row)):
        some: Iterator[Any] = parts
        if are_rows:
            yield from blocks_of(source.name, table.records(some))
        else:
            for slab in some:
                yield from table.blocks(slab)


def find_header(source: Source, first: Sequence[Row]) -> tuple[int, Header] | None:
    """The line and meaning of the header, or None if none of a table's first rows is one."""
    titled: set[str] = set()
    for number, (line, texts) in enumerate(first[:HEADER_WITHIN_ROWS]):
        last_filled = max(column for column, text in enumerate(texts) if text)
        texts = texts[: last_filled + 1]
        keys = {cells.key(text): column for column, text in enumerate(texts)}
        for layout in layouts().values():
            if layout.fits(keys.keys()):
                return line, Header(layout.name, texts, keys, [])
        names = set(filter(None, map(series_name, texts)))
        found = _beside_tickers(source, first, number) if names else None
        if found:
            return found
        chosen = [(choice.name, column) for choice, column in _chosen(source, texts)]
        title = next(iter(titled)) if len(titled) == 1 else None
        if header := recognise(texts, title, chosen):
            return line, header
        titled |= names
    return None


def _chosen(source: Source, texts: Sequence[str]) -> list[tuple[Choice, int]]:
    """A table with a column of symbols or names takes no series from the user, who meant another table."""
    found = source.shared(ColumnChoices).find(source, texts)
    if not found:
        return []
    fields = fields_in(texts, [(choice.name, column) for choice, column in found])
    if "symbol" in fields or "name" in fields:
        return [(choice, column) for choice, column in found if choice.name in FIELD_NAMES]
    return found


def _beside_tickers(source: Source, rows: Sequence[Row], number: int) -> tuple[int, Header] | None:
    """The header that a row of tickers makes with a row of fields, above it or up to two below."""
    line, tickers = rows[number]
    below = list(takewhile(_has_no_date, rows[number + 1 : number + 3]))
    series = [text for text in tickers if series_name(text)]
    # A title such as `Security, SOFRRATE Index` is not above its own column.
    is_title = len(series) == 1 and tickers[0] and not series_name(tickers[0])
    above = rows[number - 1 : number] if number and cells.key(tickers[0]) == "ticker" else []
    for labels in (*above, *reversed(below)):
        is_a_table = fields_in(labels.cells).keys() & {"symbol", "name"} or _chosen(source, labels.cells)
        if is_a_table or (is_title and labels.cells[0] and labels in below):
            continue
        try:
            if header := shapes.in_blocks(tickers, labels.cells):
                return max(line, labels.line), header
        except Unclear as error:
            raise source.failure(str(error), labels.line) from None
    return None


def _has_no_date(row: Row) -> bool:
    return not any(map(cells.looks_like_a_date, row.cells))


def read_table(
    source: Source, found: tuple[int, Header], rows: Iterator[Row]
) -> Iterator[tuple[int, Record]]:
    """Yields each record in the rows below a header, with its line. A bad row is rejected and skipped."""
    table = _Table(source, found, rows)
    yield from table.records(cast(Iterator[Row], table.parts))


class _Table:
    """The body of a table. It finds the style from the first rows, and `parts` then gives all the rows."""

    def __init__(self, source: Source, found: tuple[int, Header], parts: Iterator[Part]) -> None:
        line, header = found
        self._source = source
        self._width = len(header.cells)
        sample, self.parts = _peek(parts, _SAMPLE_ROWS, line)
        # Skip the leading rows that have no digit, such as a row of units.
        self._last_skipped = line
        while sample and not _has_a_digit(sample[0].cells[: self._width]):
            self._last_skipped = sample.pop(0).line
        if not sample:
            source.note(f"{source.name}: the table has no rows")
        try:
            rows = [row.cells for row in sample if not _is_comment(row.cells)]
            self._read, bulk_reader = _readers(source, line, header, rows)
        except Unclear as error:
            raise source.failure(str(error), line) from None
        self._bulk_reader = cache(bulk_reader)

    def records(self, rows: Iterable[Row]) -> Iterator[tuple[int, Record]]:
        width = self._width
        for line, texts in rows:
            if line <= self._last_skipped or _is_comment(texts):
                continue
            try:
                if any(texts[width:]) and texts[width][:1].isdigit():
                    raise BadRecord(
                        "bad_value", "the row has more cells than the header; is a decimal comma unquoted?"
                    )
                texts += [""] * (width - len(texts))
                made = list(self._read(line, texts))
            except BadRecord as error:
                made = [error]
            except Unclear as error:
                raise self._source.failure(str(error), line) from None
            for record in made:
                if isinstance(record, BadRecord):
                    self._source.reject(line, ",".join(texts), record)
                else:
                    yield line, record

    def blocks(self, slab: "Slab") -> Iterator[Block]:
        """Gives the same as `records` would for the slab's rows."""

        def in_bulk(rows: slice) -> InBulk:
            read = self._bulk_reader()
            part = slab[rows]
            if read is None:
                return np.ones(len(part), bool)
            odd = (part.lines <= self._last_skipped) | part.strays(self._width)
            return odd if odd.any() else read(part)

        def plainly(rows: slice) -> Iterator[Block]:
            return blocks_of(self._source.name, self.records(filled(slab[rows].rows())))

        return shared_out(slice(0, len(slab)), in_bulk, plainly)


def _has_a_digit(texts: Sequence[str]) -> bool:
    return any(character.isdigit() for character in "".join(texts))


def _is_comment(texts: Sequence[str]) -> bool:
    return texts[0].startswith(("```", "#")) and not any(texts[1:])


def _readers(
    source: Source, line: int, header: Header, sample: shapes.Rows
) -> tuple[ReadRow, Callable[[], ReadSlab | None]]:
    """The reader of the table's rows, and a function that makes one for its columns, if there can be one."""
    if layout := layouts().get(header.kind):
        return _layout_readers(source, layout, header)
    source.shared(ColumnChoices).use(source, _chosen(source, header.cells))
    if header.kind == "history":
        header = shapes.with_own_dates(header, sample)
    header = shapes.by_times_of_day(header, sample)
    shapes.check_sofr_dates(header, sample)
    _check_columns(source, line, header)
    _note_if_empty(source, header, sample)
    style = _style(source, header, sample)
    reader = RowReader(header, style, source.settings.rulebook.sofr)
    if header.kind == "bars":
        shapes.check_bar_length(reader.stamps_in(sample), style, source.settings.bar_minutes)
    _describe(source, header, style, reader.columns_used())

    def bulk_reader() -> ReadSlab | None:
        from ratefix_services.files.formats.bulk.rows import BulkRowReader

        is_timed = header.kind in ("ticks", "bars", "typed", "repo") and "ts" in header.fields
        return BulkRowReader(source.name, header, style, reader) if is_timed else None

    return lambda _, texts: reader.records(texts), bulk_reader


def _layout_readers(
    source: Source, layout: Layout, header: Header
) -> tuple[ReadRow, Callable[[], ReadSlab | None]]:
    source.describe(table=layout.name)
    read = layout.reader(source)

    def read_row(line: int, texts: Sequence[str]) -> Iterable[Record]:
        return read(line, {name: texts[column] for name, column in header.fields.items()})

    def bulk_reader() -> ReadSlab | None:
        return read.in_bulk(header.fields) if hasattr(read, "in_bulk") else None

    return read_row, bulk_reader


def _check_columns(source: Source, line: int, header: Header) -> None:
    absent = [name for name in REPO_FIELDS if name not in header.fields]
    if header.kind == "repo" and absent:
        hint = f"--column {absent[0]}=HEADING names one"
        raise source.failure(
            f"a table of repo trades also needs the columns {', '.join(absent)}; {hint}", line
        )
    names = [name for name, _ in header.series]
    for name in names:
        if names.count(name) > 1:
            raise source.failure(f"two columns are {name}: choose one with --column {name}=HEADING", line)


def _note_if_empty(source: Source, header: Header, sample: shapes.Rows) -> None:
    """A history with dates and no values gives no record and no reject, so we say why."""
    if header.kind != "history" or not sample:
        return
    if not any(shapes.texts_in(sample, column) for _, column in header.series):
        names = listed([name for name, _ in header.series], 5)
        source.note(f"{source.name}: no value of {names} is in the first {len(sample):,} rows")


def _describe(source: Source, header: Header, style: Style, used: dict[int, str]) -> None:
    unused = [quoted(text) for column, text in enumerate(header.cells) if text and column not in used]
    if unused and header.kind == "history":
        names = listed(list(dict.fromkeys(unused)), 5)
        source.note(f"{source.name}: these columns are no rate of ours, and are left out: {names}")
    meanings = []
    for column, name in sorted(used.items()):
        heading = quoted(header.cells[column]) if header.cells[column] else f"column {column + 1}"
        meanings.append(f"{heading} is {name}")
    source.describe(
        table=header.kind,
        columns=meanings,
        columns_left_out=unused,
        date_order={"dmy": "day first", "mdy": "month first"}.get(style.order or ""),
        zone=(style.zone or "as each time states it") if "ts" in used.values() else None,
    )


def _style(source: Source, header: Header, sample: shapes.Rows) -> Style:
    def column_texts(*fields: str) -> list[str]:
        return [text for name in fields for text in shapes.texts_in(sample, header.fields.get(name))]

    settings = source.settings
    dates = column_texts("date", "ts", "start", "end", "received_at", "value_date")
    for column in set(header.dates.values()):
        dates += shapes.texts_in(sample, column)
    order = settings.date_order or cells.date_order(dates)
    if order is None and "ratetype" in map(cells.key, header.cells):
        order = _order_of_a_fed_download(set(dates))
    mark = cells.MARKS.get(settings.decimal_mark or "")
    mark = mark or cells.decimal_mark(column_texts("price", "vwap", "bid", "ask", "rate"))
    return Style(order, mark, settings.timezone, settings.rate_unit == "fraction")


def _order_of_a_fed_download(texts: set[str]) -> str:
    """Chooses the date order of a New York Fed download in which no date settles it.

    The Fed puts the month first, but a spreadsheet may have swapped day and month. The dates are consecutive,
    so the right order is the one in which they span the fewest days.
    """
    spans = {"mdy": 0}
    for order in ("mdy", "dmy"):
        with suppress(BadRecord, ValueError):
            days = [Style(order).day(text) for text in texts]
            spans[order] = (max(days) - min(days)).days
    return min(spans, key=spans.__getitem__)
