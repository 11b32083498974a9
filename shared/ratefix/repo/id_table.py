"""Remembers every repo id that can still affect a rate, in little memory and with few state records.

Nearly every id comes once and is never heard of again. Such a trade is kept as a short row, and the rows are
saved in batches. A row names by number the terms that it shares with others. An id that comes again gets a
full `IdHistory`, which is saved under its own key and overrides its row.
"""

from collections.abc import Callable, Iterator
from datetime import date
from operator import attrgetter, itemgetter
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
    "venue",
    "country",
    "currency",
    "collateral",
    "start",
    "end",
    "cleared",
    "fixed_rate",
    "on_book",
    "isin",
    "security",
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
        self._table = table
        self._saved_rows = 0
        self._batches = 0

    def restore(self, rows: list[Row]) -> None:
        self.rows += rows
        self._saved_rows = len(self.rows)
        self._batches += 1

    def save(self, store: Store, venue: str, day: date) -> None:
        for start in range(self._saved_rows, len(self.rows), _ROWS_PER_RECORD):
            rows = self.rows[start : start + _ROWS_PER_RECORD]
            store.put(self._table, BatchKey(venue, day, self._batches), rows)
            self._batches += 1
        self._saved_rows = len(self.rows)

    def drop(self, store: Store, venue: str, day: date) -> None:
        for batch in range(self._batches):
            store.put(self._table, BatchKey(venue, day, batch), None)


class TradeDate:
    """The lone trades that one venue made on one date, and their terms, which are forgotten together."""

    def __init__(self) -> None:
        self.trades = Batched[LoneTrade]("lone")
        self.terms = Batched[NumberedTerms]("lone_terms")
        self.numbers: dict[SharedTerms, int] = {}


class IdTable:
    """Holds what has come under each id.

    `known` maps each venue's ids to their rows, or to None for an id that is in `histories`.
    """

    def __init__(self, store: Store, rules: Eligibility) -> None:
        self._store = store
        self._rules = rules
        self.histories = store.table("ids", IdHistory, RepoTradeKey)
        for key, booking in store.restored("bookings", Booking, RepoTradeKey):
            self.histories[key] = IdHistory.from_booking(booking)
            store.put("bookings", key, None)
        self.known: dict[str, dict[str, LoneTrade | None]] = {venue: {} for venue in VENUES}
        self._dates: dict[tuple[str, date], TradeDate] = {}
        numbered: list[NumberedTerms] = []
        for key, terms in store.restored("lone_terms", list[NumberedTerms], BatchKey):
            made = self.trade_date(key.venue, key.trade_date)
            made.terms.restore(terms)
            made.numbers |= {shared: number for number, shared in terms}
            numbered += terms
        # Kept in order of number, so that the highest number in use is always the last key.
        self._terms: dict[int, SharedTerms] = dict(sorted(numbered, key=itemgetter(0)))
        for key, rows in store.restored("lone", list[LoneTrade], BatchKey):
            self.trade_date(key.venue, key.trade_date).trades.restore(rows)
            self.known[key.venue].update((row.id, row) for row in rows)
        for key in self.histories:
            self.known[key.venue][key.id] = None

    def trade_date(self, venue: str, day: date) -> TradeDate:
        if (venue, day) not in self._dates:
            self._dates[venue, day] = TradeDate()
        return self._dates[venue, day]

    def number_of(self, terms: SharedTerms, made: TradeDate) -> int:
        """The number, from 1, by which the rows of a trade date name some terms."""
        if terms not in made.numbers:
            highest = next(reversed(self._terms), 0)
            number = highest + 1
            made.numbers[terms] = number
            self._terms[number] = terms
            made.terms.rows.append((number, terms))
        return made.numbers[terms]

    def _history_of(self, row: LoneTrade) -> IdHistory:
        return row.history(self._terms[row.terms_number])

    def get(self, key: RepoTradeKey) -> IdHistory:
        row = self.known[key.venue].get(key.id)
        if row:
            return self._history_of(row)
        return self.histories.rows.get(key) or IdHistory()

    def set(self, key: RepoTradeKey, history: IdHistory) -> None:
        """An empty history forgets the id."""
        known = self.known[key.venue]
        if not history.size:
            del self.histories[key]
            del known[key.id]
        elif key.id in known or history.cancels or history.size > 1:
            self.histories[key] = history
            known[key.id] = None
        else:
            (only,) = history.days
            self._add_lone_trade(key, only)

    def _add_lone_trade(self, key: RepoTradeKey, version: DayVersions) -> None:
        trade = version.latest
        stamp = version.stamps[0]
        made = self.trade_date(key.venue, self._rules.session(key.venue, stamp).trade_date)
        number = self.number_of(shared_terms(trade), made)
        row = LoneTrade(key.id, stamp, trade.rate, trade.nominal, version.arrived, version.received, number)
        self.known[key.venue][key.id] = row
        made.trades.rows.append(row)

    def all(self) -> Iterator[IdHistory]:
        yield from self.histories.values()
        for known in self.known.values():
            for row in known.values():
                if row:
                    yield self._history_of(row)

    def drop_lone_trades(self, has_expired: Callable[[str, date], bool]) -> None:
        expired = [(venue, day) for venue, day in self._dates if has_expired(venue, day)]
        for venue, day in expired:
            made = self._dates.pop((venue, day))
            known = self.known[venue]
            for row in made.trades.rows:
                if known.get(row.id) is row:
                    del known[row.id]
            for number in made.numbers.values():
                del self._terms[number]
            made.trades.drop(self._store, venue, day)
            made.terms.drop(self._store, venue, day)

    def save_lone_trades(self) -> None:
        """Writes the rows that are new since the last call."""
        for (venue, day), made in self._dates.items():
            made.terms.save(self._store, venue, day)
            made.trades.save(self._store, venue, day)
