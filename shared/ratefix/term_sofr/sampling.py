"""One sampling day in one partition: its books, and their summaries."""

from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterator
from datetime import date, time

from ratefix.calendars import ONE_DAY
from ratefix.decimals import NANO, ratio_text
from ratefix.events.inputs import Quote, Trade
from ratefix.events.journal import IntervalSummary, Sample
from ratefix.events.outputs import FuturesAggregate
from ratefix.machine.base import ineligible
from ratefix.rulebook import Rulebook
from ratefix.symbols import sampled_instrument
from ratefix.term_sofr.book import Book
from ratefix.term_sofr.window import snapshot_moments, window_on
from ratefix.timestamps import CHICAGO, MINUTE, format_instant, instant_at, midnight

# Bounds the memory that made-up symbols can take.
_MAX_SPELLINGS = 20_000
_GLOBEX_OPENS = time(17)
Numbered = tuple[int, int, object]
"""A record's index in its batch, its stamp, and the record."""

_NOTHING = Sample()


def expiry(day: date, rulebook: Rulebook) -> int:
    """The instant from which a sampling day can no longer be corrected: the end of its publication day."""
    return midnight(rulebook.sifma.after(day) + ONE_DAY, CHICAGO)


class SamplingDay:
    """Holds each instrument's book for one calendar day in Chicago, which is from `first` up to `last`."""

    def __init__(self, day: date, rulebook: Rulebook, secret: str) -> None:
        self.day = day
        self.first = midnight(day, CHICAGO)
        self.last = midnight(day + ONE_DAY, CHICAGO)
        # From the opening of the next Globex session, a quote belongs to the next day.
        is_corrected = rulebook.corrects("evening_quotes", day + ONE_DAY)
        self.evening = instant_at(day, _GLOBEX_OPENS, CHICAGO) if is_corrected else self.last
        self.expires = expiry(day, rulebook)
        self.window = window_on(day, rulebook)
        self.books: dict[str, Book] = {}
        # Maps each symbol, as it was spelled, to its book or to the outcome that says why it has none.
        self.spellings: dict[str, Book | str] = {}
        self._is_open = rulebook.sifma.is_open(day)
        self._rules = rulebook.on(day).term_sofr
        self._moments = snapshot_moments(self.window, secret, self._rules.snapshot_gap_minutes * MINUTE)
        self._bounds = [self.first - 1, *self._moments, self.window.end - 1]
        self.evening = max(self.evening, self.window.end)
        # The fast path's last answer from `_open_slot`, and the time for which it holds.
        self._slot = (0, 0, 0)
        self._slot_time = 0
        self._reported: dict[str, object] = {}

    def book(self, symbol: str) -> Book | str:
        """Returns the symbol's book, opened if need be, or else the outcome that says why it has none."""
        found = self.spellings.get(symbol)
        if found is None:
            found = self._open_book(symbol)
            if len(self.spellings) < _MAX_SPELLINGS:
                self.spellings[symbol] = found
        return found

    def _open_book(self, symbol: str) -> Book | str:
        if not self._is_open:
            return ineligible("market_closed")
        instrument = sampled_instrument(symbol, self.day, self.window.contracts)
        if isinstance(instrument, str):
            return ineligible(instrument)
        if instrument.symbol not in self.books:
            self.books[instrument.symbol] = Book(instrument, self.window, self._moments, self._rules)
        return self.books[instrument.symbol]

    def take_plain_quotes(
        self, ticks: Iterator[Numbered], now: int, busted: Container[str] | None = None
    ) -> Numbered | None:
        """The fast path: records ordinary ticks, and returns the first that is not one, or None at the end.

        An ordinary tick is valid, in an interval that is still open, and of a symbol that has a book. An
        ordinary quote has two sides. A trade is ordinary only if the ids that have a bust are given. For
        these ticks it stores the same as `Book.add_quote` and `Book.add_trade`, and each counts as used.
        """
        # Nearly every tick passes through this loop. For speed it keeps to local names, and calls little.
        book_of = self.spellings.get
        slot, after, until = self._slot
        if now != self._slot_time:
            slot, after, until = self._slot = self._open_slot(until, now)
            self._slot_time = now
        for index, stamp, tick in ticks:  # noqa: B007 - the tick that ends the loop is returned
            if not after < stamp <= until:
                slot, after, until = self._slot = self._open_slot(stamp, now)
                if not after < stamp <= until:
                    break
            if type(tick) is Quote:
                book = book_of(tick.symbol)
                bid = tick.bid
                ask = tick.ask
                if type(book) is not Book or bid is None or ask is None:
                    break
                if not book.lowest <= bid <= ask <= book.highest or tick.bid_size == 0 or tick.ask_size == 0:
                    break
                if stamp > book.stamps[slot]:
                    book.stamps[slot] = stamp
                    book.quotes[slot] = tick
                else:
                    book.record_quote(stamp, tick)
            elif type(tick) is Trade and busted is not None:
                book = book_of(tick.symbol)
                trade_id = str(tick.id)
                if type(book) is not Book or tick.bar or trade_id in busted:
                    break
                if not book.add_if_ordinary(trade_id, stamp, tick.price, tick.size):
                    break
            else:
                break
        else:
            return None
        return index, stamp, tick

    def _open_slot(self, stamp: int, now: int) -> tuple[int, int, int]:
        """Returns `(slot, after, until)`: the stamp's quote slot, which covers `after < stamp <= until`.

        If the slot's interval has closed, the range is empty, so the fast path takes no quote for it.
        """
        slot = bisect_left(self._moments, stamp)
        if slot < self.closed_by(now):
            return 0, 0, 0
        return slot, self._bounds[slot], self._bounds[slot + 1]

    def closed_by(self, now: int) -> int:
        """The number of intervals that have ended by `now`."""
        return max(bisect_right(self.window.edges, now) - 1, 0)

    def take_earliest_change(self) -> int:
        """The earliest interval changed since the last call, or the number of intervals if none was."""
        earliest = self.window.intervals
        for book in self.books.values():
            earliest = min(earliest, book.changed_from)
            book.changed_from = self.window.intervals
        return earliest

    def summary(self, interval: int) -> IntervalSummary:
        samples = {symbol: self.books[symbol].sample(interval) for symbol in sorted(self.books)}
        filled = {symbol: sample for symbol, sample in samples.items() if sample != _NOTHING}
        return IntervalSummary(day=self.day, interval=interval, samples=filled)

    def aggregates(self, now: int) -> Iterator[FuturesAggregate]:
        """Yields the running figures of each instrument for which they have changed since the last call."""
        interval = min(self.closed_by(now), self.window.intervals - 1)
        at = format_instant(now)
        for symbol, book in sorted(self.books.items()):
            quote = book.in_force(-1)
            bid = quote.bid if quote else None
            ask = quote.ask if quote else None
            volume = sum(book.volumes)
            notional = sum(book.notionals)
            figures = (self.closed_by(now), volume, notional, bid, ask)
            if figures != self._reported.get(symbol):
                self._reported[symbol] = figures
                yield FuturesAggregate(
                    symbol=symbol,
                    date=self.day,
                    at=at,
                    interval=interval,
                    trades=book.counts[interval],
                    volume=book.volumes[interval],
                    vwap=_price(book.notionals[interval], book.volumes[interval]),
                    day_volume=volume,
                    day_vwap=_price(notional, volume),
                    bid=_price(bid, 1),
                    ask=_price(ask, 1),
                )


def _price(nanos: int | None, volume: int) -> str | None:
    if nanos is None or not volume:
        return None
    return ratio_text(nanos, volume * NANO, 9).rstrip("0").removesuffix(".")
