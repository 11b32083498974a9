"""JSON in and out, with the limits that every input record must keep."""

import re
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, Generic, TypeVar, cast

import msgspec

from ratefix.errors import BadRecord, LaterFormat

FORMAT = 1
MAX_RECORD_BYTES = 64 * 1024
MAX_NESTING = 32

# A record this short cannot nest deeply enough to trouble the decoder, and nearly all are this short.
_SHORT_BYTES = 512

T = TypeVar("T")

encode: Callable[[Any], bytes] = msgspec.json.Encoder().encode

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Reader(Generic[T]):
    """Decodes records of one type, or says why not. A decimal may be a JSON number or a string."""

    def __init__(self, record_type: Any, max_bytes: int = MAX_RECORD_BYTES) -> None:
        self._decode: Callable[[bytes], T] = msgspec.json.Decoder(record_type, strict=False).decode
        self._max_bytes = max_bytes

    def read(self, raw: bytes | None) -> T:
        if not raw:
            raise BadRecord("not_json", "the record is empty")
        if len(raw) > _SHORT_BYTES:
            self._check_limits(raw)
        try:
            return self._decode(raw)
        except msgspec.ValidationError as error:
            raise _invalid(str(error)) from None
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            hint = "; JSON has no NaN or Infinity" if b"NaN" in raw or b"Infinity" in raw else ""
            cause = str(error).removeprefix("JSON is malformed: ")
            raise BadRecord("not_json", f"not JSON: {cause}{hint}") from None

    def read_many(self, records: Sequence[bytes | None]) -> list[T | None]:
        """None stands for a record that is bad or long, about which `read` can say more."""
        raws = cast(Sequence[bytes], records)
        if not all(records) or max(map(len, raws), default=0) > _SHORT_BYTES:
            raws = [raw if raw and len(raw) <= _SHORT_BYTES else b"" for raw in records]
        decoded: list[T | None] = []
        # For speed, one call decodes up to the next bad record. `rest` then goes on from the one after it.
        rest = iter(raws)
        while len(decoded) < len(raws):
            try:
                decoded.extend(map(self._decode, rest))
            except (msgspec.DecodeError, UnicodeDecodeError):
                decoded.append(None)
        return decoded

    def _check_limits(self, raw: bytes) -> None:
        if len(raw) > self._max_bytes:
            raise BadRecord("too_large", f"the record is over {self._max_bytes // 1024} KiB")
        check_nesting(raw)


class _Format(msgspec.Struct):
    format: int = FORMAT


_read_format = Reader[_Format](_Format, max_bytes=2**31).read


class VersionedReader(Reader[T]):
    """Reads records that have a `format`, and tells one of a later release from one that is only bad."""

    def read(self, raw: bytes | None) -> T:
        try:
            record = super().read(raw)
        except BadRecord as error:
            if error.reason not in ("not_json", "too_deep"):
                _check_format(raw)
            raise
        if cast(_Format, record).format > FORMAT:
            _check_format(raw)
        return record


def _check_format(raw: bytes | None) -> None:
    try:
        found = _read_format(raw).format
    except BadRecord:
        return
    if found > FORMAT:
        raise LaterFormat(f"the record has format {found}, and this release reads {FORMAT}")


def check_nesting(raw: bytes) -> None:
    if raw.count(b"[") + raw.count(b"{") <= MAX_NESTING:
        return
    brackets = _STRING.sub(b"", raw).translate(None, _NOT_BRACKETS)
    if max(accumulate(1 if byte in b"[{" else -1 for byte in brackets), default=0) > MAX_NESTING:
        raise BadRecord("too_deep", f"the record nests more than {MAX_NESTING} levels deep")


def _invalid(complaint: str) -> BadRecord:
    problem, _, path = complaint.partition(" - at `$.")
    field = path.rstrip("`")
    problem = problem[:160]
    if problem.startswith("Object missing required field"):
        return BadRecord("missing_field", "missing field" + problem.partition("field")[2])
    if field == "type":
        return BadRecord("unknown_type", f"this topic takes no record of that type: {problem}")
    if not field:
        return BadRecord("not_json", f"not a JSON object: {problem}")
    return BadRecord("bad_value", f"bad `{field}`: {problem}")
