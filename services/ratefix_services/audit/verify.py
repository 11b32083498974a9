"""Recalculates a period's fixings and judgements from the journal, and compares them with those published.

The whole journal is replayed, as a fixing can be restated at any time. Damage outside the period matters only
if it changes something inside, and the comparison shows whether it does.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import partial

from ratefix.calendars import installed_holidays
from ratefix.catalog import SCHEDULE_OF
from ratefix.events import topics
from ratefix.events.journal import Entry, JournalRecord, RateEntry, read_entry
from ratefix.events.outputs import Fixing, Position, read_fixing, read_notice
from ratefix.machine.base import Message
from ratefix_services.audit.chains import Chains, check_fixing_chains, named
from ratefix_services.audit.decisions import first_difference
from ratefix_services.audit.judgements import Judgements
from ratefix_services.audit.period import Period, publication_day, time_range
from ratefix_services.audit.replayer import Replayer
from ratefix_services.audit.subjects import Amendments, market_of
from ratefix_services.audit.trail import Difference, Record, Trail, first_release_holidays

OPENING_STATE = Position(file="the archive's opening state", line=1)


@dataclass
class Verified:
    """What was found to be in order.

    `fixings`, `judgements` and `days` are the period's, and a day is a family with a publication day. A cut
    archive's `fixings` include those from before its own days, and its `own_fixings` do not.

    An archive of the period needs the journal's records from `lead_entries` up to `entries`, and the fixings
    from `lead_fixings` up to `last_fixings`. `reached` is the time up to which the journal has each upstream
    service, and `opened_at` the time at which it starts. `damage` describes what is wrong outside the period.
    `pending` says that the journal goes on past the `replayed` records, to fixings that are not yet out.
    """

    fixings: int = 0
    entries: int = 0
    lead_fixings: int = 0
    lead_entries: int = 0
    rejected: list[Position] = field(default_factory=list)
    reached: dict[str, int] = field(default_factory=dict)
    own_fixings: int = 0
    last_fixings: int = 0
    opened_at: int = 0
    replayed: int = 0
    pending: bool = False
    judgements: int = 0
    days: set[tuple[str, str]] = field(default_factory=set)
    damage: list[str] = field(default_factory=list)


def verify(
    trail: Trail,
    first: date | None = None,
    last: date | None = None,
    on_entry: Callable[[Position, JournalRecord], None] = lambda *_: None,
    track: Callable[[Iterable[Record]], Iterable[Record]] = iter,
) -> Verified:
    """Raises Difference at the first record that is wrong."""
    return Proof(trail, Period(first, last), on_entry).run(track)


class Proof:
    """One replay. `on_output` is given the period's recalculated records, and then workings are made too."""

    def __init__(
        self,
        trail: Trail,
        period: Period,
        on_entry: Callable[[Position, JournalRecord], None] = lambda *_: None,
        on_output: Callable[[Message], None] | None = None,
    ) -> None:
        self._trail = trail
        self._period = period
        self._on_entry = on_entry
        self._on_output = on_output
        self._begins, self._ends = time_range(period.first, period.last)
        self._result = Verified()
        warn = self._result.damage.append
        self._fixing_chains = check_fixing_chains(trail, period, warn)
        self._published = (
            record
            for record in trail.records(topics.FIXINGS)
            if period.is_whole or record.position in self._fixing_chains.positions
        )
        self._journal_chains = Chains(trail, period, warn)
        # A cut archive starts early, but has the notices and the raw input of its own days only.
        self._own_period = Period(period.first or trail.opening.first, period.last or trail.opening.last)
        unreadable = partial(self._journal_chains.damaged, in_period=False)
        self._judgements = Judgements(trail, self._own_period, unreadable)
        self._replayer = Replayer(trail)
        self._fixings_made = 0

    def run(
        self,
        track: Callable[[Iterable[Record]], Iterable[Record]] = iter,
        amendments: Amendments | None = None,
    ) -> Verified:
        """With `amendments`, it replays the journal as other raw input would have written it."""
        try:
            self._replay(track(self._trail.records(topics.JOURNAL)), amendments)
        except Difference as difference:
            raise Difference("\n".join([str(difference), *self._likely_causes()])) from None
        return self._result

    def _likely_causes(self) -> Iterator[str]:
        yield from self._result.damage[:3]
        if reject := self._replayer.last_reject:
            yield f"before that, the replay rejected {reject.position}: {reject.message}"
        has_no_calendars = any(change.holidays is None for change in self._trail.settings())
        if has_no_calendars and installed_holidays() != first_release_holidays():
            yield "this history recorded no calendars: if it was made with today's, give --installed-holidays"

    def _replay(self, journal: Iterable[Record], amendments: Amendments | None) -> None:
        replayer = self._replayer
        result = self._result
        result.opened_at = replayer.now
        for (name, day), value in replayer.machine.loop.rates.all_supplied().items():
            self._on_entry(OPENING_STATE, RateEntry(origin="reference/0", name=name, day=day, value=value))
        for waiting in replayer.machine.loop.buffer.waiting():
            self._on_entry(OPENING_STATE, waiting)
        for record in journal:
            if amendments:
                for added in amendments.due_before(record):
                    self._compare(replayer.output_of(added, is_added=True), record.position)
                if amendments.replaces(record):
                    replayer.pass_over()
                    continue
            self._read(record)
        if extra := next(self._published, None):
            raise Difference(f"{named(extra)} does not follow from the journal")
        self._judgements.check_all_follow()
        result.judgements = len(self._judgements)
        buffer = replayer.machine.loop.buffer
        result.reached = {name: buffer.reached(name) for name in topics.TIMED_INPUTS.values()}

    def _read(self, record: Record) -> None:
        replayer = self._replayer
        result = self._result
        was_open = replayer.now < self._ends
        replayer.want_workings(self._on_output is not None and was_open)
        output = replayer.output_of(record)
        if any(message.topic == topics.REJECTS for message in output):
            result.rejected.append(record.position)
        else:
            self._check_entry(record)
        bears_on_period = self._compare(output, record.position)
        if result.pending:
            return
        result.replayed += 1
        if was_open or bears_on_period:
            result.entries = result.replayed
            result.last_fixings = self._fixings_made
        if replayer.now < self._begins:
            result.lead_entries = result.replayed
            result.lead_fixings = self._fixings_made

    def _check_entry(self, record: Record) -> None:
        entry = read_entry(record.value)
        self._on_entry(record.position, entry)
        if isinstance(entry, Entry):
            market = market_of(entry, self._replayer.machine.loop.context.rulebook)
            in_period = market is not None and self._period.has_day(market[1])
            self._journal_chains.add(record, entry.origin, entry.previous, entry.hash, in_period)

    def _compare(self, output: list[Message], cause: Position) -> bool:
        """Returns whether any of a record's output is of the period."""
        settled = self._trail.settled
        is_settled = settled is None or (cause.offset or 0) < settled
        bears_on_period = False
        for message in output:
            if message.topic == topics.FIXINGS:
                self._fixings_made += 1
                fixing = read_fixing(message.value)
                if not self._period.has_fixing(fixing) or not self._match(
                    fixing, message.value, cause, is_settled
                ):
                    continue
                bears_on_period = True
            elif message.topic == topics.NOTICES:
                notice = read_notice(message.value)
                if not self._period.has_notice(notice):
                    continue
                self._judgements.add(notice, cause, is_settled)
                bears_on_period = True
            if self._on_output and not self._result.pending:
                self._on_output(message)
        return bears_on_period

    def _match(self, expected: Fixing, ours: bytes, cause: Position, is_settled: bool) -> bool:
        """Compares a recalculated fixing with the next published one. False means that it is not out yet."""
        theirs = next(self._published, None)
        if theirs is None and not is_settled:
            self._result.pending = True
            return False
        name = f"{expected.benchmark} for {expected.date}, revision {expected.revision}"
        if theirs is None:
            raise Difference(f"{name}, follows from {cause} and is missing from {topics.FIXINGS}")
        if _content(theirs.value) != _content(ours):
            self._match_decisions(theirs, expected, name, cause)
        self._result.fixings += 1
        if self._own_period.has_fixing(expected):
            self._result.own_fixings += 1
            self._result.days.add((SCHEDULE_OF[expected.benchmark].family, publication_day(expected)))
        return True

    def _match_decisions(self, theirs: Record, expected: Fixing, name: str, cause: Position) -> None:
        """A record in other words must agree in what it decided, and its chain must vouch for the rest."""
        if difference := first_difference(theirs.read(Fixing), expected):
            wrong, their_value, our_value = difference
            if wrong == "benchmark":
                raise Difference(
                    f"{name}, follows from {cause} and is missing: {named(theirs)} is in its place"
                )
            figures = f"published {str(their_value)[:200]}, recalculated {str(our_value)[:200]}"
            raise Difference(f"{named(theirs)} differs in its {wrong} from {name}, as of {cause}: {figures}")
        if broken := self._fixing_chains.loose_ends.get(theirs.position):
            raise Difference(broken)


def _content(fixing: bytes) -> bytes:
    """A fixing's bytes, without its place in a chain and its signature."""
    return fixing.rpartition(b',"previous":')[0]
