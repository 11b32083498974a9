"""What has been published lately, and the one place that publishes."""

from datetime import date

from msgspec import Struct

from ratefix.events.outputs import Status
from ratefix.machine.store import Store

FALLBACK_STATUSES = ("prior_inputs", "shifted", "carried")
# Of each benchmark, this many fixings are remembered.
REMEMBERED = 12


class Published(Struct, array_like=True, gc=False):
    """`streak` counts the days running, up to this one, whose status is a fallback."""

    day: date
    value: str
    status: Status
    revision: int
    streak: int


class Account(Struct):
    recent: list[Published] = []


class Ledger:
    def __init__(self, store: Store) -> None:
        self._accounts = store.table("ledger", Account)

    def before(self, benchmark: str, day: date) -> Published | None:
        account = self._accounts.get(benchmark)
        return next((each for each in reversed(account.recent) if each.day < day), None) if account else None

    def enter(self, benchmark: str, day: date, value: str, status: Status) -> Published:
        account = self._accounts.get(benchmark) or Account()
        streak = 0
        if status in FALLBACK_STATUSES:
            streak = 1 + (last.streak if (last := self.before(benchmark, day)) else 0)
        account.recent = [*account.recent[1 - REMEMBERED :], Published(day, value, status, 0, streak)]
        self._accounts[benchmark] = account
        return account.recent[-1]
