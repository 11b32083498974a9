"""Reads JSON Lines, and a `date,SOFR` CSV, as blocks of input records."""

import codecs
import csv
import io
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import BinaryIO

from ratefix.errors import BadRecord, RatefixError
from ratefix.events.codec import MAX_RECORD_BYTES, encode
from ratefix.events.outputs import Position
from ratefix_services.gateways.records import Block, Refuse

_CHUNK_BYTES = 1 << 20


def read_files(names: Iterable[str], refuse: Refuse) -> Iterator[Block]:
    """The name "-" is standard input."""
    for name in names:
        try:
            with nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb") as stream:
                yield from _read(stream, "<stdin>" if name == "-" else name, refuse)
        except OSError as error:
            raise RatefixError(f"{name}: {error.strerror or error}") from None


def _read(stream: BinaryIO, name: str, refuse: Refuse) -> Iterator[Block]:
    start = stream.read(_CHUNK_BYTES).removeprefix(codecs.BOM_UTF8)
    if start.lstrip().lower().startswith(b"date,"):
        yield _sofr_csv((start + stream.read()).decode(errors="replace"), name, refuse)
    else:
        yield from _json_lines(start, stream, name)


def _json_lines(chunk: bytes, stream: BinaryIO, name: str) -> Iterator[Block]:
    first, unfinished = 1, b""
    while chunk:
        *lines, unfinished = (unfinished + chunk).split(b"\n")
        # Enough of an endless line is kept for it to be refused as too long.
        unfinished = unfinished[: MAX_RECORD_BYTES + 1]
        yield Block(name, range(first, first + len(lines)), lines)
        first += len(lines)
        chunk = stream.read(_CHUNK_BYTES)
    yield Block(name, [first], [unfinished])


def _sofr_csv(text: str, name: str, refuse: Refuse) -> Block:
    rows = csv.reader(io.StringIO(text.lstrip()))
    _, *names = (cell.strip() for cell in next(rows))
    lines, records = [], []
    for row in filter(None, rows):
        if len(row) != len(names) + 1:
            problem = BadRecord("bad_value", f"the row has {len(row)} cells, and the header {len(names) + 1}")
            refuse(Position(file=name, line=rows.line_num), ",".join(row).encode(), problem)
            continue
        for column, value in zip(names, row[1:], strict=True):
            lines.append(rows.line_num)
            records.append(encode({"type": "rate", "name": column, "date": row[0], "value": value.strip()}))
    return Block(name, lines, records)
