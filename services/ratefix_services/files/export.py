"""Fixings as CSV, XLSX, Parquet or JSON Lines, with no text that a spreadsheet could take for a formula."""

import csv
import io
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from ratefix.events.outputs import Fixing, read_fixing
from ratefix_services.files.atomic import whole_file
from ratefix_services.settings import BadSettings

COLUMNS = (
    "benchmark",
    "date",
    "value",
    "revision",
    "status",
    "published_at",
    "reason",
    "settings",
    "warning",
    "index_volume",
    "initial_volume",
)
_VOLUMES = ("index_volume", "initial_volume")
FORMATS = ("csv", "xlsx", "jsonl", "parquet")
_SHEET_ROWS, _PARQUET_ROWS = 1_048_575, 50_000

Write = Callable[[bytes], object]


def inert(text: str) -> str:
    """Puts a cell's text on one line, after an apostrophe if a spreadsheet would take it for a formula."""
    text = text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text


def is_number(text: str) -> bool:
    return text.isascii() and text.removeprefix("-").replace(".", "", 1).isdigit()


def field_of(fixing: Fixing, name: str) -> object:
    return fixing.detail.get(name) if name in _VOLUMES else getattr(fixing, name)


def row(fixing: Fixing) -> list[str]:
    values = {name: field_of(fixing, name) for name in COLUMNS}
    cells = {name: "" if value is None else str(value) for name, value in values.items()}
    return [text if name == "value" and is_number(text) else inert(text) for name, text in cells.items()]


def _csv_writer(text: IO[str]) -> Any:
    # Every cell is quoted, so that a spreadsheet which splits on semicolons finds no formula inside a reason.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(COLUMNS)
    return writer


def csv_text(fixings: Iterable[Fixing]) -> str:
    text = io.StringIO()
    _csv_writer(text).writerows(map(row, fixings))
    return text.getvalue()


def format_of(path: Path, given: str | None) -> str:
    """The format to write: `given`, or else the one that the file name implies. Standard output gets CSV."""
    form = given or (
        "csv" if str(path) == "-" else path.suffix.lower().removeprefix(".").replace("ndjson", "jsonl")
    )
    if form not in FORMATS:
        raise BadSettings(f"{path}: the name must end in .csv, .xlsx, .jsonl or .parquet")
    return form


@contextmanager
def exporter(path: Path, form: str) -> Iterator[Write]:
    """Gives a function that writes one fixing record to the export. The path "-" is standard output."""
    with nullcontext(sys.stdout.buffer) if str(path) == "-" else whole_file(path) as stream:
        if form == "jsonl":
            yield lambda raw: stream.write(raw + b"\n")
        elif form == "csv":
            text = io.TextIOWrapper(stream, "utf-8", newline="")
            writer = _csv_writer(text)
            yield lambda raw: writer.writerow(row(read_fixing(raw)))
            text.detach()
        elif form == "parquet":
            fixings: list[bytes] = []
            yield fixings.append
            _write_parquet(fixings, stream)
        else:
            workbook = _Workbook()
            yield lambda raw: workbook.add(read_fixing(raw))
            workbook.save(stream)


def _write_parquet(records: list[bytes], stream: IO[bytes]) -> None:
    """Values are exact decimals, and text needs no apostrophe, as each column has a type."""
    # pyarrow is slow to import, so it is loaded only when it is needed.
    import pyarrow
    import pyarrow.parquet

    types = dict.fromkeys(COLUMNS, pyarrow.string()) | dict.fromkeys(("revision", *_VOLUMES), pyarrow.int64())
    types |= {
        "date": pyarrow.date32(),
        "value": pyarrow.decimal128(38, 15),
        "published_at": pyarrow.timestamp("ns", "UTC"),
    }
    schema = pyarrow.schema(types)
    with pyarrow.parquet.ParquetWriter(stream, schema) as writer:
        for start in range(0, len(records), _PARQUET_ROWS):
            fixings = [read_fixing(raw) for raw in records[start : start + _PARQUET_ROWS]]
            texts = (
                [None if (value := field_of(each, name)) is None else str(value) for each in fixings]
                for name in COLUMNS
            )
            writer.write_table(
                pyarrow.table([pyarrow.array(each, pyarrow.string()) for each in texts], COLUMNS).cast(schema)
            )


class _Workbook:
    """An XLSX export, which starts a new sheet whenever one reaches Excel's limit on rows."""

    def __init__(self) -> None:
        # openpyxl is slow to import, so it is loaded only when a workbook is written.
        import openpyxl

        self._book, self._cell, self._rows = (
            openpyxl.Workbook(write_only=True),
            openpyxl.cell.WriteOnlyCell,
            0,
        )
        self._add_sheet()

    def _add_sheet(self) -> None:
        self._sheet: Any = self._book.create_sheet(f"fixings {self._rows // _SHEET_ROWS + 1}")
        self._sheet.freeze_panes = "A2"
        for letter, width in zip("ABCDEFGHIJK", (24, 12, 14, 9, 13, 22, 40, 14, 40, 18, 18), strict=True):
            self._sheet.column_dimensions[letter].width = width
        self._sheet.append(COLUMNS)

    def add(self, fixing: Fixing) -> None:
        if self._rows and self._rows % _SHEET_ROWS == 0:
            self._add_sheet()
        self._rows += 1
        cells: dict[str, Any] = dict(
            zip(COLUMNS, row(fixing), strict=True), date=fixing.date, revision=fixing.revision
        )
        cells |= {
            name: int(cells[name]) for name in _VOLUMES if cells[name].isascii() and cells[name].isdigit()
        }
        if is_number(fixing.value):
            cells["value"] = self._cell(self._sheet, float(fixing.value))
            cells["value"].number_format = "0." + "0" * len(fixing.value.partition(".")[2])
        self._sheet.append(list(cells.values()))

    def save(self, stream: IO[bytes]) -> None:
        self._book.save(stream)
