"""Calculates indicative Term SOFR from the intervals that have closed and the one that is running.

Closed intervals come from the journal, so they count just as they will in the fixing. The running interval
uses the latest quotes in place of the snapshot, whose moment is not known here until the interval is over.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ratefix.decimals import NANO
from ratefix.errors import FitFailed, MissingInput
from ratefix.events.inputs import Clock
from ratefix.events.journal import IntervalSummary, JournalRecord, Progress, RateEntry, Sample, Snapshot
from ratefix.events.outputs import FuturesAggregate, Indicative
from ratefix.machine.store import State, Store
from ratefix.publication.reorder_buffer import ReorderBuffer
from ratefix.rulebook import Rulebook
from ratefix.sofr import SOFR
from ratefix.term_sofr import workings
from ratefix.term_sofr.inputs import DayPrices, TermInputs, by_symbol, printed
from ratefix.term_sofr.rates import TermModel
from ratefix.term_sofr.selection import IntervalPrices, Prices, aggregate, select_interval
from ratefix.term_sofr.uncertainty import ranges_of
from ratefix.term_sofr.window import Window, window_on
from ratefix.timestamps import MINUTE, parse_instant

# While it works through a backlog, the service still gives a rate for every 10 minutes of event time.
_CATCH_UP_STEP = 10 * MINUTE
# The front SR3 contract can have accrued for up to three months, so that much SOFR is needed, with a margin.
_SOFR_KEPT = timedelta(days=130)
_MAX_AHEAD = 200_000


class Progression(State):
    """How far the indicative calculation has come.

    `day` is the sampling day in progress, and `shown` is the time of its last calculation. `closed_day` is
    the last day whose window has ended.
    """

    now: int = 0
    clock: int = 0
    day: date | None = None
    shown: int = 0
    closed_day: date = date.min


class _Selected(NamedTuple):
    """An interval's selection, which is slow to make, and is kept while its two inputs stay the same."""

    samples: dict[str, Sample]
    previous: Prices
    selection: IntervalPrices | None


