"""Samples raw ticks, trades and rates again, and compares the results with the journal's."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from itertools import groupby, islice
from typing import Any

import msgspec
from msgspec.structs import astuple, replace

from ratefix.calendars import Holidays
from ratefix.events import topics
from ratefix.events.journal import (
    IntervalSummary,
    JournalRecord,
    Ladder,
    RateEntry,
    RepoSummary,
    SettlementEntry,
    Sums,
    read_entry,
)
from ratefix.events.outputs import Position
from ratefix.machine.base import Locate
from ratefix.machine.store import Store
from ratefix.machine.upstream import Upstream
from ratefix.repo.ladder import MAX_LISTED, plus, pooled
from ratefix.rulebook import Edition, Rulebook
from ratefix.term_sofr.selection import merge_samples
from ratefix.timestamps import CHICAGO, EARLIEST, HOUR, local_day, parse_instant
from ratefix_services.audit.trail import Difference, Trail, rulebook_of
from ratefix_services.audit.verify import LEAD, time_in
from ratefix_services.replay.timeline import Batch
from ratefix_services.services import SERVICES, TaskContext
from ratefix_services.settings import Settings

Summary = IntervalSummary | RepoSummary | RateEntry | SettlementEntry
Subject = tuple[str, date, str]
"""The service, the day, and what of that day it is about."""

Versions = dict[Subject, list[tuple[Position, Summary]]]


def recorded_rulebook(trail: Trail, fallback: Rulebook) -> Rulebook:
    """The conventions as they were on each day. A change made after a day's window counts from the next."""
    editions: list[Edition] = []
    latest = fallback
    holidays = None
    for record in trail.settings():
        latest = rulebook_of(record)
        since = date.min
        if editions and record.at >= "2001":
            since = local_day(parse_instant(record.at) + 10 * HOUR, CHICAGO)
        current = latest.edition(since).model_copy(update={"effective": since})
        later = [edition for edition in latest.editions if edition.effective > since]
        editions = [*(edition for edition in editions if edition.effective < since), current, *later]
        holidays = _spliced(holidays or latest.holidays, latest.holidays, since)
    return Rulebook(editions or latest.editions, latest.editions[0].rules.calendars, holidays)


_RANGE = "its low and high"
_BY_START = "its specials by settlement date"


def _spliced(earlier: Holidays, later: Holidays, since: date) -> Holidays:
    """The earlier calendars before a day, and the later ones from that day on."""
    return Holidays(
        *(
            (*(day for day in old if day < since), *(day for day in new if day >= since))
            for old, new in zip(astuple(earlier), astuple(later), strict=True)
        )
    )


class InputReconciliation:
    """Takes raw input first, then the journal's entries, and compares what each says in the end."""

    def __init__(self, settings: Settings, first: date | None, last: date | None) -> None:
        self._settings = settings
        self._first = dict.fromkeys(topics.TIMED_INPUTS.values(), first or date.min)
        self._last = last or date.max
        self._machines: dict[tuple[str, int], Upstream] = {}
        self._ours: Versions = defaultdict(list)
        self._theirs: Versions = defaultdict(list)
        self._only_days_given = False
        self.records = 0

    def read_trail(self, trail: Trail) -> None:
        for recorded in trail.settings()[-1:]:
            self._settings = self._settings.model_copy(
                update={"max_clock_lead_seconds": recorded.max_clock_lead_seconds}
            )
        for topic, service in topics.TIMED_INPUTS.items():
            if not trail.is_whole(topic):
                oldest = next(filter(None, map(time_in, trail.records(topic))), EARLIEST)
                self._first[service] = max(self._first[service], local_day(oldest + LEAD, CHICAGO))
            for partition, run in groupby(trail.records(topic), lambda record: record.position.partition):
                while records := list(islice(run, 5000)):
                    values = [record.value for record in records]
                    positions = [record.position for record in records]
                    self._consume(service, partition or 0, values, positions.__getitem__)

    def read_batches(self, batches: Iterable[Batch]) -> None:
        self._only_days_given = True
        for batch in batches:
            self._consume(topics.TIMED_INPUTS[batch.topic], 0, batch.records, batch.locate)

    def add_entry(self, position: Position, entry: JournalRecord) -> None:
        self._note(self._theirs, position, entry)

    def compare(self, reached: dict[str, int]) -> int:
        """How many summaries and values agree. `reached` is how far the journal has each service."""
        # Only what took effect before a time that both the journal and the raw input have reached can agree.
        known_to = {service: min(time, self._time_of(service)) for service, time in reached.items()}
        days_given = {subject[:2] for subject in self._ours}
        agreed = 0
        for subject in sorted(self._ours.keys() | self._theirs.keys(), key=_by_day):
            service, day, what = subject
            if self._only_days_given and subject[:2] not in days_given:
                continue
            our_versions = _final(self._ours[subject], known_to[service])
            their_versions = _final(self._theirs[subject], known_to[service])
            # What a later release added to a summary is compared only where the journal has it.
            both = [entry for _, entry in (*our_versions, *their_versions)]
            in_full = all(map(_is_in_full, both))
            ours = _content(our_versions, in_full)
            theirs = _content(their_versions, in_full)
            if _RANGE not in theirs:
                # Before release 0.3, the journal had no ranges.
                ours.pop(_RANGE, None)
            if any(map(_pools_settlement_dates, both)):
                ours.pop(_BY_START, None)
                theirs.pop(_BY_START, None)
            differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
            if differing:
                key = min(differing)
                holders = [at for at, entry in their_versions if key in _content([(at, entry)], in_full)]
                where = " and ".join(map(str, holders)) or "the journal"
                raise Difference(
                    f"{where}, {what} of {day}, differs from the raw input in {key}: "
                    f"journalled {_shown(theirs.get(key))}, recalculated {_shown(ours.get(key))}"
                )
            if ours:
                agreed += 1
        return agreed

    def _time_of(self, service: str) -> int:
        """The time to which the raw input has brought the service's slowest partition."""
        times = [machine.time.now for (name, _), machine in self._machines.items() if name == service]
        return min(times, default=0)

    def _consume(self, service: str, partition: int, values: list[bytes], locate: Locate) -> None:
        if (service, partition) not in self._machines:
            built = SERVICES[service].build(TaskContext(self._settings, Store(), partition))
            assert isinstance(built, Upstream)
            self._machines[service, partition] = built
        machine = self._machines[service, partition]
        machine.consume(values, locate)
        self.records += len(values)
        for message in machine.take_output():
            if message.topic == topics.JOURNAL:
                self._note(self._ours, Position(), read_entry(message.value))

    def _note(self, versions: Versions, position: Position, entry: JournalRecord) -> None:
        if isinstance(entry, Summary) and self._first.get(entry.service, date.max) <= entry.day <= self._last:
            versions[entry.service, entry.day, _what(entry)].append((position, entry))


