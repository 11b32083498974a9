"""Parquet files, as tables."""

import tempfile
from collections.abc import Iterator

from ratefix_services.files.formats.registry import Evidence, Format
from ratefix_services.files.formats.source import FREE_BYTES, Source
from ratefix_services.files.formats.tables import Part, filled, table_blocks


def _parts(source: Source) -> Iterator[Part]:
    """The column names as row 0, and then the rows."""
    from ratefix_services.files.formats.bulk.parquet import ParquetTable

    # Parquet is read from its end, which a pipe or a compressed file does not allow.
    with tempfile.SpooledTemporaryFile(FREE_BYTES) as copy:
        for chunk in source.chunks():
            copy.write(chunk)
        table = ParquetTable(source, copy, copy.tell())
        # pandas gives this name to an index that has none.
        headings = ["" if name.startswith("__index_level") else name for name in table.names]
        yield from filled([(0, headings)])
        yield from table.slabs()


FORMATS = [
    Format(
        "Parquet",
        Evidence.MAGIC_BYTES,
        lambda source: source.head.startswith(b"PAR1"),
        lambda source: table_blocks(source.with_plain_numbers(), _parts(source)),
    )
]
