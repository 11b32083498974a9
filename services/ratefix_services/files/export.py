"""Fixings as the rows of an export, in CSV, XLSX, Parquet or JSON Lines."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from ratefix.events.outputs import Fixing, read_fixing
from ratefix.family.quality_words import grounds_of, grounds_text
from ratefix_services.files.atomic import whole_file
from ratefix_services.files.writers import Formatted, Workbook, csv_row, inert, is_number, write_parquet
from ratefix_services.settings import BadSettings

# Each column, and its width in a sheet.
_WIDTHS = {
    "benchmark": 24,
    "date": 12,
    "value": 14,
    "revision": 9,
    "status": 13,
    "published_at": 22,
    "reason": 40,
    "settings": 14,
    "warning": 40,
    "index_volume": 18,
    "initial_volume": 18,
    "uncertainty_bp": 15,
    "rests_on": 24,
}
COLUMNS = tuple(_WIDTHS)
_VOLUMES = ("index_volume", "initial_volume")
FORMATS = ("csv", "xlsx", "jsonl", "parquet")
_PARQUET_ROWS = 50_000

Write = Callable[[bytes], object]


def field_of(fixing: Fixing, name: str) -> object:
    if name == "rests_on":
        return grounds_of(fixing)
    return fixing.detail.get(name) if name in _VOLUMES else getattr(fixing, name)


def _text_of(fixing: Fixing, name: str) -> str | None:
    if name == "rests_on":
        return grounds_text(grounds_of(fixing)) or None
    value = field_of(fixing, name)
    return None if value is None else str(value)


def _on_one_line(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def row(fixing: Fixing) -> list[str]:
    """A fixing's cells, each on one line. They are inert already, so CSV and XLSX show the same text."""
    return [inert(_on_one_line(_text_of(fixing, name) or "")) for name in COLUMNS]


def csv_text(fixings: Iterable[Fixing]) -> str:
    return csv_row(COLUMNS) + "".join(csv_row(row(fixing)) for fixing in fixings)


def format_of(path: Path, given: str | None) -> str:
    """The format to write: `given`, or else the one that the file name implies. Standard output gets CSV."""
    if given:
        form = given
    elif str(path) == "-":
        form = "csv"
    else:
        form = path.suffix.lower().removeprefix(".").replace("ndjson", "jsonl")
    if form not in FORMATS:
        raise BadSettings(f"{path}: the name must end in .csv, .xlsx, .jsonl or .parquet")
    return form


def output_stream(path: Path) -> AbstractContextManager[IO[bytes]]:
    """A file that appears whole or not at all, or standard output for the path "-"."""
    return nullcontext(sys.stdout.buffer) if str(path) == "-" else whole_file(path)


@contextmanager
def exporter(path: Path, form: str) -> Iterator[Write]:
    """Gives a function that writes one fixing record to the export. The path "-" is standard output."""
    with output_stream(path) as stream:
        if form == "jsonl":
            yield lambda raw: stream.write(raw + b"\n")
        elif form == "csv":
            stream.write(csv_row(COLUMNS).encode())
            yield lambda raw: stream.write(csv_row(row(read_fixing(raw))).encode())
        elif form == "parquet":
            records: list[bytes] = []
            yield records.append
            schema = _arrow_schema()
            write_parquet(schema, _arrow_tables(records, schema), stream)
        else:
            workbook = Workbook(lambda number: f"fixings {number}", COLUMNS, list(_WIDTHS.values()))
            yield lambda raw: workbook.add(_sheet_row(read_fixing(raw)))
            workbook.save(stream)
        stream.flush()


def _sheet_row(fixing: Fixing) -> list[object]:
    texts = dict(zip(COLUMNS, row(fixing), strict=True))
    cells: dict[str, object] = {**texts, "date": fixing.date, "revision": fixing.revision}
    for name in _VOLUMES:
        if texts[name].isascii() and texts[name].isdigit():
            cells[name] = int(texts[name])
    if is_number(texts["uncertainty_bp"]):
        cells["uncertainty_bp"] = Formatted(fixing.uncertainty_bp, "0.00")
    if is_number(fixing.value):
        places = len(fixing.value.partition(".")[2])
        cells["value"] = Formatted(float(fixing.value), "0." + "0" * places)
    return list(cells.values())


def _arrow_schema() -> Any:
    # pyarrow is slow to import, so it is loaded only when it is needed.
    import pyarrow

    types = {
        "date": pyarrow.date32(),
        "value": pyarrow.decimal128(38, 15),
        "revision": pyarrow.int64(),
        "published_at": pyarrow.timestamp("ns", "UTC"),
        **dict.fromkeys(_VOLUMES, pyarrow.int64()),
        "uncertainty_bp": pyarrow.float64(),
    }
    return pyarrow.schema({name: types.get(name, pyarrow.string()) for name in COLUMNS})


def _arrow_tables(records: list[bytes], schema: Any) -> Iterator[Any]:
    """Each column is cast from text, so a value is an exact decimal."""
    import pyarrow

    for start in range(0, len(records), _PARQUET_ROWS):
        fixings = [read_fixing(raw) for raw in records[start : start + _PARQUET_ROWS]]
        columns = []
        for name in COLUMNS:
            texts = [_text_of(fixing, name) for fixing in fixings]
            columns.append(pyarrow.array(texts, pyarrow.string()))
        yield pyarrow.table(columns, COLUMNS).cast(schema)
