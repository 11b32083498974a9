"""Samples one partition of futures ticks."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.inputs import Bust, Clock, Heartbeat, Quote, Trade
from ratefix.machine.base import USED, Locate, ineligible
from ratefix.machine.store import State, Store
from ratefix.machine.upstream import PartitionContext, Upstream
from ratefix.rulebook import Rulebook
from ratefix.symbols import parse_symbol
from ratefix.term_sofr.book import BAR_ID, Book, TradeRow
from ratefix.term_sofr.busts import Busts
from ratefix.term_sofr.sampling import SamplingDay, expiry
from ratefix.timestamps import CHICAGO, local_day, parse_instant, parse_instants

Tick = Quote | Trade | Bust | Heartbeat | Clock
_READER = Reader[Tick](Tick)
# With the longest ids, this many trades make a state record of about a megabyte.
_TRADES_PER_RECORD = 1200


class TradeBatchKey(NamedTuple):
    """Some trades of one sampling day, saved as one record."""

    day: date
    batch: int


class QuoteKey(NamedTuple):
    """An instrument's last quote before one snapshot moment."""

    day: date
    symbol: str
    slot: int


class DayState(State):
    """What has been journalled and saved for one sampling day.

    The first `reported` intervals have closed and been reported. If `stale` is set, late records have changed
    the intervals from that one on, and they must be reported again.
    """

    reported: int = 0
    stale: int | None = None
    trade_batches: int = 0


