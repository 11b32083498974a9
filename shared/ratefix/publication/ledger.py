"""What one family has published lately, and what operators have decided about it."""

from datetime import date
from typing import Any, Literal

from msgspec import Struct

from ratefix.events.outputs import Status
from ratefix.machine.store import Store

FALLBACK_STATUSES = ("prior_inputs", "shifted", "carried")
# Longer than any fixing in arrears can take to come out.
_DECISION_DAYS = 450


class Published(Struct, array_like=True, gc=False):
    """`streak` counts the days running, up to this one, whose status is a fallback."""

    day: date
    value: str
    status: Status
    revision: int
    streak: int


class Pending(Struct):
    """A value that waits for an operator: held by a failed check, or flagged for restatement."""

    value: str
    figures: dict[str, Any]


class Decision(Struct):
    """For an approval, `value` is the one that was approved."""

    kind: Literal["approve", "carry", "override"]
    reason: str
    value: str | None = None


class Page(Struct):
    """One publication day. Fixings are keyed by `benchmark|date`, and `said` marks the notices raised."""

    fixings: dict[str, Published] = {}
    said: list[str] = []
    held: dict[str, Pending] = {}
    flagged: dict[str, Pending] = {}
    outstanding: list[str] = []
    excluded: list[str] = []
    skipped: bool = False


class Account(Struct, array_like=True, gc=False):
    """A benchmark's fixing of the latest date, and the hash of its last record."""

    latest: Published
    head: str


class Ledger:
    def __init__(self, store: Store, family: str) -> None:
        self.pages = store.table(f"{family}/pages", Page)
        self.accounts = store.table(f"{family}/accounts", Account)
        self.decisions = store.table(f"{family}/decisions", Decision)
        self.published = {key: entry for page in self.pages.values() for key, entry in page.fixings.items()}

    def page(self, day: date) -> Page:
        """To be changed in place."""
        page = self.pages[str(day)] = self.pages.get(str(day)) or Page()
        return page

    def peek(self, day: date) -> Page:
        """Not to be changed."""
        return self.pages.get(str(day)) or Page()

    def day_of(self, key: str) -> date | None:
        """The day on which a fixing was first published."""
        return next(
            (date.fromisoformat(day) for day, page in self.pages.items() if key in page.fixings), None
        )

    def before(self, benchmark: str, day: date) -> Published | None:
        """The last fixing before `day`, of a benchmark that is dated by its publication day."""
        account = self.accounts.get(benchmark)
        if account is None or account.latest.day < day:
            return account.latest if account else None
        earlier = (each for each in sorted(self.pages, reverse=True) if each < str(day))
        return next(filter(None, (self.published.get(f"{benchmark}|{each}") for each in earlier)), None)

    def forget(self, before: date) -> None:
        for day in [day for day in self.pages if day < str(before)]:
            for key in self.pages.pop(day).fixings:
                self.published.pop(key, None)
        for key in list(self.decisions):
            if (before - date.fromisoformat(key.rpartition("|")[2])).days > _DECISION_DAYS:
                del self.decisions[key]
