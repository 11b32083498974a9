"""Turns a caller's records, which may hold the values of numpy or pandas, into input records."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

from msgspec import Struct

from ratefix.arguments import as_day, is_absent
from ratefix.errors import BadRecord, RatefixError, quoted
from ratefix.events.codec import encode

_DAYS = ("date", "start", "end")


def encoded(records: Any, default_type: str | None = None) -> Iterator[bytes]:
    """Takes mappings, records of `events.inputs`, or a DataFrame. An error gives the record's number."""
    if hasattr(records, "columns") and hasattr(records, "to_dict"):
        records = [
            dict(zip(records.columns, row, strict=True))
            for row in zip(*(records[name].array for name in records.columns), strict=True)
        ]
    if isinstance(records, str | bytes | Mapping) or not isinstance(records, Iterable):
        raise RatefixError(
            f"the records must be a list of mappings or a DataFrame, and are a {type(records).__name__}"
        )
    for number, given in enumerate(records, 1):
        try:
            if isinstance(given, Mapping):
                fields = {name: _plain(name, value) for name, value in given.items()}
                if default_type and not fields.get("type"):
                    fields["type"] = default_type
                given = fields
            elif not isinstance(given, Struct):
                raise RatefixError(f"{quoted(given)} is not a mapping")
            yield encode(given)
        except (RatefixError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise BadRecord("bad_value", f"record {number}: {error}") from None


def _plain(name: str, value: Any) -> object:
    if is_absent(value):
        return None
    if name in _DAYS:
        return as_day(value, name)
    if isinstance(value, datetime):
        return value.isoformat()
    if type(value).__module__ != "numpy":
        return value
    # A time from numpy has no zone, and is refused for that. A float of 32 bits is read as it prints.
    kind = value.dtype.kind
    if kind == "M":
        return str(value)
    if kind == "f":
        return float(str(value))
    return value.item()
