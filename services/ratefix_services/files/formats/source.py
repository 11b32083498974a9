"""A file that is being read: unpacked, and with its text encoding found."""

import codecs
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from ratefix.errors import BadRecord, RatefixError
from ratefix.events.outputs import Position
from ratefix_services.files.records import Refuse
from ratefix_services.settings import Settings

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHUNK_BYTES = 1 << 20
# A file may always unpack to this much, whatever the ratio.
FREE_BYTES = 8 << 20
MOST_LAYERS = 2
# A workbook or a JSON document has to be in memory whole.
MAX_DOCUMENT_BYTES = 256 << 20
UNPACKING_ERRORS = (
    EOFError,
    zlib.error,
    gzip.BadGzipFile,
    zstd.ZstdError,
    zipfile.BadZipFile,
    lzma.LZMAError,
)

_PACKERS: dict[bytes, Callable[[io.BufferedReader], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    b"\x28\xb5\x2f\xfd": zstd.ZstdFile,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Decodes bytes that are not valid UTF-8 as Windows-1252.

    Every value used in a calculation is ASCII, so a wrong guess can only garble a note or an id.
    """
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ratefix-windows", _as_windows_text)


class _Pipe(io.RawIOBase):
    """Presents an iterator of byte chunks as a readable stream."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        return count


def as_stream(chunks: Iterator[bytes]) -> io.BufferedReader:
    return io.BufferedReader(_Pipe(chunks))


T = TypeVar("T")


class Reading:
    """What the files of one run share. `facts` says, for each file or sheet, how it was read."""

    def __init__(self) -> None:
        self.facts: dict[str, dict[str, Any]] = {}
        self._states: dict[type, Any] = {}

    def shared(self, kind: type[T]) -> T:
        """The run's one instance of a format's own class."""
        if kind not in self._states:
            self._states[kind] = kind()
        found: T = self._states[kind]
        return found

    def last_records(self) -> Iterator[tuple[str, int, dict[str, Any]]]:
        """The records that a format has held back until every file was read, with their files and lines."""
        for state in self._states.values():
            if hasattr(state, "last_records"):
                yield from state.last_records()


@dataclass
class Source:
    """The unpacked content of one input file, with the means to report problems in it.

    `head` is the start of the content, from which the format is recognised, and `rest` yields what follows.
    `refuse` is called for each bad record, and `note` with each message for the user.
    """

    name: str
    settings: Settings
    refuse: Refuse
    note: Callable[[str], None]
    head: bytes
    rest: Iterator[bytes]
    reading: Reading = field(default_factory=Reading)

    def shared(self, kind: type[T]) -> T:
        return self.reading.shared(kind)

    def describe(self, **facts: object) -> None:
        """Records how this source is read, for `ratefix inspect`."""
        self.reading.facts.setdefault(self.name, {}).update(
            {key: fact for key, fact in facts.items() if fact}
        )

    def with_plain_numbers(self) -> "Source":
        """This source, for a format whose numbers are typed and have no separators of thousands."""
        return replace(
            self,
            settings=self.settings.model_copy(update={"decimal_mark": self.settings.decimal_mark or "point"}),
        )

    def check_unpacked(self, size: int, packed: int) -> None:
        if size > max(FREE_BYTES, self.settings.max_unpack_ratio * packed):
            raise self.failure(
                f"it unpacks to over {self.settings.max_unpack_ratio} times its size, past max_unpack_ratio"
            )

    def chunks(self) -> Iterator[bytes]:
        return chain([self.head], self.rest)

    def whole(self) -> bytes:
        """Reads all the content, which can then be read again."""
        content = bytearray()
        for chunk in self.chunks():
            content += chunk
            if len(content) > MAX_DOCUMENT_BYTES:
                raise self.failure(
                    f"a file that is read whole may have at most {MAX_DOCUMENT_BYTES >> 20} MiB"
                )
        self.head = bytes(content)
        return self.head

    def as_utf8(self) -> None:
        """Converts UTF-16 or UTF-32 content to UTF-8, and drops any byte-order mark.

        The encoding is known from the mark or, for UTF-16 without a mark, from its zero bytes.
        """
        encoding = next((name for mark, name in _MARKS if self.head.startswith(mark)), None)
        for name, zeros in (("utf-16-le", self.head[1:200:2]), ("utf-16-be", self.head[:200:2])):
            if not encoding and len(zeros) > 3 and zeros.count(0) > 0.9 * len(zeros):
                encoding = name
        if encoding:
            self.rest = (text.encode() for text in codecs.iterdecode(self.chunks(), encoding, "replace"))
            self.head = next(self.rest, b"")
        self.head = self.head.removeprefix(codecs.BOM_UTF8)

    def text(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(as_stream(self.chunks()), "utf-8", "ratefix-windows", newline="")

    def failure(self, cause: str, line: int | None = None) -> RatefixError:
        return RatefixError(f"{self.name}:{line}: {cause}" if line else f"{self.name}: {cause}")

    def reject(self, line: int, raw: str, error: BadRecord) -> None:
        self.refuse(Position(file=self.name, line=line), raw.encode(errors="replace"), error)


def unpacked(
    stream: io.BufferedIOBase, name: str, ratio: int, count: Callable[[int], None]
) -> tuple[bytes, Iterator[bytes]]:
    """Undoes any gzip or zstd compression, and returns the first chunk and an iterator over the rest.

    Content that unpacks to over 8 MiB and over `ratio` times its packed size raises RatefixError. `count` is
    called with the size of each read from `stream`.
    """
    packed = 0

    def from_file(size: int) -> bytes:
        nonlocal packed
        chunk = stream.read(size)
        packed += len(chunk)
        count(len(chunk))
        return chunk

    def limited(unpacker: io.BufferedIOBase) -> Iterator[bytes]:
        total = 0
        for chunk in iter(partial(unpacker.read, CHUNK_BYTES), b""):
            total += len(chunk)
            if total > max(FREE_BYTES, ratio * packed):
                raise RatefixError(
                    f"{name}: it unpacks to over {ratio} times its size, the limit of max_unpack_ratio"
                )
            yield chunk

    head = from_file(4)
    if not head.startswith(tuple(_PACKERS)):
        return head + from_file(CHUNK_BYTES), iter(partial(from_file, CHUNK_BYTES), b"")
    # Reads are small, so that `packed` counts little more than the bytes that have really been unpacked.
    rest: Iterator[bytes] = iter(partial(from_file, 8192), b"")
    for _ in range(MOST_LAYERS + 1):
        packer = next((packer for magic, packer in _PACKERS.items() if head.startswith(magic)), None)
        if packer is None:
            return head, rest
        rest = limited(packer(as_stream(chain([head], rest))))
        head = next(rest, b"")
    raise RatefixError(f"{name}: it is compressed more than {MOST_LAYERS} times over")
