"""Samples raw ticks, trades and rates again, and holds the results against the journal's.

The market data of a period's own fixings must agree. Any other input matters only if the period's fixings or
judgements would differ with it, which a second replay shows.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby, islice

from ratefix.catalog import SCHEDULES
from ratefix.events import topics
from ratefix.events.journal import CommandEntry, Input, JournalRecord, RateEntry, RepoSummary, read_entry
from ratefix.events.outputs import Position
from ratefix.machine.base import Locate
from ratefix.machine.store import Store
from ratefix.machine.upstream import Upstream
from ratefix.timestamps import CHICAGO, DAY, EARLIEST, MINUTE, local_day
from ratefix_services.audit.extract import time_in
from ratefix_services.audit.period import LEAD, Period, time_range
from ratefix_services.audit.subjects import Amendments, Subject, market_of, subject_of
from ratefix_services.audit.summaries import Versions, difference, final
from ratefix_services.audit.trail import Difference, Trail
from ratefix_services.audit.verify import OPENING_STATE, Proof, Verified
from ratefix_services.replay.timeline import Batch
from ratefix_services.services import SERVICES, TaskContext
from ratefix_services.settings import Settings

# After the oldest record that a topic still has, a day's input is whole only from this much later.
_WHOLE_AFTER = {"futures": 2 * DAY, "repo": LEAD}


class RawInput:
    """One source of raw records, and the entries that the upstream services make of them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._machines: dict[tuple[str, int], Upstream] = {}
        self.first_days: dict[str, date] = {}
        self.entries: dict[Subject, Versions] = defaultdict(list)
        self.records = 0
        # A live system's commands come by a topic of their own, and their signatures vouch for them.
        self.has_commands = False
        # Whether it should have every record behind the journal, so that a day's absence is damage.
        self.is_complete = False
        self._days: set[tuple[str, date]] = set()

    def time_of(self, service: str) -> int:
        """The time to which the records have brought the service's slowest partition."""
        times = [machine.time.now for (name, _), machine in self._machines.items() if name == service]
        return min(times, default=0)

    def consume(self, service: str, partition: int, values: list[bytes], locate: Locate) -> None:
        if (service, partition) not in self._machines:
            built = SERVICES[service].build(TaskContext(self._settings, Store(), partition))
            assert isinstance(built, Upstream)
            self._machines[service, partition] = built
        machine = self._machines[service, partition]
        machine.consume(values, locate)
        self.records += len(values)
        for message in machine.take_output():
            entry = read_entry(message.value) if message.topic == topics.JOURNAL else None
            if not isinstance(entry, Input):
                continue
            subject = subject_of(entry)
            if subject.day >= self.first_days.get(service, date.min):
                self.entries[subject].append((Position(), entry))
                self._days.update((subject.source, day) for day in _days_of_input(entry))

    def lacking(self, subject: Subject, journalled: Versions) -> list[date]:
        """The days of input behind some entries of which this source has nothing at all."""
        if any(isinstance(entry, CommandEntry) for _, entry in journalled):
            return [] if self.has_commands or subject in self.entries else [subject.day]
        days = {day for _, entry in journalled for day in _days_of_input(entry)}
        if subject.day < self.first_days.get(subject.service, date.min):
            return sorted(days)
        return sorted(day for day in days if (subject.source, day) not in self._days)


def _days_of_input(entry: Input) -> list[date]:
    if isinstance(entry, RepoSummary) and entry.venue_days is not None:
        return [seen.trade_date for seen in entry.venue_days if seen.eligible.trades] or [entry.day]
    return [subject_of(entry).day]


@dataclass
class Reconciled:
    """`unchecked` has, for each kind of input, the days that bear on the period and have no raw record.

    `elsewhere` describes the differences that change nothing in the period. `from_journal` has the other
    days whose market data or commands had no raw record, and were taken as the journal has them.
    `not_journalled` has the period's publication days that have raw input, and lie past the journal's end.
    """

    agreed: int = 0
    unchecked: dict[str, set[date]] = field(default_factory=lambda: defaultdict(set))
    elsewhere: list[str] = field(default_factory=list)
    from_journal: set[date] = field(default_factory=set)
    not_journalled: set[date] = field(default_factory=set)


