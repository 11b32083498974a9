"""Remembers every repo id that can still affect a rate, in little memory and with few state records.

Nearly every id comes once and is never heard of again. Such a trade is kept as a short row, and the rows are
saved in batches. An id that comes again gets a full `IdHistory`, which is saved under its own key and
overrides its row.
"""

from collections.abc import Callable, Iterator
from datetime import date
from operator import attrgetter
from typing import Any, NamedTuple

from ratefix.events.inputs import RepoTrade
from ratefix.events.keys import RepoTradeKey
from ratefix.machine.store import State, Store
from ratefix.repo.booking import Booking
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.markets import VENUES
from ratefix.repo.trade_ids import DayVersions, IdHistory

# With the longest names, this many rows make a state record of about three megabytes.
_ROWS_PER_RECORD = 500

_SHARED = (
    *("venue", "country", "currency", "collateral", "start", "end"),
    *("cleared", "fixed_rate", "on_book", "isin", "security"),
)
SharedTerms = tuple[str, str, str, str, date, date, bool, bool, bool, str | None, str | None]
"""The fields of a trade that many others have too, which are held in memory once."""
shared_terms: Callable[[Any], SharedTerms] = attrgetter(*_SHARED)


class LoneTrade(State, array_like=True, gc=False):
    """The only record of an id. `arrived` and `received` are as in `DayVersions`."""

    id: str
    stamp: int
    rate: float
    nominal: float
    arrived: int
    received: int
    terms: SharedTerms

    def history(self) -> IdHistory:
        terms: dict[str, Any] = dict(zip(_SHARED, self.terms, strict=True))
        trade = RepoTrade(ts=self.stamp, id=self.id, rate=self.rate, nominal=self.nominal, **terms)
        return IdHistory((DayVersions((self.stamp,), trade, self.arrived, self.received),))


class BatchKey(NamedTuple):
    venue: str
    trade_date: date
    batch: int


class TradeDate:
    """The lone trades that one venue made on one date, which are forgotten together."""

    def __init__(self) -> None:
        self.rows: list[LoneTrade] = []
        self.saved_rows = self.batches = 0
        self._terms: dict[SharedTerms, SharedTerms] = {}

    def shared(self, terms: SharedTerms) -> SharedTerms:
        return self._terms.setdefault(terms, terms)


class IdTable:
    """`known` has each venue's ids, with None for those that are in `histories`."""

    def __init__(self, store: Store, rules: Eligibility) -> None:
        self._store, self._rules = store, rules
        self.histories = store.table("ids", IdHistory, RepoTradeKey)
        for key, booking in store.restored("bookings", Booking, RepoTradeKey):
            self.histories[key] = IdHistory.from_booking(booking)
            store.put("bookings", key, None)
        self.known: dict[str, dict[str, LoneTrade | None]] = {venue: {} for venue in VENUES}
        self._dates: dict[tuple[str, date], TradeDate] = {}
        for key, rows in store.restored("lone", list[LoneTrade], BatchKey):
            made = self.trade_date(key.venue, key.trade_date)
            for row in rows:
                row.terms = made.shared(row.terms)
                self.known[key.venue][row.id] = row
            made.rows += rows
            made.saved_rows, made.batches = len(made.rows), made.batches + 1
        for key in self.histories:
            self.known[key.venue][key.id] = None

    def trade_date(self, venue: str, day: date) -> TradeDate:
        return self._dates.get((venue, day)) or self._dates.setdefault((venue, day), TradeDate())

    def get(self, key: RepoTradeKey) -> IdHistory:
        row = self.known[key.venue].get(key.id)
        return row.history() if row else self.histories.rows.get(key) or IdHistory()

    def set(self, key: RepoTradeKey, history: IdHistory) -> None:
        """An empty history forgets the id."""
        known = self.known[key.venue]
        if not history.size:
            del self.histories[key], known[key.id]
        elif key.id in known or history.cancels or history.size > 1:
            self.histories[key], known[key.id] = history, None
        else:
            (first,), trade = history.days, history.days[0].latest
            made = self.trade_date(key.venue, self._rules.session(key.venue, first.stamps[0]).trade_date)
            figures = first.stamps[0], trade.rate, trade.nominal, first.arrived, first.received
            known[key.id] = row = LoneTrade(key.id, *figures, made.shared(shared_terms(trade)))
            made.rows.append(row)

    def all(self) -> Iterator[IdHistory]:
        yield from self.histories.values()
        yield from (row.history() for known in self.known.values() for row in known.values() if row)

    def drop_lone_trades(self, has_expired: Callable[[str, date], bool]) -> None:
        for venue, day in [each for each in self._dates if has_expired(*each)]:
            made, known = self._dates.pop((venue, day)), self.known[venue]
            for row in made.rows:
                if known.get(row.id) is row:
                    del known[row.id]
            for batch in range(made.batches):
                self._store.put("lone", BatchKey(venue, day, batch), None)

    def save_lone_trades(self) -> None:
        """Writes the rows that are new since the last call."""
        for (venue, day), made in self._dates.items():
            for start in range(made.saved_rows, len(made.rows), _ROWS_PER_RECORD):
                rows = made.rows[start : start + _ROWS_PER_RECORD]
                self._store.put("lone", BatchKey(venue, day, made.batches), rows)
                made.batches += 1
            made.saved_rows = len(made.rows)
