"""Shares the rows of a large file between a reader of columns and the plain reader beside it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ratefix_services.files.records import Block

# A large file is read in pieces of about this size.
PIECE_BYTES = 2 << 20
# Fewer rows than this are quicker to read one by one.
FEWEST_ROWS = 256

InBulk = list[Block] | NDArray[np.bool_]
"""The records of some rows or, if any of those are left to the plain reader, a mask that says which."""


def shared_out(
    rows: slice, in_bulk: Callable[[slice], InBulk], plainly: Callable[[slice], Iterable[Block]]
) -> Iterator[Block]:
    """Reads some rows in order: in bulk where a long run of them allows, and plainly where not."""
    if rows.stop - rows.start < FEWEST_ROWS:
        yield from plainly(rows)
        return
    made = in_bulk(rows)
    if isinstance(made, list):
        yield from made
        return
    odd_rows = (rows.start + np.flatnonzero(made)).tolist()
    done = rows.start
    for before, after in pairwise([rows.start - 1, *odd_rows, rows.stop]):
        if after - before > FEWEST_ROWS:
            yield from plainly(slice(done, before + 1))
            yield from shared_out(slice(before + 1, after), in_bulk, plainly)
            done = after
    yield from plainly(slice(done, rows.stop))
