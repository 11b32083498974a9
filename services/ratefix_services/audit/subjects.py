"""Says what each entry of the journal is about, so that other raw input can be put in its place."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from ratefix.errors import BadRecord
from ratefix.events.codec import encode
from ratefix.events.journal import (
    Entry,
    Input,
    IntervalSummary,
    JournalRecord,
    RateEntry,
    RepoSummary,
    SettlementEntry,
    read_entry,
)
from ratefix.events.outputs import Position
from ratefix.repo import family as repo
from ratefix.rulebook import Rulebook
from ratefix.term_sofr import family as term_sofr
from ratefix_services.audit.trail import Record


class Subject(NamedTuple):
    """`source` is what a person would fetch to check it, such as a day's ticks. Subjects sort by day."""

    day: date
    service: str
    what: str
    source: str


def subject_of(entry: Input) -> Subject:
    if isinstance(entry, IntervalSummary):
        return Subject(entry.day, entry.service, f"interval {entry.interval:02}", "the futures ticks")
    if isinstance(entry, RepoSummary):
        return Subject(
            entry.day, entry.service, f"{entry.currency} repo", f"the {entry.currency} repo trades"
        )
    if isinstance(entry, SettlementEntry):
        return Subject(entry.day, entry.service, f"the {entry.symbol} settlement", "the settlement prices")
    if isinstance(entry, RateEntry):
        return Subject(entry.day, entry.service, entry.name, entry.name)
    return Subject(entry.command.date, entry.service, f"command {entry.command.id!r}", "the commands")


def market_of(entry: Entry, rulebook: Rulebook) -> tuple[str, str] | None:
    """The family and the publication day whose market data an entry is, if it is any."""
    if isinstance(entry, IntervalSummary | SettlementEntry):
        return term_sofr.SCHEDULE.family, str(rulebook.sifma.after(entry.day))
    if isinstance(entry, RepoSummary) and entry.currency in repo.SCHEDULES:
        return repo.SCHEDULES[entry.currency].family, str(entry.day)
    return None


class Amendments:
    """For some subjects, the entries that are to stand in place of all those that the journal has."""

    def __init__(self, entries: Mapping[Subject, Sequence[Input]]) -> None:
        self._subjects = entries.keys()
        self._waiting: dict[str, list[Input]] = defaultdict(list)
        for entry in sorted(
            (entry for own in entries.values() for entry in own), key=lambda entry: -entry.at
        ):
            self._waiting[entry.service].append(entry)

    def replaces(self, record: Record) -> bool:
        entry = _entry_in(record)
        return isinstance(entry, Input) and subject_of(entry) in self._subjects

    def due_before(self, record: Record) -> Iterator[Record]:
        """An entry goes in before the first entry of its service that takes effect no earlier."""
        entry = _entry_in(record)
        if not isinstance(entry, Entry):
            return
        waiting = self._waiting[entry.service]
        while waiting and waiting[-1].at <= entry.at:
            yield Record(Position(file="the raw input"), encode(waiting.pop()))


def _entry_in(record: Record) -> JournalRecord | None:
    try:
        return read_entry(record.value)
    except BadRecord:
        return None
