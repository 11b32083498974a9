"""From interval samples to one aggregated price for each contract (Term SOFR §4.2, §4.4 and §4.5)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from ratefix.contracts import Contract
from ratefix.conventions import TermSofrRules
from ratefix.decimals import NANO
from ratefix.events.journal import Sample, Snapshot
from ratefix.symbols import Instrument, sampled_instrument
from ratefix.term_sofr.search import Market, search
from ratefix.term_sofr.window import Window

Prices = dict[Contract, Fraction]
Sides = tuple[Fraction | None, Fraction | None]
_NO_QUOTE: Sides = (None, None)


@dataclass(frozen=True, slots=True)
class Seed:
    """The price from which a contract's selection starts in an interval, and where it came from (§4.4)."""

    price: Fraction
    source: Literal["vwap", "midpoint", "previous"]


@dataclass(frozen=True, slots=True)
class IntervalPrices:
    """An eligible interval's selected prices, and what they came from. All prices are in index points."""

    volume: int
    seeds: dict[Contract, Seed]
    quotes: dict[Instrument, Sides]
    selected: Prices


def merge_samples(parts: Iterable[Mapping[str, Sample]]) -> dict[str, Sample]:
    """Joins the summaries that several partitions made of one interval."""
    merged: dict[str, Sample] = {}
    for part in parts:
        for symbol, sample in part.items():
            held = merged.get(symbol, Sample())
            merged[symbol] = Sample(
                held.trades + sample.trades,
                held.volume + sample.volume,
                held.notional + sample.notional,
                max(filter(None, (held.quote, sample.quote)), key=Snapshot.recency, default=None),
                held.bars + sample.bars,
            )
    return dict(sorted(merged.items()))


def select_interval(
    samples: Mapping[str, Sample], previous: Prices, window: Window, rules: TermSofrRules
) -> IntervalPrices | None:
    """Selects the contracts' prices for one observation interval.

    Returns None if no contract traded, as the interval is then not eligible (§4.4).
    """
    traded = {
        contract: samples[contract.symbol] for contract in window.contracts if contract.symbol in samples
    }
    volume = sum(sample.volume for sample in traded.values())
    if not volume:
        return None
    vwaps = {
        contract: Fraction(sample.notional, sample.volume * NANO)
        for contract, sample in traded.items()
        if sample.volume
    }
    selector = _Selector(vwaps, _executable_quotes(samples, window), previous, rules)
    monthly = [contract for contract in window.contracts if not contract.compounds]
    selector.search(monthly[: rules.searched_sr1_contracts])
    for contract in monthly[rules.searched_sr1_contracts :]:
        selector.bound(contract)
    selector.search([contract for contract in window.contracts if contract.compounds])
    return IntervalPrices(volume, selector.seeds, selector.quotes, selector.selected)


def select_day(
    intervals: Sequence[Mapping[str, Sample]], previous_day: Prices, window: Window, rules: TermSofrRules
) -> list[IntervalPrices | None]:
    """Selects prices for each interval in turn. Each interval's prices are the next one's previous prices."""
    previous = dict(previous_day)
    selections = []
    for samples in intervals:
        selection = select_interval(samples, previous, window, rules)
        selections.append(selection)
        if selection:
            previous.update(selection.selected)
    return selections


def aggregate(selections: Iterable[IntervalPrices | None]) -> Prices:
    """§4.5: each contract's selected prices, weighted by the volume of all contracts in their intervals."""
    totals: Prices = {}
    volumes: dict[Contract, int] = {}
    for selection in filter(None, selections):
        for contract, price in selection.selected.items():
            totals[contract] = totals.get(contract, 0) + price * selection.volume
            volumes[contract] = volumes.get(contract, 0) + selection.volume
    return {contract: totals[contract] / volumes[contract] for contract in sorted(totals)}


def _executable_quotes(samples: Mapping[str, Sample], window: Window) -> dict[Instrument, Sides]:
    quotes = {}
    for symbol, sample in samples.items():
        instrument = sampled_instrument(symbol, window.sampling_day, window.contracts)
        if sample.quote and isinstance(instrument, Instrument):
            unit = NANO * instrument.units_per_point
            bid = None if sample.quote.bid is None else Fraction(sample.quote.bid, unit)
            ask = None if sample.quote.ask is None else Fraction(sample.quote.ask, unit)
            if (bid, ask) != _NO_QUOTE and not _crossed(bid, ask):
                quotes[instrument] = (bid, ask)
    return quotes


