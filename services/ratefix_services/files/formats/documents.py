"""JSON: one record a line, an array of records, or an answer of the New York Fed's API."""

import re
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
import orjson

from ratefix.errors import BadRecord
from ratefix.events.codec import MAX_RECORD_BYTES, check_nesting
from ratefix_services.files.formats.registry import Evidence, Format
from ratefix_services.files.formats.source import Source
from ratefix_services.files.formats.tables import Row, filled, table_blocks
from ratefix_services.files.records import Block, JoinedRecords

_A_RECORD = re.compile(rb'(?:^|\r)\s{0,9}\{\s{0,9}"', re.MULTILINE)
_AN_ARRAY = re.compile(rb'\s*\[\s*\{\s*"')
_OWN_TYPES = ("trade", "bust", "quote", "settlement", "rate", "repo", "repo_cancel", "heartbeat", "command")
_OWN_TYPE = re.compile(rb'"type"\s*:\s*"(%b)"' % "|".join(_OWN_TYPES).encode())
_LIST_OF_OBJECTS = re.compile(rb"\[ *\{")
_TYPE = re.compile(rb'"type"\s*:')
_FED_FIELD = re.compile(rb'"effectiveDate"')
_SNIFFED_BYTES = 1 << 17
_FED_ANSWER = re.compile(rb'\s*\{\s*"refRates"')
# The API's fields, under the headings of the New York Fed's own tables.
_FED_FIELDS = {
    "effectiveDate": "Effective Date",
    "type": "Rate Type",
    "percentRate": "Rate (%)",
    **{f"average{days}day": f"{days}-Day Average SOFR" for days in (30, 90, 180)},
    "index": "SOFR Index",
}


def has_json_lines(source: Source) -> bool:
    return bool(_A_RECORD.search(source.head))


def has_own_records(source: Source) -> bool:
    """Whether JSON is to be read as input records. Those with a wrong `type` are then rejected one by one."""
    head = source.head[:_SNIFFED_BYTES].lstrip()
    if head.startswith(b"["):
        return bool(_OWN_TYPE.search(head))
    lines = [line for line in head.splitlines() if line.startswith(b"{") and _TYPE.search(line)]
    if len(lines) == 1 and _LIST_OF_OBJECTS.search(lines[0]):
        # The line may be a whole document around a table, so a `type` further in says nothing.
        return _top_level_type(lines[0]) in _OWN_TYPES
    # The New York Fed's rows have a `type` too, which names the rate.
    return any(_OWN_TYPE.search(line) or not _FED_FIELD.search(line) for line in lines)


def _top_level_type(line: bytes) -> object:
    try:
        return object_in(line).get("type")
    except BadRecord:
        return None


def is_array(source: Source) -> bool:
    return bool(_AN_ARRAY.match(source.head))


def is_fed_answer(source: Source) -> bool:
    return bool(_FED_ANSWER.match(source.head))


def json_lines(source: Source) -> Iterator[Block]:
    first_line = 1
    unfinished = b""
    for chunk in source.chunks():
        text = unfinished + chunk
        held = b""
        if b"\r" in text:
            # A carriage return at the end of a chunk may be the first half of a Windows line end.
            if text.endswith(b"\r"):
                held = b"\r"
            text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        records = JoinedRecords(text[:end])
        # An overlong line is cut, to save memory, at a length that is still rejected as too long.
        unfinished = text[end : end + MAX_RECORD_BYTES + 1] + held
        has_text = np.diff(records.edges) > 1
        if has_text.all():
            yield Block(source.name, range(first_line, first_line + len(records)), records)
        else:
            kept = np.flatnonzero(has_text)
            yield Block(source.name, (first_line + kept).tolist(), records.at(kept))
        first_line += len(records)
    yield Block(source.name, [first_line], [unfinished.removesuffix(b"\r")])


def _document(source: Source, shape: Any) -> Any:
    content = source.whole()
    try:
        check_nesting(content)
        return msgspec.json.decode(content, type=shape)
    except (msgspec.DecodeError, BadRecord, UnicodeDecodeError) as error:
        raise source.failure(str(error)) from None


def parsed(source: Source) -> Any:
    """A whole document of any shape."""
    content = source.whole()
    try:
        check_nesting(content)
        return orjson.loads(content)
    except (orjson.JSONDecodeError, BadRecord) as error:
        raise source.failure(f"it is not JSON: {error}") from None


def object_in(line: bytes) -> dict[str, Any]:
    """Raises BadRecord unless the line is one JSON object, within the limits."""
    if len(line) > MAX_RECORD_BYTES:
        raise BadRecord("too_large", f"the line is over {MAX_RECORD_BYTES >> 10} KiB")
    check_nesting(line)
    try:
        found = orjson.loads(line)
    except orjson.JSONDecodeError as error:
        raise BadRecord("not_json", f"it is not JSON: {error}") from None
    if not isinstance(found, dict):
        raise BadRecord("not_json", "it is not a JSON object")
    return found


def array_records(source: Source) -> Block:
    """Reads a JSON array of records. Each record's number in the array stands in for its line number."""
    records = [bytes(raw).replace(b"\n", b" ") for raw in _document(source, list[msgspec.Raw])]
    return Block(source.name, range(1, len(records) + 1), records)


class _FedAnswer(msgspec.Struct, rename="camel"):
    ref_rates: list[dict[str, Any]]


def fed_rows(source: Source) -> Iterator[Row]:
    """Turns an answer of the New York Fed's API into a table, with the headings of the Fed's downloads."""
    rows = [list(_FED_FIELDS.values())]
    for rate in _document(source, _FedAnswer).ref_rates:
        values = [rate.get(field) for field in _FED_FIELDS]
        rows.append(["" if value is None else str(value) for value in values])
    return filled(enumerate(rows))


FORMATS = [
    Format(
        "the New York Fed's JSON",
        Evidence.OWN_KEYS,
        is_fed_answer,
        lambda source: table_blocks(source, fed_rows(source)),
    ),
    Format(
        "a JSON array of records",
        Evidence.OWN_KEYS,
        lambda source: is_array(source) and has_own_records(source),
        lambda source: [array_records(source)],
    ),
    Format(
        "JSON Lines",
        Evidence.A_LINE,
        lambda source: source.head.lstrip()[:1] == b"{" or has_json_lines(source),
        json_lines,
    ),
]
