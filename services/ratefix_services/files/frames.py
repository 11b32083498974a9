"""Presents a caller's DataFrames, Series and records as files, so that they are read by the same rules."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any

from ratefix.arguments import as_day, is_absent
from ratefix.daily_rates import SOFR
from ratefix.errors import RatefixError
from ratefix.events.given import encoded
from ratefix_services.files.entries import Entry
from ratefix_services.files.formats.headings import series_name

# Names of a Series that say nothing of which rate it is.
_ANY_RATE = ("rate", "value", "rate (%)", "percentrate", "0")


def as_files(inputs: Iterable[Any]) -> Iterator[str | Entry]:
    """A mapping, or a Series with no name of its own, is SOFR. A list holds paths, frames or records."""
    for number, given in enumerate(_flat(inputs), 1):
        if isinstance(given, str | os.PathLike):
            yield os.fspath(given)
            continue
        if isinstance(given, Mapping):
            rates = (
                {"type": "rate", "name": SOFR, "date": as_day(day), "value": value}
                for day, value in given.items()
            )
            content = b"\n".join(encoded(each for each in rates if not is_absent(each["value"])))
        elif isinstance(given, io.IOBase):
            content = text.encode() if isinstance(text := given.read(), str) else text
        else:
            content = _as_parquet(given) if _is_frame(given) else b"\n".join(encoded(given))
        yield _entry(f"<input {number}>", content)


def _entry(name: str, content: bytes) -> Entry:
    return Entry(name, len(content), lambda: nullcontext(io.BytesIO(content)))


def _is_frame(given: object) -> bool:
    return hasattr(given, "reset_index")


def _flat(inputs: Iterable[Any]) -> Iterator[Any]:
    for given in inputs:
        given = list(given) if isinstance(given, Iterator) and not isinstance(given, io.IOBase) else given
        is_list = isinstance(given, list | tuple)
        if is_list and all(isinstance(each, str | os.PathLike) or _is_frame(each) for each in given):
            yield from given
        else:
            yield given


def _as_parquet(frame: Any) -> bytes:
    """Parquet keeps each column's type, so a time keeps its zone and a float its digits."""
    import pyarrow
    import pyarrow.parquet

    if frame.ndim == 1:
        name = frame.name
        if name is not None and not series_name(str(name)) and str(name).lower() not in _ANY_RATE:
            raise RatefixError(
                f"a Series is named {name!r}: name it SOFR, or by a benchmark's id or a contract"
            )
        frame = frame.to_frame(name if series_name(str(name)) else SOFR)
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[name or "date" for name in frame.index.names], allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pyarrow.array(column, from_pandas=True))
        except (pyarrow.ArrowException, OverflowError):
            columns.append(
                pyarrow.array([None if is_absent(cell) else str(cell) for cell in column], pyarrow.string())
            )
    content, table = io.BytesIO(), pyarrow.table(columns, list(map(str, frame.columns)))
    pyarrow.parquet.write_table(table, content, compression="none", use_dictionary=False)
    return content.getvalue()