class FuturesMachine(Upstream):
    """Sums trades and takes quote snapshots, and journals a summary of each observation interval.

    To keep commits small, a commit saves only the trades that are new and the quotes that have changed.
    """

    service = "futures"

    def __init__(self, store: Store, rulebook: Rulebook, context: PartitionContext, secret: str) -> None:
        super().__init__(store, rulebook, context)
        self._secret = secret
        self._states = store.cell("days", dict[date, DayState])
        self._days = {day: SamplingDay(day, rulebook, secret) for day in self._states}
        # The key of every saved quote. New settings or holidays can leave a saved quote that belongs to no
        # book, and this set lets us delete that quote too when its day expires.
        self._quote_keys: set[QuoteKey] = set()
        self._restore_books()
        self._busts = Busts(store, self._days, rulebook)
        for sampled in self._days.values():
            sampled.take_earliest_change()
        # The day of the last tick, which is nearly always that of the next.
        self._current: SamplingDay | None = None

    def consume(self, records: Sequence[bytes | None], locate: Locate) -> None:
        """Gives the same result as `handle` on each record, but decodes and takes ordinary ticks in bulk."""
        self._locate = locate
        ticks = _READER.read_many(records)
        for index, stamp in self._take_ordinary_ticks(ticks):
            self._index = index
            tick = ticks[index]
            try:
                # If the bulk read gave no tick or no stamp, `handle` reads the record again and says why.
                outcome = self._take(tick, stamp) if tick and stamp else self.handle(records[index])
            except BadRecord as error:
                self.reject(records[index], locate(index), error)
            else:
                self.tally[outcome] += 1

    def _take_ordinary_ticks(self, ticks: Sequence[Tick | None]) -> Iterator[tuple[int, int]]:
        """The fast path: takes each run of ordinary ticks, and yields the index and stamp of any other."""
        stamps = parse_instants([tick.ts if tick else None for tick in ticks]).tolist()
        pending = zip(range(len(ticks)), stamps, ticks, strict=True)
        run_start = 0
        while run_start < len(ticks):
            if self._current:
                other = self._current.take_plain_quotes(pending, self.time.now, self._busts.ids)
            else:
                other = next(pending)
            run_end = len(ticks) if other is None else other[0]
            # For speed, a run is counted once and not tick by tick.
            if run_end > run_start:
                self.tally[USED] += run_end - run_start
            if other is not None:
                yield run_end, stamps[run_end]
            run_start = run_end + 1

    def handle(self, raw: bytes | None) -> str:
        tick = _READER.read(raw)
        return self._take(tick, parse_instant(tick.ts))

    def _take(self, tick: Tick, stamp: int) -> str:
        if isinstance(tick, (Heartbeat, Clock)):
            return self.keep_time(tick)
        day = self._current
        if day is None or not day.first <= stamp < day.last:
            day = self._day_of(stamp)
            self._current = day
        if isinstance(tick, Bust):
            return self._bust(tick, stamp)
        if stamp >= day.evening and isinstance(tick, Quote):
            day = self._day_of(day.last)
        book = day.spellings.get(tick.symbol)
        if book is None:
            book = day.book(tick.symbol)
            if isinstance(book, Book):
                self.check_partition(book.instrument.symbol, stamp)
            else:
                self.note_left_out(tick.symbol, book)
        if isinstance(book, str):
            return book
        if isinstance(tick, Quote):
            return book.add_quote(stamp, tick)
        trade_id = f"{BAR_ID}{tick.id}" if tick.bar else str(tick.id)
        outcome = book.add_trade(trade_id, stamp, tick.price, tick.size)
        if trade_id in self._busts.ids:
            self._busts.apply(book.instrument.symbol, trade_id)
        return outcome

    def report_corrections(self) -> None:
        self._note_changes()
        for day, state in sorted(self._states.items()):
            if state.stale is not None:
                for interval in range(state.stale, state.reported):
                    self.journal(self._days[day].summary(interval), self.arrival)
                state.stale = None

    def close_periods(self) -> None:
        now = self.time.now
        for day, state in sorted(self._states.items()):
            sampled = self._days[day]
            for interval in range(state.reported, sampled.closed_by(now)):
                summary = sampled.summary(interval)
                if summary.samples:
                    self.journal(summary, sampled.window.edges[interval + 1] - 1)
                state.reported = interval + 1
        expired = [sampled for sampled in self._days.values() if sampled.expires <= now]
        if expired:
            self._expire(expired)

    def report_intraday(self) -> None:
        now = self.time.now
        for sampled in self._days.values():
            if sampled.window.start <= now < sampled.last:
                for aggregate in sampled.aggregates(now):
                    self.send(topics.INTRADAY, aggregate.symbol, aggregate)

    def checkpoint(self) -> dict[str, bytes | None]:
        self._note_changes()
        for day, sampled in self._days.items():
            unsaved = {symbol: book.unsaved_trades() for symbol, book in sampled.books.items()}
            for trades in _batches(unsaved):
                self.store.put("trades", TradeBatchKey(day, self._states[day].trade_batches), trades)
                self._states[day].trade_batches += 1
            for symbol, book in sampled.books.items():
                for slot, quote in book.unsaved_quotes():
                    key = QuoteKey(day, symbol, slot)
                    self._quote_keys.add(key)
                    self.store.put("quotes", key, quote)
        return super().checkpoint()

    def _bust(self, bust: Bust, stamp: int) -> str:
        instrument = parse_symbol(bust.symbol, local_day(stamp, CHICAGO))
        if instrument is None or not instrument.is_outright:
            return ineligible("bust_without_trade")
        self.check_partition(instrument.symbol, stamp)
        return self._busts.add(instrument.symbol, str(bust.id), stamp)

    def _day_of(self, stamp: int) -> SamplingDay:
        day = local_day(stamp, CHICAGO)
        if day not in self._days:
            self.check_not_ahead(stamp)
            if expiry(day, self.rulebook) <= self.time.now:
                raise BadRecord("too_late", f"{day} can no longer be corrected: its publication day is over")
            sampled = SamplingDay(day, self.rulebook, self._secret)
            self._days[day] = sampled
            self._states[day] = DayState(reported=sampled.closed_by(self.time.now))
        return self._days[day]

    def _note_changes(self) -> None:
        for day, state in self._states.items():
            earliest = self._days[day].take_earliest_change()
            up_to_date = state.reported if state.stale is None else state.stale
            if earliest < up_to_date:
                state.stale = earliest

    def _expire(self, expired: list[SamplingDay]) -> None:
        if unmatched := self._busts.expire(self.time.now):
            self.tally[USED] -= unmatched
            self.tally[ineligible("bust_without_trade")] += unmatched
        for sampled in expired:
            state = self._states.pop(sampled.day)
            for batch in range(state.trade_batches):
                self.store.put("trades", TradeBatchKey(sampled.day, batch), None)
            del self._days[sampled.day]
        for key in sorted(key for key in self._quote_keys if key.day not in self._days):
            self._quote_keys.remove(key)
            self.store.put("quotes", key, None)
        self._current = None

    def _restore_books(self) -> None:
        for key, batch in self.store.restored("trades", dict[str, list[TradeRow]], TradeBatchKey):
            for symbol, rows in batch.items():
                if book := self._saved_book(key.day, symbol):
                    for row in rows:
                        book.record_trade(*row)
        for key, quote in self.store.restored("quotes", Quote, QuoteKey):
            self._quote_keys.add(key)
            if book := self._saved_book(key.day, quote.symbol):
                book.record_quote(parse_instant(quote.ts), quote)
        for sampled in self._days.values():
            for book in sampled.books.values():
                book.mark_saved()

    def _saved_book(self, day: date, symbol: str) -> Book | None:
        """The book for a restored record, or None if its symbol or its day is no longer eligible."""
        book = self._days[day].book(symbol) if day in self._days else None
        return book if isinstance(book, Book) else None


def _batches(trades: Mapping[str, list[TradeRow]]) -> Iterator[dict[str, list[TradeRow]]]:
    """Splits trades by symbol into records of bounded size, however large a backlog one commit covers."""
    batch: dict[str, list[TradeRow]] = {}
    room = _TRADES_PER_RECORD
    for symbol, rows in trades.items():
        start = 0
        while start < len(rows):
            piece = rows[start : start + room]
            batch[symbol] = piece
            start += len(piece)
            room -= len(piece)
            if not room:
                yield batch
                batch = {}
                room = _TRADES_PER_RECORD
    if batch:
        yield batch
