"""Finds the time from which the feed must be replayed."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import time, timedelta

from confluent_kafka import Consumer, Message, TopicPartition

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.inputs import Clock, Heartbeat
from ratefix.timestamps import CHICAGO, DAY, HOUR, MINUTE, SECOND, instant_at, local_day, parse_instant
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import Extent, extents, reading
from ratefix_services.settings import Settings

_read_time = Reader[Clock | Heartbeat](Clock | Heartbeat).read
_GLOBEX_OPENS = time(17)
# Orders enter the book before the open: for an hour on Sundays, and less on other days.
_PRE_OPEN = HOUR
# Databento replays 24 hours. The rest is for the time that it takes to connect.
_REPLAY_LIMIT = DAY - 5 * MINUTE
_CHUNK = 2000


def session_start(now: int) -> int:
    """The start of a replay that shows every quote of the latest Globex session."""
    today = local_day(now, CHICAGO)
    opened = instant_at(today, _GLOBEX_OPENS, CHICAGO)
    if opened > now:
        opened = instant_at(today - timedelta(days=1), _GLOBEX_OPENS, CHICAGO)
    return max(opened - _PRE_OPEN, now - _REPLAY_LIMIT)


def confirmed_time(settings: Settings, source: str, progress: Callable[[], None]) -> int | None:
    """The last heartbeat of `source` that is in every partition of the ticks topic, or None.

    The search may read the whole topic, so it calls `progress` as it goes.
    """
    found = []
    reader = clients.consumer(settings, enable_partition_eof=True, fetch_wait_max_ms=10)
    with reading(topics.TICKS), closing(reader):
        for extent in extents(settings, topics.TICKS):
            for message in _keyless_backwards(settings, reader, extent, progress):
                if instant := _heartbeat_time(settings, message, source):
                    found.append(instant)
                    break
            else:
                return None
    return min(found)


def _keyless_backwards(
    settings: Settings, reader: Consumer, extent: Extent, progress: Callable[[], None]
) -> Iterator[Message]:
    for end in range(extent.end, extent.start, -_CHUNK):
        progress()
        start = TopicPartition(
            settings.on_broker(extent.topic), extent.partition, max(end - _CHUNK, extent.start)
        )
        keyless = []
        for message in clients.read_to_end(reader, [start], settings.broker_wait_seconds):
            if (message.offset() or 0) >= end:
                break
            if not message.key():
                keyless.append(message)
        yield from reversed(keyless)


def _heartbeat_time(settings: Settings, message: Message, source: str) -> int | None:
    """A heartbeat dated after it was written is passed over, as resuming from it would skip real ticks."""
    with suppress(BadRecord):
        record = _read_time(message.value())
        instant = parse_instant(record.ts)
        appended_at = message.timestamp()[1] * 10**6
        lead = settings.max_clock_lead_seconds * SECOND
        is_ahead = lead and instant > appended_at + lead
        if isinstance(record, Heartbeat) and record.source == source and not is_ahead:
            return instant
    return None