def _by_day(subject: Subject) -> tuple[date, str, str]:
    service, day, what = subject
    return day, service, what


def _what(entry: Summary) -> str:
    if isinstance(entry, IntervalSummary):
        return f"interval {entry.interval:02}"
    if isinstance(entry, RepoSummary):
        return f"{entry.currency} repo"
    return entry.name if isinstance(entry, RateEntry) else f"the {entry.symbol} settlement"


def _final(versions: list[tuple[Position, Summary]], before: int) -> list[tuple[Position, Summary]]:
    """Each partition's last summary, of those that took effect before a time that both sides have passed."""
    in_order = sorted(versions, key=lambda version: (version[1].at, version[1].seq))
    return list(
        {entry.origin: (position, entry) for position, entry in in_order if entry.at < before}.values()
    )


def _is_in_full(entry: Summary) -> bool:
    return not isinstance(entry, RepoSummary) or entry.venue_days is not None


def _pools_settlement_dates(entry: Summary) -> bool:
    ladders = entry.ladders.values() if isinstance(entry, RepoSummary) else ()
    return any(ladder.specials and not ladder.specials_by_start for ladder in ladders)


def _content(versions: list[tuple[Position, Summary]], in_full: bool) -> dict[str, Any]:
    entries = [entry for _, entry in versions]
    intervals = [entry for entry in entries if isinstance(entry, IntervalSummary)]
    content: dict[str, Any] = merge_samples(interval.samples for interval in intervals)
    content |= _repo_content([entry for entry in entries if isinstance(entry, RepoSummary)], in_full)
    for entry in entries:
        if isinstance(entry, RateEntry):
            content["its value"] = entry.value
        elif isinstance(entry, SettlementEntry):
            content["its value"] = entry.price
            if entry.low is not None or entry.high is not None:
                content[_RANGE] = (entry.low, entry.high)
    return content


def _repo_content(summaries: list[RepoSummary], in_full: bool) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for country in {country for summary in summaries for country in summary.ladders}:
        ladder = pooled(summary.ladders.get(country, Ladder()) for summary in summaries)
        if ladder == Ladder():
            continue
        if ladder.specials_by_start:
            content.setdefault(_BY_START, {})[country] = ladder.specials_by_start
            ladder = replace(ladder, specials_by_start={})
        # Past this many ISINs, which ones are listed depends on the partitions.
        if len(ladder.isins) >= MAX_LISTED:
            ladder = replace(ladder, isins={})
        content[country] = ladder if in_full else replace(ladder, generals={})
    content |= {venue: "heard from" for summary in summaries for venue in summary.venues}
    if in_full:
        for summary in summaries:
            for seen in summary.venue_days or ():
                name = f"{seen.venue} on {seen.trade_date}"
                sums, masks = content.get(name, (Sums(), 0))
                content[name] = (plus(sums, seen.eligible), masks | seen.heartbeats | seen.trades)
    return content


def _shown(content: object) -> str:
    return "nothing" if content is None else msgspec.json.encode(content).decode()[:300]
