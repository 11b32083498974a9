"""An audit trail as one file of JSON Lines, gzipped if its name ends in .gz.

Each line holds one record and the hash of the line before, so a changed or missing line shows. Anyone can
make those hashes anew, so the last line may hold a signed head: the hash of the line before it.
"""

import gzip
import zlib
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from io import BufferedIOBase
from pathlib import Path

import msgspec
from msgspec import Raw, Struct

from ratefix.errors import BadRecord, RatefixError
from ratefix.events.codec import FORMAT, Reader, check_nesting, encode
from ratefix.events.outputs import Position
from ratefix.events.seal import is_intact, seal
from ratefix.events.signatures import ARCHIVE_HEAD, Signer, signer_of
from ratefix_services.audit.trail import Difference, Opening, Record, Trail
from ratefix_services.files.atomic import whole_file

_OPENING = "ratefix.archive.opening"
_END = "ratefix.archive.end"
_MAX_LINE_BYTES = 256 * 1024 * 1024
_GZIP = b"\x1f\x8b"
_NULL = Raw(b"null")
_NO_HEAD = b"{}"


class Line(Struct):
    """`value` is the record's own bytes. Where those are not one line of JSON, `base64` has them."""

    topic: str
    partition: int
    offset: int
    value: Raw
    base64: bytes | None
    previous: str | None
    appended_at: int | None = None
    format: int = FORMAT
    hash: str = ""


class _Head(Struct):
    head: str | None
    hash: str = ""


class _Heading(Struct):
    topic: str


_read_heading = Reader[_Heading](_Heading, _MAX_LINE_BYTES).read
_read_line = msgspec.json.Decoder(Line).decode
_read_raw = msgspec.json.Decoder(Raw).decode


def _open(path: Path) -> BufferedIOBase:
    with path.open("rb") as stream:
        zipped = stream.read(2) == _GZIP
    return gzip.open(path) if zipped else path.open("rb")


def is_archive(name: str) -> bool:
    if not Path(name).is_file():
        return False
    try:
        with _open(Path(name)) as stream:
            # Most files are no archive, and some are one long line. Those are known by their first byte.
            return (
                stream.read(1) == b"{"
                and _read_heading(b"{" + stream.readline(_MAX_LINE_BYTES)).topic == _OPENING
            )
    except (OSError, EOFError, zlib.error, BadRecord):
        return False


class ArchiveWriter:
    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._head: str | None = None
        self._counts: Counter[str] = Counter()

    def add(self, topic: str, value: bytes) -> None:
        """Adds a record that was never on Kafka. Its offset is its number in the topic."""
        self.copy([Record(Position(topic, 0, self._counts[topic]), value)])
        self._counts[topic] += 1

    def copy(self, records: Iterable[Record]) -> None:
        for at, value in records:
            is_json = _is_one_line_of_json(value)
            line = Line(
                at.topic or "",
                at.partition or 0,
                at.offset or 0,
                Raw(value) if is_json else _NULL,
                None if is_json else value,
                self._head,
                at.appended_at,
            )
            raw, self._head = seal(encode(line))
            self._write(raw + b"\n")

    def end(self, signer: Signer | None) -> None:
        if signer:
            head, _ = seal(encode(_Head(self._head)), partial(signer.sign, ARCHIVE_HEAD))
        else:
            head = _NO_HEAD
        self.add(_END, head)


def _is_one_line_of_json(value: bytes) -> bool:
    try:
        check_nesting(value)
        return b"\n" not in value and len(_read_raw(value)) == len(value)
    except (msgspec.DecodeError, BadRecord):
        return False


@contextmanager
def write_archive(path: Path, opening: Opening, signer: Signer | None = None) -> Iterator[ArchiveWriter]:
    with (
        whole_file(path) as file,
        gzip.open(file, "wb", 3) if path.suffix == ".gz" else nullcontext(file) as stream,
    ):
        writer = ArchiveWriter(stream.write)
        writer.add(_OPENING, encode(opening))
        yield writer
        writer.end(signer)


def _head_signer(end: Line, where: str) -> str | None:
    """The key that signed the head in an archive's last line. None if the line has no head."""
    value = bytes(end.value)
    if value == _NO_HEAD:
        return None
    try:
        signer = signer_of(value, ARCHIVE_HEAD)
        head = Reader[_Head](_Head).read(value).head
    except BadRecord as error:
        raise Difference(f"the head in {where} {error}") from None
    if head != end.previous:
        raise Difference(f"the signed head in {where} does not fit: lines have been altered or removed")
    return signer


class ArchiveTrail(Trail):
    """`head_signer` is the key that signed all its lines, if any did. The caller decides on trusting it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not is_archive(str(path)):
            raise RatefixError(f"{path} is not a ratefix archive")
        # The chain is checked first, which also finds the topic of each line.
        self._topic_numbers: dict[str, int] = {}
        self._topic_of_line = array("I")
        self.head_signer: str | None = None
        self._check_chain()
        self.opening = next(self.records(_OPENING)).read(Opening)

    def records(self, topic: str) -> Iterator[Record]:
        wanted = self._topic_numbers.get(topic)
        for (_, raw), number in zip(self._lines(), self._topic_of_line, strict=False):
            if number == wanted:
                line = _read_line(raw)
                value = bytes(line.value) if line.base64 is None else line.base64
                yield Record(
                    Position(topic, line.partition, line.offset, appended_at=line.appended_at), value
                )

    def _check_chain(self) -> None:
        head = None
        topic = None
        for number, raw in self._lines():
            try:
                line = _read_line(raw)
            except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
                raise Difference(f"{self._path}:{number} is damaged: {error}") from None
            where = f"{self._path}:{number}, {Position(line.topic, line.partition, line.offset)},"
            if line.format != FORMAT:
                raise RatefixError(f"{where} has format {line.format}, and this release reads {FORMAT}")
            if not is_intact(raw):
                raise Difference(f"{where} has been altered")
            if line.previous != head:
                raise Difference(f"the line before {where} is missing or has been altered")
            if line.topic == _END:
                self.head_signer = _head_signer(line, f"{self._path}:{number}")
            head = line.hash
            topic = line.topic
            self._topic_of_line.append(self._topic_numbers.setdefault(topic, len(self._topic_numbers)))
        if topic != _END:
            raise Difference(f"{self._path} is cut short")

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        try:
            with _open(self._path) as stream:
                for number, raw in enumerate(iter(lambda: stream.readline(_MAX_LINE_BYTES), b""), 1):
                    yield number, raw.rstrip(b"\r\n")
        except (OSError, EOFError, zlib.error) as error:
            raise Difference(f"{self._path} is damaged: {error}") from None
