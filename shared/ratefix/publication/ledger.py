"""Records what one family has published, and what operators have decided about it."""

from collections.abc import Callable
from datetime import date
from typing import Any, Literal

from msgspec import field
from msgspec.structs import replace

from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Status
from ratefix.machine.store import State, Store

# Longer than any fixing in arrears can take to come out.
_DECISION_DAYS = 450


class Published(State, array_like=True, gc=False):
    """The last revision of a fixing.

    `streak` counts the days running, up to this one, that were fallbacks.
    """

    day: date
    value: str
    status: Status
    revision: int
    streak: int


class Pending(State):
    """A value that waits for an operator: held by a failed check, or flagged for restatement."""

    value: str
    figures: dict[str, Any]
    findings: dict[str, str] = field(default_factory=dict)


class Decision(State):
    """What an operator decided. For an approval, `value` is the one that was approved."""

    kind: Literal["approve", "carry", "override"]
    reason: str
    value: str | None = None


class PublicationDay(State):
    """What a family has published on one day, and what it still owes.

    `notified` has a digest of each notice that was raised, so that none is raised twice. `outstanding` names
    the benchmarks that are due and not out, and `excluded` the inputs that operators have left out.
    """

    fixings: dict[FixingKey, Published] = field(default_factory=dict)
    notified: list[str] = field(default_factory=list, name="said")
    held: dict[FixingKey, Pending] = field(default_factory=dict)
    flagged: dict[FixingKey, Pending] = field(default_factory=dict)
    outstanding: list[str] = field(default_factory=list)
    excluded: list[str] = field(default_factory=list)
    skipped: bool = False


class PastDay(State, omit_defaults=True):
    """A day that is past review, and that may still be restated. It is kept for ever, so it is kept small.

    `values` has each benchmark that was calculated and never revised, and `rest` all else. `flagged_on` is
    the publication day on which a later change last flagged it.
    """

    values: dict[str, str]
    rest: PublicationDay
    flagged_on: date | None = None

    @classmethod
    def of(cls, day: date, record: PublicationDay, flagged_on: date | None = None) -> "PastDay":
        values = {}
        others = {}
        for key, entry in record.fixings.items():
            if entry == _unrevised(day, entry.value):
                values[key.benchmark] = entry.value
            else:
                others[key] = entry
        return cls(values, replace(record, fixings=others, held={}, flagged={}, outstanding=[]), flagged_on)

    def entry(self, key: FixingKey) -> Published | None:
        value = self.values.get(key.benchmark)
        return self.rest.fixings.get(key) if value is None else _unrevised(key.day, value)

    def in_full(self, day: date) -> PublicationDay:
        fixings = {FixingKey.of(name, day): _unrevised(day, value) for name, value in self.values.items()}
        return replace(self.rest, fixings=fixings | self.rest.fixings, notified=list(self.rest.notified))


def _unrevised(day: date, value: str) -> Published:
    return Published(day, value, "calculated", 0, 0)


class Unrestated(State):
    """An index's latest level, where it stands although its calculation has changed."""

    date: date
    published: str
    recalculated: str


class ChainHead(State, array_like=True, gc=False):
    """A benchmark's fixing of the latest date, and the hash of its last record."""

    latest: Published
    head: str


class Ledger:
    """`days` has the publication days that are under review, and `published` all of their fixings.

    `past` has the earlier days that may still be restated. To edit one brings it back into `days`.
    """

    def __init__(self, store: Store, family: str) -> None:
        self.days = store.table(f"{family}/pages", PublicationDay, date)
        self.past = store.table(f"{family}/past", PastDay, date)
        self.unrestated = store.table(f"{family}/unrestated", Unrestated)
        self.chain_heads = store.table(f"{family}/accounts", ChainHead)
        self.decisions = store.table(f"{family}/decisions", Decision, FixingKey)
        self.published = {
            key: entry for record in self.days.values() for key, entry in record.fixings.items()
        }

    def edit(self, day: date) -> PublicationDay:
        """Gives the day's record to be changed in place. It is saved with the next commit."""
        record = self.peek(day)
        if day not in self.days.rows:
            self.published.update(record.fixings)
        self.days[day] = record
        return record

    def peek(self, day: date) -> PublicationDay:
        """Gives the day's record to be read. A change to it would not be saved."""
        if record := self.days.rows.get(day):
            return record
        past = self.past.rows.get(day)
        return past.in_full(day) if past else PublicationDay()

    def entry(self, key: FixingKey) -> Published | None:
        """The last revision of a fixing, if it is out and its day is remembered."""
        if key in self.published:
            return self.published[key]
        past = self.past.rows.get(key.day)
        return past.entry(key) if past else None

    def days_from(self, first: date) -> list[date]:
        """The days that are remembered, from this one on, in order."""
        return sorted(day for day in self.days.rows.keys() | self.past.rows.keys() if day >= first)

    def day_of(self, key: FixingKey) -> date | None:
        """The day on which a fixing was first published."""
        return next((day for day, record in self.days.items() if key in record.fixings), None)

    def before(self, benchmark: str, day: date) -> Published | None:
        """The last fixing before `day`, of a benchmark that is dated by its publication day."""
        head = self.chain_heads.get(benchmark)
        if head is None:
            return None
        if head.latest.day < day:
            return head.latest
        for earlier in reversed(self.days_from(date.min)):
            if earlier < day and (entry := self.entry(FixingKey.of(benchmark, earlier))):
                return entry
        return None

    def put_back(self, day: date, today: date) -> None:
        """Ends the work on a past day. If it is flagged, it stays under review as if it were today's."""
        if self.days[day].flagged:
            self.past[day] = PastDay.of(day, self.days[day], today)
        else:
            self._close(day, keep=True)

    def forget(self, before: date, keeps: Callable[[date], bool] = lambda _: False) -> None:
        """Ends the review of the days before this one. `keeps` says which of them may still be restated."""
        for day in [day for day in self.days if day < before]:
            past = self.past.get(day)
            if past is None:
                self._close(day, keeps(day))
            elif past.flagged_on is None or past.flagged_on < before:
                self._close(day, keep=True)
        for key in [key for key in self.decisions if (before - key.day).days > _DECISION_DAYS]:
            if key.day not in self.past:
                del self.decisions[key]

    def _close(self, day: date, keep: bool) -> None:
        record = self.days.pop(day)
        for key in record.fixings:
            self.published.pop(key, None)
        if keep:
            self.past[day] = PastDay.of(day, record)
