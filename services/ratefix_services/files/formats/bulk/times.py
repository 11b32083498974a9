"""Reads a column of times as `Style.instant` does, and writes one as `format_instant` does."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ratefix.timestamps import MINUTE, format_instant, within_calendars
from ratefix_services.files.formats.bulk.slab import (
    Column,
    Integers,
    as_numpy,
    as_text,
    distinct,
    kinds,
    matches,
    remembered,
)
from ratefix_services.files.formats.cells import Style

_RFC3339 = r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,9})?(Z|[+-]\d\d:?[0-5]\d)"
_COUNT = r"[1-3]\d{9}(\d{3}){0,3}"
_AROUND_THE_SECONDS = (
    r"^(?P<minute>[^:]+:\d\d):(?P<second>[0-5]\d)(?:\.(?P<part>\d{1,9}))?(?P<rest>(?:[ A-Za-z+-].*)?)$"
)
_IN_UTC = pa.timestamp("ns", "UTC")


class TimeReader:
    def __init__(self, style: Style) -> None:
        self._read = remembered(style.instant)

    def instants(self, column: Column) -> Integers:
        """A 0 stands for a cell that is left to the plain reader."""
        if pa.types.is_timestamp(column.type) and column.type.tz:
            with suppress(pa.ArrowInvalid):
                return _instants(column.cast(_IN_UTC))
        text = as_text(column)
        instants = np.zeros(len(text), np.int64)
        # The quicker ways first. Each is tried on the cells that are left.
        for read in (_as_rfc3339, _as_count, self._by_minute):
            left = np.flatnonzero(instants == 0)
            if left.size:
                instants[left] = read(text if len(left) == len(text) else text.take(left))
        return instants

    def _by_minute(self, text: Column) -> Integers:
        """The plain reader reads each minute once, in whatever style, and the seconds are added to it."""
        minute, second, part, rest = map(as_text, pc.extract_regex(text, _AROUND_THE_SECONDS).flatten())
        texts, codes = distinct(pc.binary_join_element_wise(minute, rest, ":00"))
        starts = np.array([self._read(start) or 0 for start in texts], np.int64)[codes]
        # Two digits of seconds and nine of their fraction make a count of nanoseconds.
        digits = pc.binary_join_element_wise(second, part, "")
        nanos = _integers(pc.utf8_rpad(digits, 11, "0"))
        return np.where(starts > 0, starts + nanos, 0)


def _integers(column: Column) -> Integers:
    return as_numpy(column.cast(pa.int64()).fill_null(0))


def _instants(column: Column) -> Integers:
    return within_calendars(_integers(column))


def _as_rfc3339(text: Column) -> Integers:
    is_usual = matches(text, _RFC3339)
    if not is_usual.all():
        text = pc.if_else(is_usual, text, None)
    try:
        return _instants(text.cast(_IN_UTC))
    except pa.ArrowInvalid:
        return np.zeros(len(text), np.int64)


def _as_count(text: Column) -> Integers:
    """Seconds, milliseconds, microseconds or nanoseconds since the epoch."""
    counts = pc.if_else(matches(text, _COUNT), text, "0")
    return _instants(pc.utf8_rpad(counts, 19, "0"))


def format_instants(instants: Integers) -> Column:
    """`format_instant` writes each minute once, and the seconds are added to it."""
    minutes = instants // MINUTE
    codes, firsts = kinds(minutes)
    starts = [format_instant(minute * MINUTE).removesuffix("00Z") for minute in minutes[firsts].tolist()]
    # A leading 1 keeps the zero of 05.25 seconds: 105250000000, then 105.250000000, 105.25 and 05.25.
    seconds = pa.array(instants % MINUTE + 10**11).cast(pa.string())
    seconds = pc.binary_replace_slice(seconds, 3, 3, ".")
    seconds = pc.ascii_rtrim(pc.ascii_rtrim(seconds, "0"), ".")
    seconds = pc.binary_replace_slice(seconds, 0, 1, "")
    return pc.binary_join_element_wise(pa.array(starts).take(codes), seconds, "Z", "")
