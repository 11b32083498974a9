"""Reads, writes and converts times.

An instant is a whole number of nanoseconds since the epoch, so that the edges of an interval are exact.
`parse_instant` defines how a timestamp is read. `parse_instants` gives the same results for a batch, faster.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ratefix.errors import BadRecord, quoted

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

CHICAGO = ZoneInfo("America/Chicago")
NEW_YORK = ZoneInfo("America/New_York")

# The holiday calendars cover this century, and a fixing looks up to ten years past its own day.
FIRST_DAY = date(2001, 1, 1)
LAST_DAY = date(2089, 12, 31)


def instant_at(day: date, clock_time: time, zone: ZoneInfo) -> int:
    """The instant at which the clocks of `zone` show `clock_time` on `day`."""
    return int(datetime.combine(day, clock_time, zone).timestamp()) * SECOND


def midnight(day: date, zone: ZoneInfo) -> int:
    """The instant at which `day` begins in `zone`."""
    return instant_at(day, time(0), zone)


def local_day(instant: int, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(instant // SECOND, zone).date()


def floor_minute(instant: int) -> int:
    return instant - instant % MINUTE


def format_instant(instant: int) -> str:
    """RFC 3339 in UTC, with only as many decimals as the instant has."""
    seconds, nanos = divmod(instant, SECOND)
    whole = datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return f"{whole}.{nanos:09}".rstrip("0") + "Z" if nanos else whole + "Z"


EARLIEST = midnight(FIRST_DAY, ZoneInfo("UTC"))
LATEST = midnight(LAST_DAY, ZoneInfo("UTC")) + DAY

_RFC3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d):([0-5]\d)(?:\.(\d+))?([Zz]|[+-]\d\d:?[0-5]\d)?", re.ASCII
)
_SECONDS = {f":{second:02}.": second * SECOND for second in range(60)}
_NANOS_PER_DIGIT: list[int] = [10 ** (9 - digits) for digits in range(10)]
_MAX_CACHED_MINUTES = 20_000
# Caches the instant of each minute. A key is like "2024-09-17T12:00", followed by the offset unless it is Z.
_minutes: dict[str, int] = {}


def parse_instant(stamp: str | int) -> int:
    """Reads RFC 3339 with an offset, or nanoseconds. Digits past the ninth decimal are dropped."""
    if isinstance(stamp, int):
        return _within_calendars(stamp, stamp)
    # Nearly every tick is in UTC, has decimals and shares its minute with the tick before.
    minute = _minutes.get(stamp[:16])
    if minute is not None and stamp[-1] == "Z":
        second = _SECONDS.get(stamp[16:20])
        decimals = stamp[20:-1]
        if second is not None and len(decimals) < 10 and decimals.isdigit() and decimals.isascii():
            return minute + second + int(decimals) * _NANOS_PER_DIGIT[len(decimals)]
    return _parse_in_full(stamp)


def _parse_in_full(stamp: str) -> int:
    match = _RFC3339.fullmatch(stamp)
    if match is None:
        raise BadRecord("bad_time", f"time {quoted(stamp)} is not RFC 3339")
    clock_minute, second, decimals, offset = match.groups()
    if offset is None:
        raise BadRecord("bad_time", f"time {quoted(stamp)} has no UTC offset")
    key = clock_minute if offset in "Zz" else clock_minute + offset
    minute = _minutes.get(key)
    if minute is None:
        try:
            moment = datetime.fromisoformat(clock_minute + offset.upper())
        except ValueError:
            raise BadRecord("bad_time", f"time {quoted(stamp)} does not exist") from None
        minute = _within_calendars(int(moment.timestamp()) * SECOND, stamp)
        if len(_minutes) >= _MAX_CACHED_MINUTES:
            _minutes.clear()
        _minutes[key] = minute
    return minute + int(second) * SECOND + (int(decimals[:9].ljust(9, "0")) if decimals else 0)


def _within_calendars(instant: int, stamp: str | int) -> int:
    if EARLIEST <= instant < LATEST:
        return instant
    hint = " (an integer time counts nanoseconds)" if isinstance(stamp, int) else ""
    raise BadRecord("bad_time", f"time {quoted(stamp)} is outside {FIRST_DAY.year} to {LAST_DAY.year}{hint}")


def checked_day(day: date) -> date:
    """Refuses a date that the calendars do not cover."""
    if not FIRST_DAY <= day <= LAST_DAY:
        raise BadRecord("bad_time", f"date {day} is outside {FIRST_DAY.year} to {LAST_DAY.year}")
    return day


Instants = NDArray[np.int64]

# With fewer stamps than this, parsing them one by one is quicker, and spares the import of pyarrow.
_FEW = 200
# In a stamp like "2024-09-17T12:00:01.5Z", the position of the colon before the seconds.
_COLON = 16
_SHORTEST = len("2024-09-17T12:00:01Z")


def instant_or_zero(stamp: str | int | None) -> int:
    try:
        return parse_instant(stamp) if stamp else 0
    except BadRecord:
        return 0


def parse_instants(stamps: Sequence[str | int | None]) -> Instants:
    """Reads a batch of timestamps as `parse_instant` would. A missing or bad stamp gives 0."""
    if len(stamps) < _FEW or not any(stamps):
        return np.array([instant_or_zero(stamp) for stamp in stamps], np.int64)
    instants = _in_bulk(stamps)
    rest = np.flatnonzero(instants == 0)
    instants[rest] = [instant_or_zero(stamps[index]) for index in rest.tolist()]
    return instants


def load_bulk_parser() -> None:
    """Loads Arrow now, which the first large batch would otherwise wait for."""
    parse_instants([format_instant(EARLIEST)] * _FEW)


def _in_bulk(stamps: Sequence[Any]) -> Instants:
    """Reads a batch that is all integers, or the texts of any other. It gives 0 for what it leaves."""
    if type(stamps[0]) is int and set(map(type, stamps)) == {int}:
        with suppress(OverflowError):
            return within_calendars(np.fromiter(stamps, np.int64, len(stamps)))
    try:
        text = "".join(stamps).encode("ascii")
    except (TypeError, UnicodeEncodeError):
        stamps = [stamp if isinstance(stamp, str) and stamp.isascii() else "" for stamp in stamps]
        text = "".join(stamps).encode()
    return parse_joined(text, np.cumsum(np.fromiter(map(len, stamps), np.int64, len(stamps))))


def within_calendars(instants: Instants) -> Instants:
    """Replaces by 0 each instant that the calendars do not cover."""
    return np.where((instants >= EARLIEST) & (instants < LATEST), instants, 0)


def parse_joined(text: bytes, ends: Instants) -> Instants:
    """Has Arrow read stamps that stand end to end in one text. A 0 leaves a stamp to `parse_instant`.

    Arrow also takes a stamp with no seconds or with an offset of hours alone, so it is not shown those. It
    refuses a whole batch for one bad stamp.
    """
    import pyarrow

    edges = np.r_[0, ends]
    characters = np.frombuffer(text + bytes(_SHORTEST), np.uint8)
    starts = edges[:-1]
    usual = (ends - starts >= _SHORTEST) & (characters[starts + _COLON] == ord(":"))
    usual &= (characters[starts] == ord("2")) & (characters[starts + 1] == ord("0"))
    is_utc = characters[ends - 1] == ord("Z")
    usual &= is_utc | ((characters[ends - 3] == ord(":")) & (ends - starts >= _SHORTEST + 5))
    buffers = list(map(pyarrow.py_buffer, (np.packbits(usual, bitorder="little"), edges, characters)))
    column = pyarrow.Array.from_buffers(pyarrow.large_string(), len(ends), buffers)
    try:
        parsed = column.cast(pyarrow.timestamp("ns", "UTC")).buffers()[1]
    except pyarrow.ArrowInvalid:
        return np.zeros(len(ends), np.int64)
    return within_calendars(np.where(usual, np.frombuffer(parsed, np.int64, len(ends)), 0))


def utc_minutes(places: NDArray[np.uint8]) -> Instants:
    """Reads each column of characters as a UTC minute, like "2024-09-17T12:00". A bad column gives 0."""
    # For speed, a run of equal columns is read once.
    firsts = np.flatnonzero(np.r_[True, (places[:, 1:] != places[:, :-1]).any(axis=0)])
    minutes = [
        instant_or_zero(places[:, first].tobytes().decode("latin-1") + ":00.0Z") for first in firsts.tolist()
    ]
    return np.repeat(np.array(minutes, np.int64), np.diff(firsts, append=places.shape[1]))
