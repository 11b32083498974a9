"""Records what one family has published lately, and what operators have decided about it."""

from datetime import date
from typing import Any, Literal

from msgspec import field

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


class ChainHead(State, array_like=True, gc=False):
    """A benchmark's fixing of the latest date, and the hash of its last record."""

    latest: Published
    head: str


class Ledger:
    """`days` has the publication days that are still under review, and `published` all of their fixings."""

    def __init__(self, store: Store, family: str) -> None:
        self.days = store.table(f"{family}/pages", PublicationDay, date)
        self.chain_heads = store.table(f"{family}/accounts", ChainHead)
        self.decisions = store.table(f"{family}/decisions", Decision, FixingKey)
        self.published = {
            key: entry for record in self.days.values() for key, entry in record.fixings.items()
        }

    def edit(self, day: date) -> PublicationDay:
        """Gives the day's record to be changed in place. It is saved with the next commit."""
        record = self.peek(day)
        self.days[day] = record
        return record

    def peek(self, day: date) -> PublicationDay:
        """Gives the day's record to be read. A change to it would not be saved."""
        return self.days.rows.get(day) or PublicationDay()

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
        for earlier in sorted(self.days, reverse=True):
            key = FixingKey.of(benchmark, earlier)
            if earlier < day and key in self.published:
                return self.published[key]
        return None

    def forget(self, before: date) -> None:
        for day in [day for day in self.days if day < before]:
            for key in self.days.pop(day).fixings:
                self.published.pop(key, None)
        for key in [key for key in self.decisions if (before - key.day).days > _DECISION_DAYS]:
            del self.decisions[key]
