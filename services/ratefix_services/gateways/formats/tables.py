"""Finds a table's header and its way of writing dates and numbers, and reads its rows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from ratefix.errors import BadRecord, listed, quoted
from ratefix_services.gateways.formats import cells
from ratefix_services.gateways.formats.cells import Style, Unclear
from ratefix_services.gateways.formats.databento import Databento
from ratefix_services.gateways.formats.headings import REPO_FIELDS, Header, recognise, series_name
from ratefix_services.gateways.formats.rows import Record, RowReader
from ratefix_services.gateways.formats.source import Source

HEADER_WITHIN_ROWS = 100
# Day-month order and the decimal mark are judged on this many rows. A later row that disagrees is rejected.
_SAMPLE_ROWS = 20_000
_NEEDS = "a header with a date and a rate such as SOFR, or the fields of ticks, settlements or repo trades"


class Row(NamedTuple):
    line: int
    cells: list[str]


def no_table(source: Source) -> Exception:
    return source.failure(
        f"it is not JSON Lines or DBN, and none of its first {HEADER_WITHIN_ROWS} rows is {_NEEDS}"
    )


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Yields the rows that are not empty, with their cells trimmed."""
    for line, raw in rows:
        if any(trimmed := list(map(cells.clean, raw))):
            yield Row(line, trimmed)


def find_header(rows: Iterator[Row]) -> tuple[int, Header] | None:
    """Consumes rows up to and including the header, and returns its line and meaning.

    Returns None if none of the first 100 rows is a header.
    """
    titled: set[str] = set()
    for line, texts in islice(rows, HEADER_WITHIN_ROWS):
        while not texts[-1]:
            texts.pop()
        if header := recognise(texts, next(iter(titled)) if len(titled) == 1 else None):
            return line, header
        titled.update(filter(None, map(series_name, texts)))
    return None


def read_table(
    source: Source, found: tuple[int, Header], rows: Iterator[Row], databento: Databento
) -> Iterator[tuple[int, Record]]:
    """Yields each record in the rows below a header, with its line. A bad row is rejected and skipped."""
    (line, header), width = found, len(found[1].cells)
    _check_columns(source, line, header)
    sample = list(islice(rows, _SAMPLE_ROWS))
    # Skip the leading rows that have no digit, such as a row of units or Bloomberg's second row of headings.
    while sample and not any(character.isdigit() for character in "".join(sample[0].cells[:width])):
        del sample[0]
    if not sample:
        source.note(f"{source.name}: the table has no rows")
    try:
        reader = RowReader(header, _style(source, header, [row.cells for row in sample]))
        for line, texts in chain(sample, rows):
            try:
                if texts[0].startswith(("```", "#")) and not any(texts[1:]):
                    continue
                if any(texts[width:]) and texts[width][:1].isdigit():
                    raise BadRecord(
                        "bad_value", "the row has more cells than the header; is a decimal comma unquoted?"
                    )
                texts += [""] * (width - len(texts))
                made: Iterable[Record | BadRecord]
                if header.kind == "databento":
                    made = list(
                        databento.from_row(
                            source, line, {name: texts[at] for name, at in header.fields.items()}
                        )
                    )
                else:
                    made = list(reader.records(texts))
            except BadRecord as error:
                made = [error]
            for each in made:
                if isinstance(each, BadRecord):
                    source.reject(line, ",".join(texts), each)
                else:
                    yield line, each
    except Unclear as error:
        raise source.failure(str(error), line) from None


def _check_columns(source: Source, line: int, header: Header) -> None:
    if header.kind == "repo" and (absent := [name for name in REPO_FIELDS if name not in header.fields]):
        raise source.failure(f"a table of repo trades also needs the columns {', '.join(absent)}", line)
    names = [name for name, _ in header.series]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise source.failure(f"two columns are {twice}", line)
    if header.kind == "history":
        if sum(cells.key(text) in ("date", "dates") for text in header.cells) > 1:
            raise source.failure("it has several date columns: save each with its own rates as a file", line)
        used = {header.fields["date"], *(column for _, column in header.series)}
        if unknown := [
            quoted(text) for column, text in enumerate(header.cells) if text and column not in used
        ]:
            source.note(
                f"{source.name}: these columns are no rate of ours, and are left out: {listed(unknown, 5)}"
            )


def _style(source: Source, header: Header, sample: Sequence[Sequence[str]]) -> Style:
    def column_texts(*fields: str) -> list[str]:
        columns = [header.fields[field] for field in fields if field in header.fields]
        return [row[column] for row in sample for column in columns if column < len(row)]

    settings, dates = source.settings, column_texts("date", "ts", "start", "end", "received_at")
    order = settings.date_order or cells.date_order(dates)
    if order is None and "ratetype" in map(cells.key, header.cells):
        order = _order_of_a_fed_download(set(dates))
    mark = cells.MARKS.get(settings.decimal_mark or "")
    mark = mark or cells.decimal_mark(column_texts("price", "bid", "ask", "rate"))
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