class TermRates:
    """Refits Term SOFR during the sampling window, at most once in `every` nanoseconds of event time."""

    def __init__(self, store: Store, rulebook: Rulebook, every: int) -> None:
        self._rulebook = rulebook
        self._every = every
        self._inputs = TermInputs(store)
        self._watermarks = ReorderBuffer(store)
        self._state = store.cell("term", Progression)
        self._sofr = store.table("sofr", list[tuple[int, Decimal]], date)
        self._latest = store.table("aggregates", FuturesAggregate)
        # Aggregates wait here until the journal reaches their time. A restart loses them, which is harmless,
        # as later aggregates replace them.
        self._ahead: deque[tuple[int, FuturesAggregate]] = deque(maxlen=_MAX_AHEAD)
        self._selected: dict[int, _Selected] = {}

    def add_aggregate(self, figures: FuturesAggregate) -> None:
        self._ahead.append((parse_instant(figures.at), figures))

    def add_entry(self, entry: JournalRecord) -> None:
        if isinstance(entry, Clock):
            self._state.clock = max(self._state.clock, parse_instant(entry.ts))
        elif isinstance(entry, Progress):
            self._watermarks.mark(entry)
        elif isinstance(entry, IntervalSummary):
            self._inputs.add(entry)
        elif isinstance(entry, RateEntry) and entry.name == SOFR:
            self._sofr[entry.day] = [*self._sofr.get(entry.day, []), (entry.at, entry.value)]

    def take_rates(self) -> Iterator[Indicative]:
        """Applies the aggregates that the journal has caught up with, and yields the rates that are due."""
        state = self._state
        services = ("futures",) if state.clock else ("futures", "reference")
        # Each partition reports every minute, so the journal is whole to the end of the minute last reported.
        whole_to = min(map(self._watermarks.reached, services)) + MINUTE - 1
        while self._ahead and self._ahead[0][0] <= whole_to:
            at, figures = self._ahead.popleft()
            if at // _CATCH_UP_STEP > state.now // _CATCH_UP_STEP and self._latest:
                yield from self._refresh()
            if state.day and figures.date > state.day:
                state.now = max(state.now, at)
                yield from self._refresh()
            if figures.date > state.closed_day and figures.date == (state.day or figures.date):
                state.day = figures.date
                self._latest[figures.symbol] = figures
            state.now = max(state.now, at)
        state.now = max(state.now, min(state.clock, whole_to))
        yield from self._refresh()

    def _refresh(self) -> Iterator[Indicative]:
        state = self._state
        if state.day is None:
            return
        window = window_on(state.day, self._rulebook)
        now = min(state.now, window.end)
        if now < window.end and now // self._every <= state.shown // self._every:
            return
        state.shown = now
        found = self._prices(window, now)
        if now == window.end:
            self._close_day(window, found)
        sofr = self._known_sofr(now)
        try:
            model = TermModel(window.sampling_day, list(found.prices), sofr, self._rulebook)
            curve = model.fit(found.prices)
        except (MissingInput, FitFailed):
            # Too little has traded yet. If that lasts, the fixing service says so.
            return
        ranges = ranges_of(model, found, curve, sofr, self._rulebook, workings.elapsed(window, now))
        yield workings.indicative(window, found, curve, now, False, ranges)

    def _prices(self, window: Window, now: int) -> DayPrices:
        intervals = self._inputs.samples(window)
        # The number of intervals that have ended is also the index of the one that is running.
        running = bisect_right(window.edges[1:], now)
        if running < window.intervals:
            intervals = [*intervals[:running], self._running_samples(running, intervals[running])]
        previous_day, previous = self._inputs.previous(window)
        prices = {contract: Fraction(price) for contract, price in previous.items()}
        rules = self._rulebook.on(window.sampling_day).term_sofr
        selections = []
        for index, samples in enumerate(intervals):
            cached = self._selected.get(index)
            if cached is None or cached.samples != samples or cached.previous != prices:
                cached = _Selected(samples, prices, select_interval(samples, prices, window, rules))
                self._selected[index] = cached
            selections.append(cached.selection)
            if cached.selection:
                prices = prices | cached.selection.selected
        return DayPrices(printed(aggregate(selections)), "calculated", selections, previous, previous_day)

    def _running_samples(self, running: int, journalled: dict[str, Sample]) -> dict[str, Sample]:
        """Takes the latest aggregates, or the journal's sample where a partition has gone past `running`."""
        samples = {}
        for symbol, figures in sorted(self._latest.items()):
            if figures.interval > running:
                samples[symbol] = journalled.get(symbol, Sample())
            else:
                samples[symbol] = _sample(figures, running)
        return samples

    def _known_sofr(self, now: int) -> dict[date, Decimal]:
        known = {day: [value for at, value in versions if at <= now] for day, versions in self._sofr.items()}
        return {day: values[-1] for day, values in known.items() if values}

    def _close_day(self, window: Window, found: DayPrices) -> None:
        day = window.sampling_day
        self._state.closed_day = day
        self._state.day = None
        self._inputs.keep_prices(day, by_symbol(found.prices))
        self._inputs.forget(day)
        self._latest.clear()
        self._selected.clear()
        for old in [key for key in self._sofr if key < day - _SOFR_KEPT]:
            del self._sofr[old]


def _nanos(price: str | None) -> int | None:
    return None if price is None else int(Decimal(price) * NANO)


def _sample(figures: FuturesAggregate, running: int) -> Sample:
    quote = Snapshot(0, 0, _nanos(figures.bid), _nanos(figures.ask))
    vwap = _nanos(figures.vwap)
    if figures.interval < running or vwap is None:
        return Sample(quote=quote)
    return Sample(figures.trades, figures.volume, vwap * figures.volume, quote)
