"""Many rows of a table, held as Arrow columns."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ratefix.errors import RatefixError
from ratefix_services.files.formats.cells import clean

T = TypeVar("T")
Column = Any
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_ROWS_AT_ONCE = 1024


class Slab:
    """`lines` has each row's line in its file. A column is text, or a type that Arrow can write so."""

    def __init__(self, lines: Integers, columns: Sequence[Column]) -> None:
        self.lines = lines
        self.columns = columns

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice) -> "Slab":
        return Slab(self.lines[rows], [column[rows] for column in self.columns])

    def at(self, rows: Integers) -> "Slab":
        return Slab(self.lines[rows], [column.take(rows) for column in self.columns])

    def strays(self, width: int) -> Mask:
        """Which rows have too few cells for a header of this width, or a cell straight after its last."""
        if len(self.columns) <= width:
            return np.full(len(self), len(self.columns) < width)
        return as_numpy(pc.not_equal(as_text(self.columns[width]), ""))

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and cells, for the plain reader."""
        for start in range(0, len(self), _ROWS_AT_ONCE):
            part = self[start : start + _ROWS_AT_ONCE]
            cells = zip(*(as_text(column).to_pylist() for column in part.columns), strict=True)
            yield from zip(part.lines.tolist(), map(list, cells), strict=True)


def as_text(column: Column) -> Column:
    """A time keeps its offset if it has one, and a float gets the fewest digits that give it back."""
    return column.cast(pa.string()).fill_null("")


def matches(column: Column, pattern: str) -> Mask:
    return as_numpy(pc.match_substring_regex(column, f"^(?:{pattern})$"))


def as_numpy(column: Column) -> NDArray[Any]:
    found: NDArray[Any] = column.to_numpy(zero_copy_only=False)
    return found


def distinct(column: Column) -> tuple[list[str], Integers]:
    """The different cells of a column as text, and each row's index among them."""
    coded = pc.dictionary_encode(column, null_encoding="encode")
    return as_text(coded.dictionary).to_pylist(), as_numpy(coded.indices).astype(np.int64)


def kinds(*columns: NDArray[Any]) -> tuple[Integers, Integers]:
    """Numbers the combinations of some integer columns. It gives each row's, and the first row of each."""
    # Each column is one digit of a row's code, in the base of that column's range.
    codes = np.zeros(len(columns[0]), np.int64)
    count = 1
    for column in columns:
        low = int(column.min())
        base = int(column.max()) - low + 1
        if base > len(codes):
            column, base = _renumbered(column)
            low = 0
        if count * base >= 2**62:
            codes, count = _renumbered(codes)
        codes = codes * base + (column.astype(np.int64) - low)
        count *= base
    codes, count = _renumbered(codes)
    # Arrow numbers the values in the order in which it meets them.
    return codes, np.searchsorted(np.maximum.accumulate(codes), np.arange(count))


def _renumbered(column: NDArray[Any]) -> tuple[Integers, int]:
    coded = pc.dictionary_encode(pa.array(column))
    return as_numpy(coded.indices).astype(np.int64), len(coded.dictionary)


def remembered(read: Callable[[str], T]) -> Callable[[str], T | None]:
    """A plain reader of cells, made to read each text once. It gives None for a cell that it refuses."""

    @lru_cache(maxsize=1 << 14)
    def read_once(text: str) -> T | None:
        try:
            return read(clean(text))
        except RatefixError:
            return None

    return lambda text: read_once(text) if len(text) < 200 else None
