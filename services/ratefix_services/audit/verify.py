"""Recalculates fixings from the journal, under the settings that were on record at the time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from pathlib import Path
from zoneinfo import ZoneInfo

from msgspec import Raw, Struct

from ratefix.calendars import ONE_DAY, installed_holidays
from ratefix.errors import BadRecord, RatefixError
from ratefix.events import topics
from ratefix.events.codec import FORMAT, Reader, encode
from ratefix.events.commands import Authority
from ratefix.events.inputs import Clock, Heartbeat
from ratefix.events.journal import Entry, JournalRecord, read_entry
from ratefix.events.outputs import Fixing, Position, Reject, SettingsRecord, read_fixing, read_reject
from ratefix.events.seal import is_intact
from ratefix.machine.store import Store
from ratefix.publication.context import Scope
from ratefix.rulebook import Rulebook
from ratefix.timestamps import DAY, HOUR, LATEST, SECOND, instant_or_zero, midnight, parse_instant
from ratefix_services.audit.archive import write_archive
from ratefix_services.audit.decisions import first_difference
from ratefix_services.audit.trail import (
    Difference,
    Opening,
    Record,
    Trail,
    first_release_holidays,
    rulebook_of,
)
from ratefix_services.fixing.machine import FixingMachine

# A day's inputs begin up to this long before it: a spot-next trade, across the longest holiday.
LEAD = 14 * DAY
_UTC = ZoneInfo("UTC")
_read_time = Reader[Clock | Heartbeat](Clock | Heartbeat).read


def time_range(first: date | None, last: date | None) -> tuple[int, int]:
    """From well before the first day's input, to when the last day has ended everywhere."""
    begins = midnight(first, _UTC) - LEAD if first else 0
    ends = midnight(last + 2 * ONE_DAY, _UTC) if last else LATEST
    return begins, ends


class Replayer:
    """A fixing machine that restarts, with new settings, wherever the real one did."""

    def __init__(self, trail: Trail) -> None:
        self._saved = {key: bytes(value) for key, value in trail.opening.state.items()}
        self._scope = Scope(trail.opening.only, workings=False)
        self._changes = trail.settings()[::-1]
        self.machine = self._build(self._saved, Rulebook.build(), Authority(), [])
        self._rejects_later_formats = False
        self.last_reject: Reject | None = None

    def _build(
        self, saved: dict[str, bytes], rulebook: Rulebook, authority: Authority, skip_offsets: list[int]
    ) -> FixingMachine:
        machine = FixingMachine(Store(saved), rulebook, authority, self._scope, skip_offsets)
        machine.store.check_all_restored()
        return machine

    def read(self, record: Record) -> tuple[list[bytes], bool]:
        """The fixings that a journal record brings about, and whether it was rejected."""
        change: SettingsRecord | None = None
        while self._changes and self._changes[-1].after_records <= self.machine.records_read:
            change = self._changes.pop()
        if change:
            authority = Authority(change.operators, change.operators_required)
            self.machine = self._build(
                self.state(), rulebook_of(change), authority, change.skip_journal_offsets or []
            )
            self.machine.max_clock_lead = change.max_clock_lead_seconds * SECOND
            # The first release, which recorded no such offsets, rejected every entry of a later format.
            self._rejects_later_formats = change.skip_journal_offsets is None
        if self._rejects_later_formats:
            self.machine.skip_offsets = [record.position.offset]
        self.machine.consume([record.value], lambda _: record.position)
        output = self.machine.take_output()
        fixings = [message.value for message in output if message.topic == topics.FIXINGS]
        rejects = [read_reject(message.value) for message in output if message.topic == topics.REJECTS]
        if rejects:
            self.last_reject = rejects[-1]
        return fixings, bool(rejects)

    def state(self) -> dict[str, bytes]:
        merged = self._saved | self.machine.checkpoint()
        self._saved = {key: value for key, value in merged.items() if value is not None}
        return self._saved


@dataclass
class Verified:
    """How many fixings and journal records were found to be in order.

    Of those, the first `lead_fixings` and `lead_entries` lie before the dates that were asked for. `reached`
    is the time up to which the journal has each upstream service.
    """

    fixings: int = 0
    entries: int = 0
    lead_fixings: int = 0
    lead_entries: int = 0
    rejected: list[Position] = field(default_factory=list)
    reached: dict[str, int] = field(default_factory=dict)


def verify(
    trail: Trail,
    first: date | None = None,
    last: date | None = None,
    on_entry: Callable[[Position, JournalRecord], None] = lambda *_: None,
    track: Callable[[Iterable[Record]], Iterable[Record]] = iter,
) -> Verified:
    """Raises Difference at the first record that is wrong."""
    _check_fixing_chains(trail)
    replayer = Replayer(trail)
    try:
        return _replay(trail, replayer, time_range(first, last), on_entry, track)
    except Difference as difference:
        raise Difference("\n".join([str(difference), *_likely_causes(trail, replayer)])) from None


