"""Matches busts to trades, whichever arrives first."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from ratefix.errors import BadRecord, quoted
from ratefix.machine.base import DUPLICATE, MAX_PER_ID, USED
from ratefix.machine.store import Store
from ratefix.rulebook import Rulebook
from ratefix.term_sofr.sampling import SamplingDay, expiry
from ratefix.timestamps import CHICAGO, local_day


class TradeKey(NamedTuple):
    symbol: str
    id: str


class Busts:
    """Remembers busts, and marks the trades that they cancel in each day's books.

    An exchange may use an id again on a later day, so a bust cancels the last trade with its id that is
    stamped at or before the bust. If there is none, it cancels a trade stamped later on the same day, as
    clocks can differ.
    """

    def __init__(self, store: Store, days: Mapping[date, SamplingDay], rulebook: Rulebook) -> None:
        self._stamps = store.table("busts", list[int], TradeKey)
        self._days = days
        self._rulebook = rulebook
        self.ids = {key.id for key in self._stamps}
        for key in self._stamps:
            self.apply(*key)

    def add(self, symbol: str, trade_id: str, stamp: int) -> str:
        stamps = self._stamps.get(TradeKey(symbol, trade_id), [])
        if stamp in stamps:
            return DUPLICATE
        if len(stamps) >= MAX_PER_ID:
            raise BadRecord("too_many", f"trade {quoted(trade_id)} already has {MAX_PER_ID} busts")
        self._stamps[TradeKey(symbol, trade_id)] = sorted([*stamps, stamp])
        self.ids.add(trade_id)
        self.apply(symbol, trade_id)
        return USED

    def apply(self, symbol: str, trade_id: str) -> None:
        """Decides again which trades with this symbol and id are busted, after a new trade or bust."""
        trades = self._trades(symbol, trade_id)
        cancelled = {_target(stamp, trades) for stamp in self._stamps.get(TradeKey(symbol, trade_id), ())}
        for day in trades:
            self._days[day].books[symbol].set_busted(trade_id, day in cancelled)

    def expire(self, now: int) -> int:
        """Forgets the busts of days that are past correction, and returns how many never matched a trade."""
        unmatched = 0
        for key, stamps in list(self._stamps.items()):
            trades = self._trades(*key)
            kept = []
            for stamp in stamps:
                target = _target(stamp, trades)
                if expiry(target or local_day(stamp, CHICAGO), self._rulebook) > now:
                    kept.append(stamp)
                elif target is None:
                    unmatched += 1
            if not kept:
                del self._stamps[key]
            elif kept != stamps:
                self._stamps[key] = kept
        self.ids = {key.id for key in self._stamps}
        return unmatched

    def _trades(self, symbol: str, trade_id: str) -> dict[date, int]:
        """The stamp of the trade with this symbol and id, on each day that has one."""
        stamps = {}
        for day, sampled in self._days.items():
            book = sampled.books.get(symbol)
            if book is None:
                continue
            if stamp := book.trade_stamp(trade_id):
                stamps[day] = stamp
        return stamps


def _target(bust_stamp: int, trades: Mapping[date, int]) -> date | None:
    if earlier := [day for day, stamp in trades.items() if stamp <= bust_stamp]:
        return max(earlier)
    own_day = local_day(bust_stamp, CHICAGO)
    return own_day if own_day in trades else None
