"""Reads a Parquet file as slabs, within the limits on size."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ratefix.events.codec import MAX_RECORD_BYTES
from ratefix_services.files.formats.bulk.slab import Column, Slab, as_numpy, as_text
from ratefix_services.files.formats.pieces import PIECE_BYTES
from ratefix_services.files.formats.sheets import MOST_COLUMNS
from ratefix_services.files.formats.source import CHUNK_BYTES, Source

# The size of the cells is known only once they are unpacked, so few are unpacked at a time.
_BATCH_ROWS = 1024
_SLAB_BATCHES = 40


class ParquetTable:
    def __init__(self, source: Source, content: IO[bytes], size: int) -> None:
        self._source = source
        self._size = size
        with self.damage_named():
            self._file = pyarrow.parquet.ParquetFile(content, buffer_size=CHUNK_BYTES, pre_buffer=False)
            names = [field.name for field in self._file.schema_arrow if not pa.types.is_nested(field.type)]
            self.names = names[:MOST_COLUMNS]
            metadata = self._file.metadata
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            stated_bytes = sum(group.total_byte_size for group in groups)
            # A run of equal cells takes almost no room in the file, so each cell counts as at least a byte.
            cells = metadata.num_rows * len(self.names)
            source.check_unpacked(max(stated_bytes, cells), size)

    def slabs(self) -> Iterator[Slab]:
        line = 1
        unpacked = 0
        with self.damage_named():
            for table in self._tables():
                columns = [_kept_or_as_text(column.combine_chunks()) for column in table.columns]
                lengths = np.zeros(len(table), np.int64)
                for column in columns:
                    if pa.types.is_string(column.type):
                        lengths += as_numpy(pc.binary_length(column))
                unpacked += int(lengths.sum()) // 4
                self._source.check_unpacked(unpacked, self._size)
                too_long = np.flatnonzero(lengths > MAX_RECORD_BYTES)
                if too_long.size:
                    cause = f"the row is over {MAX_RECORD_BYTES >> 10} KiB"
                    raise self._source.failure(cause, line + int(too_long[0]))
                yield Slab(line + np.arange(len(table)), columns)
                line += len(table)

    def whole(self, most_cells: int) -> tuple[Any, dict[str, list[str]]]:
        """The file as one Arrow table, and by name the text of each column that is not nested."""
        if self._file.metadata.num_rows * self._file.metadata.num_columns > most_cells:
            raise self._source.failure(f"it may have {most_cells:,} cells at most: split it")
        texts: dict[str, list[str]] = {name: [] for name in self.names}
        if len(texts) < len(self.names):
            raise self._source.failure("two of its columns have one name")
        for slab in self.slabs():
            for name, column in zip(self.names, slab.columns, strict=True):
                texts[name] += as_text(column).to_pylist()
        with self.damage_named():
            return self._file.read(), texts

    def _tables(self) -> Iterator[Any]:
        if not self.names:
            return
        batches = []
        size = 0
        for batch in self._file.iter_batches(_BATCH_ROWS, columns=self.names, use_threads=False):
            batches.append(batch)
            size += batch.get_total_buffer_size()
            if size >= PIECE_BYTES or len(batches) == _SLAB_BATCHES:
                yield pa.Table.from_batches(batches)
                batches = []
                size = 0
        if batches:
            yield pa.Table.from_batches(batches)

    @contextmanager
    def damage_named(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            cause = " ".join(str(error).split())[:200]
            raise self._source.failure(f"the Parquet file is damaged: {cause}") from None


def _kept_or_as_text(column: Column) -> Column:
    """Numbers and times are made text only when they have to be. Any error in doing so is raised here."""
    if pa.types.is_timestamp(column.type):
        as_text(pa.array(pc.min_max(column).values(), column.type))
        return column
    if pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64()):
        return column
    text = as_text(column)
    text.validate(full=True)
    return text
