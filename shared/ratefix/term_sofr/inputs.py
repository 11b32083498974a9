"""The market data that the fixing service holds for Term SOFR, less what operators have excluded."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from ratefix.contracts import Contract
from ratefix.conventions import TermSofrRules
from ratefix.decimals import short_text
from ratefix.events.journal import IntervalSummary, Sample, SettlementEntry
from ratefix.events.outputs import Status
from ratefix.machine.store import Store
from ratefix.symbols import Instrument, sampled_instrument
from ratefix.term_sofr.selection import IntervalPrices, aggregate, merge_samples, select_day
from ratefix.term_sofr.window import Window

Prices = dict[Contract, Decimal]


@dataclass(frozen=True, slots=True)
class DayPrices:
    """The prices to fit, and where they came from. `previous` are those of `previous_day`."""

    prices: Prices
    status: Status
    selections: list[IntervalPrices | None]
    previous: Prices
    previous_day: date | None


def input_name(window: Window, name: str) -> str | None:
    """The one spelling of `SYMBOL`, `@INTERVAL` or `SYMBOL@INTERVAL`. Intervals count from 0."""
    symbol, at, interval = name.partition("@")
    if not name or (at and interval not in map(str, range(window.intervals))):
        return None
    if not symbol:
        return name
    instrument = sampled_instrument(symbol, window.sampling_day, window.contracts)
    return instrument.symbol + at + interval if isinstance(instrument, Instrument) else None


class TermInputs:
    """Its tables are keyed by sampling day first."""

    def __init__(self, store: Store) -> None:
        self._intervals = store.table("term-sofr/intervals", dict[str, Sample])
        self._settlements = store.table("term-sofr/settlements", dict[str, Decimal])
        self._prices = store.table("term-sofr/prices", dict[str, Decimal])

    def add(self, entry: IntervalSummary | SettlementEntry) -> None:
        if isinstance(entry, IntervalSummary):
            self._intervals[f"{entry.day}|{entry.interval}|{entry.origin}"] = entry.samples
        else:
            held = self._settlements.get(str(entry.day), {})
            self._settlements[str(entry.day)] = {**held, entry.symbol: entry.price}

    def keep_prices(self, day: date, prices: Prices | None) -> None:
        """Later days start from these. None withdraws the prices of a day whose rates were not accepted."""
        if prices:
            self._prices[str(day)] = {contract.symbol: price for contract, price in prices.items()}
        else:
            self._prices.pop(str(day), None)

    def forget(self, before: date) -> None:
        latest_prices = max((key for key in self._prices if key < str(before)), default=None)
        for table in (self._intervals, self._settlements, self._prices):
            for key in [key for key in table if key < str(before) and key != latest_prices]:
                del table[key]

    def samples(self, window: Window, excluded: Collection[str] = ()) -> list[dict[str, Sample]]:
        """Each interval's samples, joined over all partitions."""
        prefix = f"{window.sampling_day}|"
        parts = [
            (key.split("|")[1], part) for key, part in self._intervals.rows.items() if key.startswith(prefix)
        ]
        return [
            {
                symbol: sample
                for symbol, sample in merge_samples(part for number, part in parts if number == index).items()
                if not any(name in excluded for name in (symbol, f"@{index}", f"{symbol}@{index}"))
            }
            for index in map(str, range(window.intervals))
        ]

    def previous(self, window: Window) -> tuple[date | None, Prices]:
        """The last aggregated prices before this day, of the contracts that it still samples."""
        latest = max((key for key in self._prices if key < str(window.sampling_day)), default=None)
        return (
            (date.fromisoformat(latest), _by_contract(self._prices[latest], window)) if latest else (None, {})
        )

    def day_prices(self, window: Window, excluded: Collection[str], rules: TermSofrRules) -> DayPrices:
        """From the intervals, else from settlements, else (§7.3) the prior day's."""
        previous_day, previous = self.previous(window)
        seeds = {contract: Fraction(price) for contract, price in previous.items()}
        selections = select_day(self.samples(window, excluded), seeds, window, rules)
        settled = _by_contract(self._settlements.get(str(window.sampling_day), {}), window)
        sources: list[tuple[Prices, Status]] = [
            (printed(aggregate(selections)), "calculated"),
            (
                {contract: price for contract, price in settled.items() if contract.symbol not in excluded},
                "estimated",
            ),
        ]
        prices, status = next((source for source in sources if source[0]), (previous, "prior_inputs"))
        return DayPrices(prices, status, selections, previous, previous_day)


def printed(prices: Mapping[Contract, Fraction]) -> Prices:
    """The fit takes the prices as they are printed, so that anyone can redo it from the fixing alone."""
    return {contract: Decimal(short_text(price)) for contract, price in prices.items()}


def _by_contract(by_symbol: Mapping[str, Decimal], window: Window) -> Prices:
    return {each: by_symbol[each.symbol] for each in window.contracts if each.symbol in by_symbol}
