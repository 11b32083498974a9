"""Sorts records into buckets through a temporary file, so that memory does not grow with the input."""

import tempfile
from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple


class Slot(NamedTuple):
    """The key of a bucket: the minute in which its records are sent, and where they go."""

    minute: int
    topic: str
    to_all_partitions: bool = False


class Bucket(NamedTuple):
    """Records, each with a number that says where it came from.

    A line feed ends a record, so several can be added as one item. They are read back one by one.
    """

    records: list[bytes]
    sources: "array[int]"


class Spool:
    """Collects records in buckets in memory, and moves them to the temporary file at each flush."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the spool
        self._open: dict[Slot, Bucket] = {}
        # For each slot, the offset, size and record count of each of its pieces. One flat array of these
        # triples takes far less memory than a tuple for each.
        self._pieces: dict[Slot, array[int]] = defaultdict(lambda: array("q"))

    def bucket(self, slot: Slot) -> Bucket:
        """The slot's bucket in memory. The caller may append to it until the next flush."""
        if slot not in self._open:
            self._open[slot] = Bucket([], array("q"))
        return self._open[slot]

    def flush(self) -> None:
        for slot, (records, sources) in self._open.items():
            offset = self._file.tell()
            size = self._file.write(b"\n".join(records))
            self._file.write(sources.tobytes())
            self._pieces[slot].extend((offset, size, len(sources)))
        self._open.clear()

    def slots(self) -> list[Slot]:
        self.flush()
        return sorted(self._pieces)

    def read(self, slot: Slot) -> Iterator[Bucket]:
        """A slot's records, in the order in which they were added."""
        pieces = self._pieces[slot]
        for offset, size, count in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
            self._file.seek(offset)
            records = self._file.read(size).split(b"\n")
            sources = array("q")
            sources.frombytes(self._file.read(count * sources.itemsize))
            yield Bucket(records, sources)

    def close(self) -> None:
        self._file.close()
