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
        else:
            yield _entry(f"<input {number}>", _content_of(given))


def _content_of(given: Any) -> bytes:
    if isinstance(given, Mapping):
        return b"\n".join(encoded(_sofr_records(given)))
    if isinstance(given, io.IOBase):
        content: str | bytes = given.read()
        return content.encode() if isinstance(content, str) else content
    if _is_frame(given):
        return _as_parquet(given)
    return b"\n".join(encoded(given))


def _sofr_records(sofr: Mapping[Any, Any]) -> Iterator[dict[str, Any]]:
    for day, value in sofr.items():
        record = {"type": "rate", "name": SOFR, "date": as_day(day), "value": value}
        if not is_absent(value):
            yield record


def _entry(name: str, content: bytes) -> Entry:
    return Entry(name, len(content), lambda: nullcontext(io.BytesIO(content)))


def _is_frame(given: object) -> bool:
    return hasattr(given, "reset_index")


def _is_path_or_frame(given: object) -> bool:
    return isinstance(given, str | os.PathLike) or _is_frame(given)


def _flat(inputs: Iterable[Any]) -> Iterator[Any]:
    """A list of paths and frames is several inputs. A list of records is one."""
    for given in inputs:
        if isinstance(given, Iterator) and not isinstance(given, io.IOBase):
            given = list(given)
        if isinstance(given, list | tuple) and all(map(_is_path_or_frame, given)):
            yield from given
        else:
            yield given


def _as_parquet(frame: Any) -> bytes:
    """Parquet keeps each column's type, so a time keeps its zone and a float its digits."""
    import pyarrow
    import pyarrow.parquet

    if frame.ndim == 1:
        frame = frame.to_frame(_heading_of_series(frame.name))
    index_is_row_numbers = not any(frame.index.names) and frame.index.dtype.kind in "iu"
    if not index_is_row_numbers:
        frame = frame.reset_index(names=[name or "date" for name in frame.index.names], allow_duplicates=True)
    columns = [_arrow_array(column) for _, column in frame.items()]
    table = pyarrow.table(columns, [str(heading) for heading in frame.columns])
    content = io.BytesIO()
    pyarrow.parquet.write_table(table, content, compression="none", use_dictionary=False)
    return content.getvalue()


def _heading_of_series(name: object) -> object:
    if series_name(str(name)):
        return name
    if name is None or str(name).lower() in _ANY_RATE:
        return SOFR
    raise RatefixError(f"a Series is named {name!r}: name it SOFR, or by a benchmark's id or a contract")


def _arrow_array(column: Any) -> Any:
    """A column that mixes types becomes text."""
    import pyarrow

    try:
        return pyarrow.array(column, from_pandas=True)
    except (pyarrow.ArrowException, OverflowError):
        return pyarrow.array([None if is_absent(cell) else str(cell) for cell in column], pyarrow.string())
