"""Has Arrow split whole lines of delimited text, where it is sure to do so as Python's `csv` would."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ratefix.events.codec import MAX_RECORD_BYTES
from ratefix_services.files.formats.bulk.slab import Slab, matches


def has_a_row_on_each_line(text: bytes, delimiter: str) -> bool:
    """Whether every quotation mark is around a cell on one line, and every line ends in a line feed."""
    if b'"' not in text and b"\r" not in text:
        return True
    separator = re.escape(delimiter)
    cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"{separator}\r\n]*)'
    return bool(matches(pa.array([text]), rf"(?:{cell}(?:{separator}{cell})*\r?\n)*")[0])


def slab_of(text: bytes, delimiter: str, first_line: int, most_columns: int) -> Slab | None:
    """None unless the lines are UTF-8, within the limits, and all have as many cells."""
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    longest_line = np.diff(ends, prepend=-1).max()
    width = text[: ends[0]].count(delimiter.encode()) + 1
    if longest_line > MAX_RECORD_BYTES or width > most_columns:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, autogenerate_column_names=True
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types={f"f{at}": pa.string() for at in range(most_columns)}),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    return Slab(first_line + np.arange(len(ends)), columns) if len(table) == len(ends) else None
