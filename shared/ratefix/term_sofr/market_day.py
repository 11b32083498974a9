"""One sampling day's inputs and the fit that they give, which can be tried again without some of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property

from msgspec import structs

from ratefix.contracts import Contract
from ratefix.conventions import TermSofrRules
from ratefix.errors import FitFailed, MissingInput
from ratefix.events.journal import Sample
from ratefix.rulebook import Rulebook
from ratefix.term_sofr.day_range import Bounds, DayRange, towards_the_middle, usable
from ratefix.term_sofr.inputs import DayPrices, Prices, choose_prices, printed, samples_without
from ratefix.term_sofr.rates import TermModel, TermSofr
from ratefix.term_sofr.window import Window


@dataclass(frozen=True)
class Fit:
    """A curve, and the model and prices that it was fitted to."""

    model: TermModel
    found: DayPrices
    result: TermSofr

    def moves_bp(self, other: "Fit") -> dict[str, float]:
        """How far each rate is from this fit to the other."""
        theirs = other.result.rates
        return {
            name: (theirs[name].unrounded - rate.unrounded) * 100 for name, rate in self.result.rates.items()
        }

    def largest_move_bp(self, other: "Fit") -> float:
        return max(map(abs, self.moves_bp(other).values()))


@dataclass(frozen=True)
class MarketDay:
    """`samples` and `settlements` are what is left after `excluded`, the inputs that have been left out."""

    window: Window
    samples: Sequence[Mapping[str, Sample]]
    settlements: Prices
    previous_day: date | None
    previous: Prices
    sofr: Mapping[date, Decimal]
    rulebook: Rulebook
    excluded: frozenset[str] = frozenset()
    # The previous prices are marked, or are no market's own, so they are no standard to judge today's by.
    previous_marked: bool = False
    day_ranges: Mapping[Contract, DayRange] = field(default_factory=dict)

    @property
    def rules(self) -> TermSofrRules:
        return self.rulebook.on(self.window.sampling_day).term_sofr

    @property
    def takes_partial_prices(self) -> bool:
        return self.rulebook.corrects("partial_prices", self.window.sampling_day)

    def without(self, names: Collection[str]) -> "MarketDay":
        """The day as `operate exclude` would leave it."""
        settlements = {
            contract: price for contract, price in self.settlements.items() if contract.symbol not in names
        }
        samples = samples_without(self.samples, names)
        return replace(self, samples=samples, settlements=settlements, excluded=self.excluded.union(names))

    def without_quotes(self, quotes: Collection[tuple[int, str]]) -> "MarketDay":
        """The day with its trades, but without the snapshots of these intervals and symbols."""
        samples = [
            {
                symbol: structs.replace(sample, quote=None) if (index, symbol) in quotes else sample
                for symbol, sample in interval.items()
            }
            for index, interval in enumerate(self.samples)
        ]
        return replace(self, samples=samples)

    @cached_property
    def bounds(self) -> dict[Contract, Bounds | None]:
        """The range of each SR3 settlement that came with one. It is None where it is empty or absurd."""
        if not self.rules.use_day_ranges:
            return {}
        ranges = {
            contract: day_range
            for contract, day_range in self.day_ranges.items()
            if contract.compounds and contract in self.settlements
        }
        return usable(self.window.sampling_day, ranges, self.rules)

    @cached_property
    def found(self) -> DayPrices:
        """The day's prices.

        A contract that neither traded nor was quoted takes its settlement, if it has one. That makes an
        estimate, and so do bars.
        """
        settlements = self.settlements
        ranges = {contract: bounds for contract, bounds in self.bounds.items() if bounds}
        if ranges:
            settlements = printed(towards_the_middle(self.window.sampling_day, settlements, ranges))
        found = choose_prices(
            self.window, self.samples, settlements, self.previous_day, self.previous, self.rules
        )
        if found.status == "estimated":
            return replace(found, ranges=ranges)
        if found.status != "calculated" or not self.takes_partial_prices:
            return found
        filled = sorted(settlements.keys() - found.observed)
        has_bars = any(sample.bars for interval in self.samples for sample in interval.values())
        if not filled and not has_bars:
            return found
        prices = found.prices | {contract: settlements[contract] for contract in filled}
        return replace(
            found,
            prices=dict(sorted(prices.items())),
            status="estimated",
            filled=tuple(filled),
            ranges=ranges if filled else {},
        )

    def fit(self) -> Fit:
        """Raises MissingInput or FitFailed."""
        fit = self.fit_prices(self.found)
        kept = {
            contract: price
            for contract, price in self.found.prices.items()
            if contract.symbol not in self.excluded
        }
        if len(kept) == len(self.found.prices) or not self.takes_partial_prices:
            return fit
        # An excluded contract has the stand-in price of §4.4, from the day before. It must not drive the
        # rates.
        try:
            bare = self.fit_prices(replace(self.found, prices=kept))
        except (MissingInput, FitFailed):
            return fit
        return bare if fit.largest_move_bp(bare) > self.rules.limits.material_bp else fit

    def fit_or_none(self) -> Fit | None:
        try:
            return self.fit()
        except (MissingInput, FitFailed):
            return None

    def fit_prices(self, found: DayPrices) -> Fit:
        # Ticks give a price for every contract that the day before had, so only a first day must have them
        # all.
        partial = self.takes_partial_prices and bool(found.status != "calculated" or found.previous)
        model = TermModel(self.window.sampling_day, list(found.prices), self.sofr, self.rulebook, partial)
        return Fit(model, found, model.fit(found.prices))