def _likely_causes(trail: Trail, replayer: Replayer) -> Iterator[str]:
    if reject := replayer.last_reject:
        yield f"before that, the replay rejected {reject.position}: {reject.message}"
    if (
        any(change.holidays is None for change in trail.settings())
        and installed_holidays() != first_release_holidays()
    ):
        yield "this history recorded no calendars: if it was made with today's, give --installed-holidays"


def _replay(
    trail: Trail,
    replayer: Replayer,
    times: tuple[int, int],
    on_entry: Callable[[Position, JournalRecord], None],
    track: Callable[[Iterable[Record]], Iterable[Record]],
) -> Verified:
    begins, ends = times
    result = Verified()
    for waiting in replayer.machine.loop.buffer.waiting():
        on_entry(Position(file="the archive's opening state", line=1), waiting)
    published = trail.records(topics.FIXINGS)
    heads: dict[str, str] = {}
    for record in track(trail.records(topics.JOURNAL)):
        fixings, rejected = replayer.read(record)
        if rejected:
            result.rejected.append(record.position)
        else:
            entry = read_entry(record.value)
            on_entry(record.position, entry)
            if isinstance(entry, Entry):
                _check_link(record, entry.origin, entry.previous, entry.hash, heads, not trail.opening.state)
        settled = trail.settled is None or (record.position.offset or 0) < trail.settled
        # A record that the service has not yet acted on has had none of its fixings published.
        if fixings and not _compare(fixings, published, record.position, settled):
            break
        result.entries += 1
        result.fixings += len(fixings)
        now = replayer.machine.loop.context.time.now
        if now < begins:
            result.lead_entries = result.entries
            result.lead_fixings = result.fixings
        elif now >= ends:
            break
    else:
        if extra := next(published, None):
            raise Difference(f"{_named(extra)} does not follow from the journal")
    result.reached = {
        name: replayer.machine.loop.buffer.reached(name) for name in topics.TIMED_INPUTS.values()
    }
    return result


def _check_fixing_chains(trail: Trail) -> None:
    heads: dict[str, str] = {}
    for record in trail.records(topics.FIXINGS):
        fixing = record.read(Fixing)
        if fixing.format > FORMAT and is_intact(record.value):
            raise RatefixError(
                f"{_named(record)} has format {fixing.format}, and this release reads {FORMAT}"
            )
        _check_link(record, fixing.benchmark, fixing.previous, fixing.hash, heads, not trail.opening.state)


def _check_link(
    record: Record, chain: str, previous: str | None, digest: str, heads: dict[str, str], from_start: bool
) -> None:
    if not is_intact(record.value):
        raise Difference(f"{_named(record)} has been altered")
    # In a trail that does not begin at the start, the first record of a chain follows one that is not there.
    can_be_checked = from_start or chain in heads
    if can_be_checked and previous != heads.get(chain):
        raise Difference(f"the record of {chain} before {_named(record)} is missing or has been altered")
    heads[chain] = digest


def _compare(fixings: list[bytes], published: Iterator[Record], cause: Position, settled: bool) -> bool:
    """Compares recalculated fixings with the next published ones. False means that those are not out yet."""
    for ours in fixings:
        theirs = next(published, None)
        if theirs is None and not settled:
            return False
        expected = read_fixing(ours)
        name = f"{expected.benchmark} for {expected.date}, revision {expected.revision}"
        if theirs is None:
            raise Difference(f"{name}, follows from {cause} and is missing from {topics.FIXINGS}")
        if theirs.value == ours:
            continue
        if difference := first_difference(theirs.read(Fixing), expected):
            wrong, their_value, our_value = difference
            if wrong == "benchmark":
                raise Difference(
                    f"{name}, follows from {cause} and is missing: {_named(theirs)} is in its place"
                )
            figures = f"published {str(their_value)[:200]}, recalculated {str(our_value)[:200]}"
            raise Difference(f"{_named(theirs)} differs in its {wrong} from {name}, as of {cause}: {figures}")
    return True


def _named(record: Record) -> str:
    if record.position.topic != topics.FIXINGS:
        return str(record.position)
    fixing = record.read(Fixing)
    return f"{record.position} ({fixing.benchmark} for {fixing.date})"


def export(
    trail: Trail, path: Path, first: date | None, last: date | None, found: Verified, inputs: bool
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
    with write_archive(path, opening) as archive:
        # Calendars that had to be assumed are written in, so that the archive verifies by itself.
        recorded = zip(trail.records(topics.SETTINGS), trail.settings(), strict=True)
        archive.copy(
            record._replace(value=encode(settings)) if trail.assumed_holidays else record
            for record, settings in recorded
        )
        archive.copy(islice(journal, found.entries - found.lead_entries))
        archive.copy(islice(trail.records(topics.FIXINGS), found.lead_fixings, found.fixings))
        for topic in (topics.NOTICES, topics.WORKINGS):
            for record in trail.records(topic):
                if begins <= instant_or_zero(record.read(_Timed).at) < ends:
                    archive.copy([record])
        for topic in topics.TIMED_INPUTS if inputs else ():
            # A replay sends all its rates first, and they are few.
            bounds = (0, LATEST) if topic == topics.RATES else (begins - LEAD, ends)
            archive.copy(_between(trail.records(topic), *bounds))


class _Timed(Struct):
    at: str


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
