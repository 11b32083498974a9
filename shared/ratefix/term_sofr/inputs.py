"""The market data that the fixing service holds for Term SOFR, less what operators have excluded."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, TypeVar

from ratefix.contracts import Contract
from ratefix.conventions import TermSofrRules
from ratefix.decimals import short_text
from ratefix.events.journal import IntervalSummary, Sample, SettlementEntry
from ratefix.events.outputs import Status
from ratefix.machine.store import Store
from ratefix.symbols import Instrument, sampled_instrument
from ratefix.term_sofr.day_range import Bounds, DayRange
from ratefix.term_sofr.selection import IntervalPrices, aggregate, merge_samples, select_day
from ratefix.term_sofr.window import Window

Prices = dict[Contract, Decimal]
Price = TypeVar("Price", Decimal, DayRange)


@dataclass(frozen=True, slots=True)
class DayPrices:
    """The prices to fit, and where they came from.

    `previous` holds the prices of `previous_day`, the last earlier sampling day that has any.
    """

    prices: Prices
    status: Status
    selections: list[IntervalPrices | None]
    previous: Prices
    previous_day: date | None
    # The contracts that neither traded nor were quoted, and took their settlement prices instead.
    filled: tuple[Contract, ...] = ()
    # The highs and lows with which the settlement prices were moved.
    ranges: Mapping[Contract, Bounds] = field(default_factory=dict)

    @property
    def settled(self) -> set[Contract]:
        """The contracts whose prices come from this day's settlements."""
        return set(self.filled) if any(self.selections) else self.observed

    @property
    def observed(self) -> set[Contract]:
        """The contracts whose prices come from this day's market, and not from an earlier one."""
        if not any(self.selections):
            return set(self.prices) if self.status == "estimated" else set()
        seen: set[Contract] = set()
        for selection in filter(None, self.selections):
            seen.update(contract for contract, seed in selection.seeds.items() if seed.source != "previous")
        return seen | set(self.filled)


def input_name(window: Window, name: str) -> str | None:
    """Normalises the name of an input that an operator wants to exclude. Returns None if it is invalid.

    The forms are `SYMBOL`, `@INTERVAL` and `SYMBOL@INTERVAL`. Intervals count from 0.
    """
    symbol, at, interval = name.partition("@")
    if not name or (at and interval not in map(str, range(window.intervals))):
        return None
    if not symbol:
        return name
    instrument = sampled_instrument(symbol, window.sampling_day, window.contracts)
    return instrument.symbol + at + interval if isinstance(instrument, Instrument) else None


class IntervalKey(NamedTuple):
    """One partition's summary of one observation interval."""

    sampling_day: date
    interval: int
    origin: str


