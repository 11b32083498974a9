"""Tells operators of the repo records that came too late to correct a rate."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from ratefix.errors import listed, quoted
from ratefix.events.keys import RepoTradeKey
from ratefix.events.outputs import Notice
from ratefix.machine.store import State, Store
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.family import SCHEDULES
from ratefix.repo.id_table import IdTable
from ratefix.repo.markets import VENUES
from ratefix.timestamps import format_instant
from ratefix_services.repo.open_days import OpenDays


class MarketDay(NamedTuple):
    currency: str
    day: date


class LateRecords(State):
    """How many records came too late for one day, and the name of the first."""

    first: str
    count: int = 0


class LateRecordLog:
    """Gathers a minute's late records, so that a whole day that is sent again raises few notices.

    A cancel is judged only when the minute is over, because its own trade may come just after it.
    """

    def __init__(self, store: Store, ids: IdTable, days: OpenDays, rules: Eligibility) -> None:
        self._ids = ids
        self._days = days
        self._rules = rules
        self._late = store.table("late", LateRecords, MarketDay)
        # By id, the stamps of the cancels that have so far removed no trade from any day.
        self._idle_cancels = store.table("idle_cancels", list[int], RepoTradeKey)

    def add(self, key: RepoTradeKey, day: date) -> None:
        market_day = MarketDay(VENUES[key.venue].currency, day)
        late = self._late.get(market_day) or LateRecords(_name(key))
        self._late[market_day] = LateRecords(late.first, late.count + 1)

    def watch_cancel(self, key: RepoTradeKey, stamp: int) -> None:
        self._idle_cancels[key] = [*self._idle_cancels.get(key, ()), stamp]

    def judge_cancels(self) -> tuple[int, list[str]]:
        """Counts the watched cancels whose day is past correction, and names those that have no trade."""
        too_late = 0
        unmatched = []
        for key in sorted(self._idle_cancels):
            trades = self._ids.get(key).trades(self._rules)
            for stamp in self._idle_cancels.pop(key):
                trade = next((trade for trade in trades if stamp in trade.cancels), None)
                if trade is None:
                    unmatched.append(_name(key))
                    continue
                day = self._rules.judge(trade.terms, trade.made_at)
                if isinstance(day, date) and self._days.is_past_correction(key.venue, day):
                    self.add(key, day)
                    too_late += 1
        return too_late, unmatched

    def take_notices(self, unmatched: list[str], now: int) -> Iterator[Notice]:
        if unmatched:
            message = (
                f"the cancel of {listed(unmatched, 3)} changes no rate: "
                "its trade has not come, or is too old to be corrected"
            )
            yield Notice("cancel_unmatched", "warning", format_instant(now), message)
        for currency, day in sorted(self._late):
            late = self._late.pop(MarketDay(currency, day))
            records = late.first if late.count == 1 else f"{late.first} and {late.count - 1:,} more"
            message = (
                f"{records} came too late to correct the {currency} repo rates for {day}: "
                "an operator can still override them"
            )
            family = SCHEDULES[currency].family
            yield Notice("repo_too_late", "warning", format_instant(now), message, family, day)


def _name(key: RepoTradeKey) -> str:
    return f"{key.venue} id {quoted(key.id)}"
