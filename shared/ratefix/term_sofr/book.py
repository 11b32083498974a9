"""One instrument's trades and quotes on one sampling day (Term SOFR §4.2)."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice

from ratefix.conventions import TermSofrRules
from ratefix.decimals import to_nanos
from ratefix.errors import BadRecord
from ratefix.events.inputs import Quote
from ratefix.events.journal import Sample, Snapshot
from ratefix.machine.base import DUPLICATE, USED, ineligible
from ratefix.symbols import Instrument
from ratefix.term_sofr.window import Window

OUTSIDE_WINDOW = ineligible("outside_window")
STRATEGY_TRADE = ineligible("strategy_trade")

# To save memory, each trade is packed into one integer: stamp, then price, then size. Comparing two such
# integers compares the trades in that order.
_FIELD_BITS = 40
_FIELD_MASK = (1 << _FIELD_BITS) - 1

# Goes before a bar's id in a book, so that saved trades keep their form.
BAR_ID = "\0bar:"

TradeRow = tuple[str, int, int, int]
"""Id, stamp, price in billionths of a point, and lots."""


class Book:
    """Keeps an instrument's trade sums for each interval, and its last quote before each snapshot moment.

    No result depends on arrival order. `changed_from` is the earliest interval that has changed since
    `SamplingDay.take_earliest_change` last reset it.
    """

    def __init__(self, instrument: Instrument, window: Window, moments: list[int], rules: TermSofrRules):
        self.instrument = instrument
        self._edges = window.edges
        self._start = window.start
        self._end = window.end
        self._moments = moments
        self._outright = instrument.is_outright
        self.lowest = rules.lowest_price if self._outright else -rules.widest_spread_bp
        self.highest = rules.highest_price if self._outright else rules.widest_spread_bp
        self.changed_from = window.intervals

        # Slot i holds the last quote after snapshot moment i - 1 and up to moment i. An extra slot runs from
        # the last moment to the end of the window.
        self.stamps = [0] * (window.intervals + 1)
        self.quotes: list[Quote | None] = [None] * (window.intervals + 1)
        self._saved_quotes = self.quotes.copy()

        self._trades: dict[str, int] = {}
        self._busted: set[str] = set()
        self._saved_trades = 0
        self._replaced: list[str] = []
        self.counts = [0] * window.intervals
        self._bars = [0] * window.intervals
        self.volumes = [0] * window.intervals
        self.notionals = [0] * window.intervals

    def add_quote(self, stamp: int, quote: Quote) -> str:
        """Checks a quote's prices and sizes, records it, and returns its outcome."""
        bid = quote.bid
        ask = quote.ask
        if bid is not None and (not self.lowest <= bid <= self.highest or quote.bid_size == 0):
            raise self._bad_side("bid", bid, quote.bid_size)
        if ask is not None and (not self.lowest <= ask <= self.highest or quote.ask_size == 0):
            raise self._bad_side("ask", ask, quote.ask_size)
        return self.record_quote(stamp, quote)

    def record_quote(self, stamp: int, quote: Quote) -> str:
        """Keeps a quote if it is the latest in its slot. It makes no checks, so a restore can call it too."""
        if stamp >= self._end:
            return OUTSIDE_WINDOW
        slot = bisect_left(self._moments, stamp)
        held = self.stamps[slot]
        if stamp > held or (stamp == held and self._wins_tie(quote, slot)):
            self.stamps[slot] = stamp
            self.quotes[slot] = quote
            if slot < self.changed_from:
                self.changed_from = slot
        return USED

    def add_trade(self, trade_id: str, stamp: int, price: float, size: int) -> str:
        """Checks a trade's price, records it if the instrument is an outright, and returns its outcome."""
        if not self.lowest <= price <= self.highest:
            raise self._absurd("price", price)
        if not self._outright:
            return STRATEGY_TRADE
        return self.record_trade(trade_id, stamp, to_nanos(price), size)

    def add_if_ordinary(self, trade_id: str, stamp: int, price: float, size: int) -> bool:
        """Records a trade for which `add_trade` would give `USED`. For any other it changes nothing."""
        return (
            self._outright
            and self.lowest <= price <= self.highest
            and trade_id not in self._trades
            and self.record_trade(trade_id, stamp, to_nanos(price), size) is USED
        )

    def record_trade(self, trade_id: str, stamp: int, price: int, size: int) -> str:
        """Counts a trade once for its id. `price` is in billionths of a point, and is not checked."""
        if not self._start <= stamp < self._end:
            return OUTSIDE_WINDOW
        packed = ((stamp - self._start) << _FIELD_BITS | price) << _FIELD_BITS | size
        held = self._trades.get(trade_id)
        if held is None:
            self._trades[trade_id] = packed
            self._count(stamp, price, size, 1)
            if trade_id.startswith(BAR_ID):
                self._bars[bisect_right(self._edges, stamp) - 1] += 1
            return USED
        # Two records with the same id may differ. We keep the one with the earliest stamp (then the lowest
        # price and size), so arrival order cannot matter.
        if packed < held:
            if trade_id not in self._busted:
                self._count(*self._unpack(held), -1)
                self._count(stamp, price, size, 1)
            self._trades[trade_id] = packed
            self._replaced.append(trade_id)
        return DUPLICATE

    def trade_stamp(self, trade_id: str) -> int | None:
        packed = self._trades.get(trade_id)
        return None if packed is None else self._unpack(packed)[0]

    def set_busted(self, trade_id: str, busted: bool) -> None:
        if busted and trade_id not in self._busted:
            self._busted.add(trade_id)
            self._count(*self._unpack(self._trades[trade_id]), -1)
        elif not busted and trade_id in self._busted:
            self._busted.remove(trade_id)
            self._count(*self._unpack(self._trades[trade_id]), 1)

    def sample(self, interval: int) -> Sample:
        return Sample(
            self.counts[interval],
            self.volumes[interval],
            self.notionals[interval],
            self.in_force(interval),
            self._bars[interval],
        )

    def in_force(self, slot: int) -> Snapshot | None:
        """The quote in force at an interval's snapshot moment, or the latest one for slot -1."""
        for earlier in range(slot % len(self.quotes), -1, -1):
            quote = self.quotes[earlier]
            if quote is not None:
                return _snapshot(self.stamps[earlier], quote)
        return None

    def unsaved_trades(self) -> list[TradeRow]:
        """The trades added or replaced since the last call."""
        fresh = islice(reversed(self._trades), len(self._trades) - self._saved_trades)
        rows = [(trade_id, *self._unpack(self._trades[trade_id])) for trade_id in (*fresh, *self._replaced)]
        self._saved_trades = len(self._trades)
        self._replaced = []
        return rows

    def unsaved_quotes(self) -> Iterator[tuple[int, Quote]]:
        """Yields each slot whose quote has changed since the last call, with that quote."""
        for slot, quote in enumerate(self.quotes):
            if quote is not None and quote is not self._saved_quotes[slot]:
                self._saved_quotes[slot] = quote
                yield slot, quote

    def mark_saved(self) -> None:
        self._saved_trades = len(self._trades)
        self._replaced = []
        self._saved_quotes = self.quotes.copy()

    def _count(self, stamp: int, price: int, size: int, sign: int) -> None:
        interval = bisect_right(self._edges, stamp) - 1
        self.counts[interval] += sign
        self.volumes[interval] += sign * size
        self.notionals[interval] += sign * size * price
        if interval < self.changed_from:
            self.changed_from = interval

    def _unpack(self, packed: int) -> tuple[int, int, int]:
        stamp = self._start + (packed >> 2 * _FIELD_BITS)
        price = (packed >> _FIELD_BITS) & _FIELD_MASK
        size = packed & _FIELD_MASK
        return stamp, price, size

    def _wins_tie(self, quote: Quote, slot: int) -> bool:
        held = self.quotes[slot]
        if held is None:
            return True
        if quote.seq != held.seq:
            return quote.seq > held.seq
        if quote.bid == held.bid and quote.ask == held.ask:
            return False
        return _snapshot(0, quote).recency() > _snapshot(0, held).recency()

    def _bad_side(self, side: str, price: float, size: int | None) -> BadRecord:
        if size == 0:
            return BadRecord("bad_value", f"bad `{side}_size`: 0 beside a price; an empty side is null")
        return self._absurd(side, price)

    def _absurd(self, field: str, price: float) -> BadRecord:
        unit = "index points" if self._outright else "basis points"
        limits = f"{self.lowest:g} to {self.highest:g} {unit}"
        return BadRecord("absurd_price", f"{field} {price:g} of {self.instrument.symbol} is outside {limits}")


def _snapshot(stamp: int, quote: Quote) -> Snapshot:
    bid = None if quote.bid is None else to_nanos(quote.bid)
    ask = None if quote.ask is None else to_nanos(quote.ask)
    return Snapshot(stamp, quote.seq, bid, ask)
