"""Parquet files, as tables."""

import io
from collections.abc import Iterator
from typing import Any

from ratefix.events.codec import MAX_RECORD_BYTES
from ratefix_services.gateways.formats.registry import Evidence, Format
from ratefix_services.gateways.formats.sheets import MOST_COLUMNS
from ratefix_services.gateways.formats.source import Source
from ratefix_services.gateways.formats.tables import Row, filled, table_blocks

_BATCH_ROWS = 1024


def _rows(source: Source) -> Iterator[Row]:
    """The column names, and then each row with its number."""
    # pyarrow is slow to import, so it is loaded only when it is needed.
    import pyarrow
    import pyarrow.parquet

    content = source.whole()
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        names = [each.name for each in file.schema_arrow if not pyarrow.types.is_nested(each.type)][
            :MOST_COLUMNS
        ]
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        # A run of equal cells takes almost no room in the file, so each cell counts as at least a byte.
        size = max(sum(group.total_byte_size for group in groups), file.metadata.num_rows * len(names))
        source.check_unpacked(size, len(content))
        yield Row(0, ["" if name.startswith("__index_level") else name for name in names])
        line, size = 1, 0
        for batch in file.iter_batches(_BATCH_ROWS, columns=names):
            columns = list(map(_as_text, batch.columns))
            source.check_unpacked(size := size + sum(each.nbytes for each in columns) // 4, len(content))
            for line, texts in enumerate(zip(*(each.to_pylist() for each in columns), strict=True), line):  # noqa: B020
                if sum(map(len, texts)) > MAX_RECORD_BYTES:
                    raise source.failure(f"the row is over {MAX_RECORD_BYTES >> 10} KiB", line)
                yield Row(line, list(texts))
            line += 1
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise source.failure(f"the Parquet file is damaged: {' '.join(str(error).split())[:200]}") from None


def _as_text(column: Any) -> Any:
    """A time keeps its offset if it has one, and a float gets the fewest digits that give it back."""
    return column.cast("string").fill_null("")


FORMATS = [
    Format(
        "Parquet",
        Evidence.MAGIC_BYTES,
        lambda source: source.head.startswith(b"PAR1"),
        lambda source: table_blocks(source.with_plain_numbers(), filled(_rows(source))),
    )
]
