"""Writes the verified part of a trail as an archive."""

import datetime
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import islice
from pathlib import Path

from msgspec import Raw, Struct

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import Reader, encode
from ratefix.events.inputs import Clock, Heartbeat
from ratefix.events.signatures import Signer
from ratefix.timestamps import HOUR, LATEST, instant_or_zero, parse_instant
from ratefix_services.audit.archive import write_archive
from ratefix_services.audit.period import LEAD, Period, time_range
from ratefix_services.audit.replayer import Replayer
from ratefix_services.audit.trail import Opening, Record, Trail
from ratefix_services.audit.verify import Verified

_read_time = Reader[Clock | Heartbeat](Clock | Heartbeat).read


def export(
    trail: Trail,
    path: Path,
    first: date | None,
    last: date | None,
    found: Verified,
    inputs: bool,
    signer: Signer | None = None,
) -> None:
    """Writes the verified part of a trail, with the state that it starts from."""
    replayer = Replayer(trail)
    journal = trail.records(topics.JOURNAL)
    for record in islice(journal, found.lead_entries):
        replayer.read(record)
    state = (
        {key: Raw(value) for key, value in replayer.state().items()}
        if found.lead_entries
        else trail.opening.state
    )
    begins, ends = time_range(first, last)
    opening = Opening(
        state, first or trail.opening.first, last or trail.opening.last, trail.opening.only, inputs
    )
    with write_archive(path, opening, signer) as archive:
        # Calendars that had to be assumed are written in, so that the archive verifies by itself.
        recorded = zip(trail.records(topics.SETTINGS), trail.settings(), strict=True)
        archive.copy(
            record._replace(value=encode(settings)) if trail.assumed_holidays else record
            for record, settings in recorded
        )
        archive.copy(islice(journal, found.entries - found.lead_entries))
        archive.copy(islice(trail.records(topics.FIXINGS), found.lead_fixings, found.last_fixings))
        for topic in (topics.NOTICES, topics.WORKINGS):
            for record in trail.records(topic):
                timed = record.read(_Timed)
                is_of_period = timed.date is not None and Period(first, last).has_day(timed.date)
                if is_of_period or begins <= instant_or_zero(timed.at) < ends:
                    archive.copy([record])
        for topic in topics.TIMED_INPUTS if inputs else ():
            # A replay sends all its rates first, and they are few.
            bounds = (0, LATEST) if topic == topics.RATES else (begins - LEAD, ends)
            archive.copy(_between(trail.records(topic), *bounds))


class _Timed(Struct):
    at: str
    date: datetime.date | None = None


def time_in(record: Record) -> int | None:
    """The time of a heartbeat or clock record, unless that is far ahead of the broker's."""
    try:
        instant = parse_instant(_read_time(record.value).ts)
    except BadRecord:
        return None
    appended_at = record.position.appended_at
    if appended_at and instant > appended_at + HOUR:
        return None
    return instant


def _between(records: Iterable[Record], begins: int, ends: int) -> Iterator[Record]:
    """The records that came while their partition's time was in the range, and the one that ended it."""
    times: dict[int | None, int] = {}
    for record in records:
        before = times.get(record.position.partition, begins)
        if before < ends:
            now = time_in(record) or before
            times[record.position.partition] = now
            if now >= begins:
                yield record