def _crossed(bid: Fraction | None, ask: Fraction | None) -> bool:
    return bid is not None and ask is not None and bid > ask


def _clamp(price: Fraction, low: Fraction | None, high: Fraction | None) -> Fraction:
    if low is not None:
        price = max(price, low)
    if high is not None:
        price = min(price, high)
    return price


class _Selector:
    """Builds up one interval's seeds and selected prices, contract by contract."""

    def __init__(
        self, vwaps: Prices, quotes: dict[Instrument, Sides], previous: Prices, rules: TermSofrRules
    ):
        self.quotes = quotes
        self.seeds: dict[Contract, Seed] = {}
        self.selected: Prices = {}
        self._vwaps = vwaps
        self._previous = previous
        self._rules = rules
        self._outright: dict[Contract, Sides] = {}
        for instrument, sides in quotes.items():
            if instrument.is_outright:
                contract, _ = instrument.legs[0]
                self._outright[contract] = sides

    def search(self, contracts: Sequence[Contract]) -> None:
        """Selects the prices of `contracts` together, by the search of §4.2.1.

        No eligible strategy has both SR1 and SR3 legs, so each product can be searched alone.
        """
        rules = self._rules
        centres: Prices = {}
        weights = []
        for rank, contract in enumerate(contracts, 1):
            if seed := self._seed(contract, centres):
                sides = _NO_QUOTE if rules.centre_on_raw_seed else self._outright.get(contract, _NO_QUOTE)
                centres[contract] = _clamp(seed.price, *sides)
                weights.append(Fraction(1, rank**rules.rank_weight_power))
        index = {contract: position for position, contract in enumerate(centres)}
        markets = [
            Market(tuple((index[contract], ratio) for contract, ratio in instrument.legs), *sides)
            for instrument, sides in self.quotes.items()
            if all(contract in index for contract, _ in instrument.legs)
        ]
        seeds = [self.seeds[contract].price for contract in centres]
        increment = Fraction(rules.increment_points)
        prices = search(
            seeds, list(centres.values()), weights, markets, increment, rules.candidate_increments
        )
        self.selected.update(zip(centres, prices, strict=True))

    def bound(self, contract: Contract) -> None:
        """Selects a far SR1 price (§4.2.2): its seed, kept within the bounds that the quotes imply.

        A strategy's quote counts only once its other legs are selected. If the bounds cross, only the
        contract's own quote is used.
        """
        seed = self._seed(contract, self.selected)
        if seed is None:
            return
        lows = []
        highs = []
        for instrument, sides in self.quotes.items():
            others = dict(instrument.legs)
            ratio = others.pop(contract, 0)
            if ratio and others.keys() <= self.selected.keys():
                rest = sum(self.selected[leg] * leg_ratio for leg, leg_ratio in others.items())
                low, high = sides if ratio > 0 else reversed(sides)
                if low is not None:
                    lows.append((low - rest) / ratio)
                if high is not None:
                    highs.append((high - rest) / ratio)
        bounds = (max(lows, default=None), min(highs, default=None))
        if _crossed(*bounds):
            bounds = self._outright.get(contract, _NO_QUOTE)
        self.selected[contract] = _clamp(seed.price, *bounds)

    def _seed(self, contract: Contract, current: Prices) -> Seed | None:
        """Chooses a contract's seed (§4.4): its VWAP, or else its midpoint, or else its previous price.

        A previous price is moved by as much as the preceding contract has moved. `current` has this
        interval's prices of the earlier contracts.
        """
        bid, ask = self._outright.get(contract, _NO_QUOTE)
        if contract in self._vwaps:
            seed = Seed(self._vwaps[contract], "vwap")
        elif bid is not None and ask is not None:
            seed = Seed((bid + ask) / 2, "midpoint")
        elif contract in self._previous:
            preceding = contract.later(-1)
            known = preceding in current and preceding in self._previous
            change = current[preceding] - self._previous[preceding] if known else 0
            seed = Seed(self._previous[contract] + change, "previous")
        else:
            return None
        self.seeds[contract] = seed
        return seed
