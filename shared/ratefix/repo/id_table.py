"""Remembers every repo id that can still affect a rate, in little memory and with few state records.

Nearly every id comes once and is never heard of again. Such a trade is kept as a short row, and the rows are
saved in batches. A row names by number the terms that it shares with others. An id that comes again gets a
full `IdHistory`, which is saved under its own key and overrides its row.
"""

from collections.abc import Callable, Iterator
from datetime import date
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

from ratefix.events.inputs import RepoTrade
from ratefix.events.keys import RepoTradeKey
from ratefix.machine.store import State, Store
from ratefix.repo.booking import Booking
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.markets import VENUES
from ratefix.repo.trade_ids import DayVersions, IdHistory

# With the longest names, this many rows make a state record of about three megabytes.
_ROWS_PER_RECORD = 500

Row = TypeVar("Row")

_SHARED = (
    *("venue", "country", "currency", "collateral", "start", "end"),
    *("cleared", "fixed_rate", "on_book", "isin", "security"),
)
SharedTerms = tuple[str, str, str, str, date, date, bool, bool, bool, str | None, str | None]
"""The fields of a trade that many others have too, which are held and saved once."""
shared_terms: Callable[[Any], SharedTerms] = attrgetter(*_SHARED)


class LoneTrade(State, array_like=True, gc=False):
    """The only record of an id. `arrived` and `received` are as in `DayVersions`."""

    id: str
    stamp: int
    rate: float
    nominal: float
    arrived: int
    received: int
    terms_number: int

    def history(self, shared: SharedTerms) -> IdHistory:
        terms: dict[str, Any] = dict(zip(_SHARED, shared, strict=True))
        trade = RepoTrade(ts=self.stamp, id=self.id, rate=self.rate, nominal=self.nominal, **terms)
        return IdHistory((DayVersions((self.stamp,), trade, self.arrived, self.received),))


class BatchKey(NamedTuple):
    venue: str
    trade_date: date
    batch: int


NumberedTerms = tuple[int, SharedTerms]


class Batched(Generic[Row]):
    """A list that only grows, and is saved as numbered records in one table."""

    def __init__(self, table: str) -> None:
        self.rows: list[Row] = []
        self._table, self._saved_rows, self._batches = table, 0, 0

    def restore(self, rows: list[Row]) -> None:
        self.rows += rows
        self._saved_rows, self._batches = len(self.rows), self._batches + 1

    def save(self, store: Store, venue: str, day: date) -> None:
        for start in range(self._saved_rows, len(self.rows), _ROWS_PER_RECORD):
            store.put(
                self._table, BatchKey(venue, day, self._batches), self.rows[start : start + _ROWS_PER_RECORD]
            )
            self._batches += 1
        self._saved_rows = len(self.rows)

    def drop(self, store: Store, venue: str, day: date) -> None:
        for batch in range(self._batches):
            store.put(self._table, BatchKey(venue, day, batch), None)


class TradeDate:
    """The lone trades that one venue made on one date, and their terms, which are forgotten together."""

    def __init__(self) -> None:
        self.trades, self.terms = Batched[LoneTrade]("lone"), Batched[NumberedTerms]("lone_terms")
        self.numbers: dict[SharedTerms, int] = {}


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
        self._terms: dict[int, SharedTerms] = {}
        for key, terms in store.restored("lone_terms", list[NumberedTerms], BatchKey):
            made = self.trade_date(key.venue, key.trade_date)
            made.terms.restore(terms)
            made.numbers |= {shared: number for number, shared in terms}
            self._terms.update(terms)
        self._last_number = max(self._terms, default=0)
        for key, rows in store.restored("lone", list[LoneTrade], BatchKey):
            self.trade_date(key.venue, key.trade_date).trades.restore(rows)
            self.known[key.venue].update((row.id, row) for row in rows)
        for key in self.histories:
            self.known[key.venue][key.id] = None

    def trade_date(self, venue: str, day: date) -> TradeDate:
        return self._dates.get((venue, day)) or self._dates.setdefault((venue, day), TradeDate())

    def number_of(self, terms: SharedTerms, made: TradeDate) -> int:
        """The number, from 1, by which the rows of a trade date name some terms."""
        if terms not in made.numbers:
            self._last_number = made.numbers[terms] = number = self._last_number + 1
            self._terms[number] = terms
            made.terms.rows.append((number, terms))
        return made.numbers[terms]

    def _history_of(self, row: LoneTrade) -> IdHistory:
        return row.history(self._terms[row.terms_number])

    def get(self, key: RepoTradeKey) -> IdHistory:
        row = self.known[key.venue].get(key.id)
        return self._history_of(row) if row else self.histories.rows.get(key) or IdHistory()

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
            known[key.id] = row = LoneTrade(key.id, *figures, self.number_of(shared_terms(trade), made))
            made.trades.rows.append(row)

    def all(self) -> Iterator[IdHistory]:
        yield from self.histories.values()
        yield from (self._history_of(row) for known in self.known.values() for row in known.values() if row)

    def drop_lone_trades(self, has_expired: Callable[[str, date], bool]) -> None:
        for venue, day in [each for each in self._dates if has_expired(*each)]:
            made, known = self._dates.pop((venue, day)), self.known[venue]
            for row in made.trades.rows:
                if known.get(row.id) is row:
                    del known[row.id]
            for number in made.numbers.values():
                del self._terms[number]
            made.trades.drop(self._store, venue, day)
            made.terms.drop(self._store, venue, day)
        self._last_number = max(self._terms, default=0)

    def save_lone_trades(self) -> None:
        """Writes the rows that are new since the last call."""
        for (venue, day), made in self._dates.items():
            made.terms.save(self._store, venue, day)
            made.trades.save(self._store, venue, day)
