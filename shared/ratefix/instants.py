"""Instants are integer nanoseconds since the epoch, so that interval edges are exact."""

import re
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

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
# "2024-09-17T12:00" in UTC, or the same with its offset, to an instant.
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