class TermInputs:
    """Stores each sampling day's interval summaries and settlements, and the prices that it was fitted to."""

    def __init__(self, store: Store) -> None:
        self._intervals = store.table("term-sofr/intervals", dict[str, Sample], IntervalKey)
        self._settlements = store.table("term-sofr/settlements", dict[str, Decimal], date)
        self._ranges = store.table("term-sofr/ranges", dict[str, DayRange], date)
        self._prices = store.table("term-sofr/prices", dict[str, Decimal], date)

    def add(self, entry: IntervalSummary | SettlementEntry) -> None:
        if isinstance(entry, IntervalSummary):
            self._intervals[IntervalKey(entry.day, entry.interval, entry.origin)] = entry.samples
        else:
            held = self._settlements.get(entry.day, {})
            self._settlements[entry.day] = {**held, entry.symbol: entry.price}
            self._add_range(entry)

    def _add_range(self, entry: SettlementEntry) -> None:
        """A settlement that comes again with no range, as from another file, leaves the range as it was."""
        if entry.low is not None or entry.high is not None:
            held = self._ranges.get(entry.day, {})
            self._ranges[entry.day] = {**held, entry.symbol: DayRange(entry.low, entry.high)}

    def keep_prices(self, day: date, prices: Mapping[str, Decimal]) -> None:
        """Saves the prices that later days start from. An empty table withdraws the day's prices."""
        if prices:
            self._prices[day] = dict(prices)
        else:
            self._prices.pop(day, None)

    def forget(self, before: date) -> None:
        """Drops the earlier days, except the last that has prices, which a later day may start from."""
        for key in [key for key in self._intervals if key.sampling_day < before]:
            del self._intervals[key]
        last_priced = self._last_priced(before)
        for table in (self._settlements, self._ranges, self._prices):
            for day in [day for day in table if day < before and day != last_priced]:
                del table[day]

    def samples(self, window: Window, excluded: Collection[str] = ()) -> list[dict[str, Sample]]:
        """Each interval's samples, joined over all partitions."""
        rows = self._intervals.rows
        parts = [
            (key.interval, part) for key, part in rows.items() if key.sampling_day == window.sampling_day
        ]
        merged = [
            merge_samples(part for number, part in parts if number == index)
            for index in range(window.intervals)
        ]
        return samples_without(merged, excluded)

    def settlements(self, window: Window) -> Prices:
        return _by_contract(self._settlements.get(window.sampling_day, {}), window)

    def ranges(self, window: Window) -> dict[Contract, DayRange]:
        return _by_contract(self._ranges.get(window.sampling_day, {}), window)

    def settlement(self, day: date, symbol: str) -> Decimal | None:
        return self._settlements.get(day, {}).get(symbol)

    def day_prices(self, window: Window, excluded: Collection[str], rules: TermSofrRules) -> DayPrices:
        """The day's prices by the methodology alone, with no contract filled in from a settlement."""
        settlements = {
            contract: price
            for contract, price in self.settlements(window).items()
            if contract.symbol not in excluded
        }
        return choose_prices(
            window, self.samples(window, excluded), settlements, *self.previous(window), rules
        )

    def previous(self, window: Window) -> tuple[date | None, Prices]:
        """The last aggregated prices before this day, of the contracts that it still samples."""
        latest = self._last_priced(window.sampling_day)
        if latest is None:
            return None, {}
        return latest, _by_contract(self._prices[latest], window)

    def _last_priced(self, before: date) -> date | None:
        return max((day for day in self._prices if day < before), default=None)


def samples_without(
    samples: Sequence[Mapping[str, Sample]], excluded: Collection[str]
) -> list[dict[str, Sample]]:
    """`excluded` has names in the forms of `input_name`."""

    def is_excluded(symbol: str, index: int) -> bool:
        return symbol in excluded or f"@{index}" in excluded or f"{symbol}@{index}" in excluded

    return [
        {symbol: sample for symbol, sample in interval.items() if not is_excluded(symbol, index)}
        for index, interval in enumerate(samples)
    ]


def choose_prices(
    window: Window,
    samples: Sequence[Mapping[str, Sample]],
    settlements: Prices,
    previous_day: date | None,
    previous: Prices,
    rules: TermSofrRules,
) -> DayPrices:
    """Takes the intervals' prices, or else the settlements, or else (§7.3) the last day's prices."""
    seeds = {contract: Fraction(price) for contract, price in previous.items()}
    selections = select_day(samples, seeds, window, rules)
    if prices := printed(aggregate(selections)):
        return DayPrices(prices, "calculated", selections, previous, previous_day)
    if settlements:
        return DayPrices(settlements, "estimated", selections, previous, previous_day)
    return DayPrices(previous, "prior_inputs", selections, previous, previous_day)


def printed(prices: Mapping[Contract, Fraction]) -> Prices:
    """Rounds prices to the nine places shown in a fixing, so that anyone can redo the fit from it."""
    return {contract: Decimal(short_text(price)) for contract, price in prices.items()}


def by_symbol(prices: Prices) -> dict[str, Decimal]:
    return {contract.symbol: price for contract, price in prices.items()}


def _by_contract(prices: Mapping[str, Price], window: Window) -> dict[Contract, Price]:
    return {contract: prices[contract.symbol] for contract in window.contracts if contract.symbol in prices}