class InputReconciliation:
    """Takes raw input first, then the journal's entries, and compares what each says in the end."""

    def __init__(self, settings: Settings, first: date | None, last: date | None) -> None:
        self._settings = settings
        self._period = Period(first, last)
        self._sources: list[RawInput] = []
        self._theirs: dict[Subject, Versions] = defaultdict(list)

    @property
    def records(self) -> int:
        return sum(source.records for source in self._sources)

    def read_trail(self, trail: Trail) -> None:
        source = self._new_source(trail)
        source.has_commands = True
        source.is_complete = trail.opening.first is None and all(map(trail.is_whole, topics.TIMED_INPUTS))
        for topic, service in topics.TIMED_INPUTS.items():
            if service in _WHOLE_AFTER and not trail.is_whole(topic):
                oldest = next(filter(None, map(time_in, trail.records(topic))), EARLIEST)
                source.first_days[service] = local_day(oldest + _WHOLE_AFTER[service], CHICAGO)
            for partition, run in groupby(trail.records(topic), lambda record: record.position.partition):
                while records := list(islice(run, 5000)):
                    values = [record.value for record in records]
                    positions = [record.position for record in records]
                    source.consume(service, partition or 0, values, positions.__getitem__)
                    if positions[0].appended_at:
                        source.has_commands = False

    def read_batches(self, batches: Iterable[Batch], trail: Trail | None = None) -> None:
        """After `read_trail`, these supply only what the trail no longer has."""
        source = self._new_source(trail)
        for batch in batches:
            source.consume(topics.TIMED_INPUTS[batch.topic], 0, batch.records, batch.locate)

    def _new_source(self, trail: Trail | None) -> RawInput:
        settings = self._settings
        if recorded := trail.settings() if trail else []:
            operators = {key: name for change in recorded for name, key in change.operators.items()}
            settings = settings.model_copy(
                update={
                    "max_clock_lead_seconds": recorded[-1].max_clock_lead_seconds,
                    "operators": {f"{name} {key}": key for key, name in operators.items()},
                    "operators_required": min(change.operators_required for change in recorded),
                }
            )
        self._sources.append(RawInput(settings))
        return self._sources[-1]

    def add_entry(self, position: Position, entry: JournalRecord) -> None:
        if isinstance(entry, Input):
            self._theirs[subject_of(entry)].append((position, entry))

    def compare(self, reached: dict[str, int]) -> int:
        """How many summaries and values agree. It raises Difference at the first that does not."""
        return self._sort_out(Verified(reached=reached), None).result.agreed

    def reconcile(self, trail: Trail, found: Verified) -> Reconciled:
        """Raises Difference where the raw input would have given the period other fixings or judgements."""
        sorted_out = self._sort_out(found, self._period)
        result = sorted_out.result
        result.not_journalled = set(self._past_the_journal(trail, found))
        if sorted_out.differing and (effect := self._effect(trail, sorted_out.differing)):
            raise Difference(f"{result.elsewhere[0]}\nWith the raw input in its place, {effect}")
        if sorted_out.absent and self._effect(trail, {subject: [] for subject in sorted_out.absent}):
            for subject in sorted_out.absent:
                result.unchecked[subject.source].add(subject.day)
        return result

    def _past_the_journal(self, trail: Trail, found: Verified) -> Iterator[date]:
        """The days that the raw input has brought to their publication, and the journal has not."""
        rulebook = self._settings.rulebook
        # On Kafka the raw input is read after the journal, and so is a little ahead of it.
        lead = 0 if trail.settled is None else 10 * MINUTE
        for source in self._sources:
            # Files may simply go on for longer than the trail, unless a range asks for those days.
            if not source.is_complete and self._period.last is None:
                continue
            for subject, versions in source.entries.items():
                market = market_of(versions[0][1], rulebook)
                if market is None or market in found.days or not self._period.has_day(market[1]):
                    continue
                day = date.fromisoformat(market[1])
                publication = SCHEDULES[market[0]].publication(day, rulebook)
                if found.reached[subject.service] < publication <= source.time_of(subject.service) - lead:
                    yield day

    def _effect(self, trail: Trail, amendments: dict[Subject, list[Input]]) -> str | None:
        try:
            Proof(trail, self._period).run(amendments=Amendments(amendments))
        except Difference as changed:
            return str(changed).partition("\n")[0]
        return None

    def _sort_out(self, found: Verified, period: Period | None) -> "_SortedOut":
        sorted_out = _SortedOut()
        subjects = set(self._theirs).union(*(source.entries for source in self._sources))
        for subject in sorted(subjects):
            self._sort_one(subject, found, period or Period(), sorted_out)
        return sorted_out

    def _sort_one(self, subject: Subject, found: Verified, period: Period, sorted_out: "_SortedOut") -> None:
        result = sorted_out.result
        reached = found.reached[subject.service]
        theirs = final(self._theirs.get(subject, []), reached)
        usable = [source for source in self._sources if not source.lacking(subject, theirs)]
        holders = [source for source in usable if subject in source.entries]
        versions = holders[0].entries[subject] if holders else []
        ours = final(versions, reached)
        entries = [entry for _, entry in (*theirs, *ours)]
        # Of what came before a cut archive's journal, its opening state has only the rates.
        is_older = any(entry.at < found.opened_at for _, entry in versions)
        is_opening = any(position == OPENING_STATE for position, _ in theirs)
        if not entries:
            return
        is_rate = isinstance(entries[0], RateEntry)
        if is_older and not (is_opening and is_rate):
            return
        is_before_end = entries[0].at < time_range(period.first, period.last)[1] - DAY
        market = market_of(entries[0], self._settings.rulebook)
        is_own = market in found.days
        # A replay cannot take an entry out of the opening state, so one from before the period's end counts.
        is_own = is_own or (is_opening and is_rate and is_before_end)
        if not usable:
            lacking = self._sources[-1].lacking(subject, theirs)
            if is_own:
                result.unchecked[subject.source].update(lacking)
            elif is_before_end and (is_rate or (market and self._sources[0].is_complete)):
                sorted_out.absent.append(subject)
            elif is_before_end and (not market or market[1] < str(period.first or "")):
                result.from_journal.update(lacking)
            return
        found_difference = difference(ours, theirs)
        # An opening state has the rate that stood, and a later change to it may have been held.
        stood = is_opening and any(difference([version], theirs) is None for version in versions[:-1])
        if found_difference is None or stood:
            result.agreed += 1
            return
        where, how = found_difference
        message = f"{where}, {subject.what} of {subject.day}, {how}"
        if is_own or period.is_whole:
            raise Difference(message)
        result.elsewhere.append(message)
        sorted_out.differing[subject] = [entry for _, entry in versions]


@dataclass
class _SortedOut:
    """The subjects that only a second replay can judge: those that differ, and those with no raw record."""

    result: Reconciled = field(default_factory=Reconciled)
    differing: dict[Subject, list[Input]] = field(default_factory=dict)
    absent: list[Subject] = field(default_factory=list)
