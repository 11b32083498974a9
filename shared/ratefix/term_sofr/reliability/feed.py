"""Checks that the ticks behind a day's prices came from a working feed.

A doubtful quote or trade still counts, as the methodology says. It fails a check only if the rates would be
materially different without it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from statistics import median
from typing import Any, NamedTuple

from ratefix.contracts import Contract
from ratefix.decimals import NANO
from ratefix.errors import listed
from ratefix.events.journal import Sample, Snapshot
from ratefix.family.results import Check
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.reliability.findings import bp, lone_moves, outcome, with_alternative
from ratefix.term_sofr.selection import IntervalPrices
from ratefix.term_sofr.uncertainty import worth_bp

Samples = Sequence[Mapping[str, Sample]]


class _Doubt(NamedTuple):
    """One contract in one interval, and how far it is out in basis points."""

    size_bp: float
    interval: int
    contract: Contract

    @property
    def name(self) -> str:
        return f"{self.contract.symbol}@{self.interval}"


def feed_checks(day: MarketDay, fit: Fit, day_before: Callable[[], Samples]) -> list[Check]:
    """`day_before` gives the samples of the previous sampling day."""
    feed = _Feed(day, fit)
    tests: dict[str, Callable[[], Check]] = {
        "stale_quote": feed.stale_quote,
        "wide_quote": feed.wide_quote,
        "seed_moved": feed.seed_moved,
        "interval_outlier": feed.interval_outlier,
        "silent_feed": lambda: feed.silent_feed(day_before),
        "thin_input": feed.thin_input,
    }
    # Settlements for only some contracts are a user's choice, unless the day before had the others.
    is_comparable = day.previous and fit.found.status == "estimated"
    can_run = set()
    if feed.intervals:
        can_run = set(tests)
    elif is_comparable:
        can_run = {"thin_input"}
    return [
        test() if name in can_run else outcome(name, None)
        for name, test in tests.items()
        if name in day.rules.checks
    ]


class _Feed:
    def __init__(self, day: MarketDay, fit: Fit) -> None:
        self._day = day
        self._fit = fit
        self._limits = day.rules.limits
        self.intervals: dict[int, IntervalPrices] = {
            index: selection for index, selection in enumerate(fit.found.selections) if selection
        }
        self._has_quotes = any(selection.quotes for selection in self.intervals.values())

    def stale_quote(self) -> Check:
        limit = self._limits.trade_through_bp
        doubts = [
            doubt for contract in self._day.window.contracts for doubt in self._traded_through(contract)
        ]
        text = "{symbol} traded {size} bp through a quote that had stopped updating"
        return self._weigh(
            "stale_quote", doubts if self._has_quotes else None, limit, text, self._without_quotes
        )

    def _traded_through(self, contract: Contract) -> Iterator[_Doubt]:
        """Finds each snapshot whose quote stayed in force while later trades printed outside it."""
        samples = [interval.get(contract.symbol, Sample()) for interval in self._day.samples]
        edges = self._day.window.edges
        through: dict[Snapshot, float] = {}
        for index, sample in enumerate(samples):
            quote = sample.quote
            if quote is None:
                continue
            # A later snapshot of the same quote proves that it was not replaced just after this one was
            # taken.
            lasted = index + 1 == len(samples) or samples[index + 1].quote == quote
            if sample.volume and quote.ts < edges[index] and lasted:
                vwap = Fraction(sample.notional, sample.volume)
                gaps = (
                    0 if quote.bid is None else quote.bid - vwap,
                    0 if quote.ask is None else vwap - quote.ask,
                )
                through[quote] = max(through.get(quote, 0.0), float(max(gaps)) / NANO * 100)
            if quote in through and index in self.intervals:
                yield _Doubt(through[quote], index, contract)

    def wide_quote(self) -> Check:
        doubts = []
        for index, selection in self.intervals.items():
            for instrument, (bid, ask) in selection.quotes.items():
                if not instrument.is_outright or bid is None or ask is None:
                    continue
                contract, _ = instrument.legs[0]
                if selection.seeds[contract].source == "midpoint":
                    doubts.append(_Doubt(float(ask - bid) * 100, index, contract))
        text = "{symbol} is priced at the midpoint of a quote that is {size} bp wide"
        return self._weigh(
            "wide_quote",
            doubts if self._has_quotes else None,
            self._limits.quote_width_bp,
            text,
            lambda found: self._day.without_quotes(
                {(doubt.interval, doubt.contract.symbol) for doubt in found}
            ),
        )

    def seed_moved(self) -> Check:
        doubts = [
            _Doubt(abs(float(selection.selected[contract] - seed.price)) * 100, index, contract)
            for index, selection in self.intervals.items()
            for contract, seed in selection.seeds.items()
        ]
        text = "quotes move {symbol} {size} bp from its trades or its last price"
        return self._weigh(
            "seed_moved",
            doubts if self._has_quotes else None,
            self._limits.seed_move_bp,
            text,
            self._without_quotes,
        )

    def interval_outlier(self) -> Check:
        """The other intervals dilute a wrong one, so it can move a rate and leave a small residual."""
        prices = {index: _own_prices(selection) for index, selection in self.intervals.items()}
        by_contract: dict[Contract, list[Fraction]] = defaultdict(list)
        for selected in prices.values():
            for contract, price in selected.items():
                by_contract[contract].append(price)
        usual = {contract: median(all_day) for contract, all_day in by_contract.items()}
        doubts = []
        for index, selected in prices.items():
            moves_bp = {
                contract: float(price - usual[contract]) * 100 for contract, price in selected.items()
            }
            for contract, distance in lone_moves(moves_bp):
                doubts.append(_Doubt(abs(distance), index, contract))
        text = "{symbol} is {size} bp out of line with its neighbours and with its other intervals"
        return self._weigh(
            "interval_outlier",
            doubts if len(prices) > 1 else None,
            self._limits.interval_move_bp,
            text,
            lambda found: self._day.without([doubt.name for doubt in found]),
        )

    def silent_feed(self, day_before: Callable[[], Samples]) -> Check:
        """Hours with no trade are an outage if the rest of the day is busy, or if the day before had none."""
        limits = self._limits
        counts = _trade_counts(self._day.samples)
        silent = [
            index for index, count in enumerate(counts) if not count and f"@{index}" not in self._day.excluded
        ]
        figures = {"silent_intervals": len(silent), "limit": limits.silent_intervals}
        if len(silent) <= limits.silent_intervals:
            return outcome("silent_feed", True, **figures)
        busy = sum(counts) >= limits.busy_interval_trades * len(self.intervals)
        if not busy and not all(_trade_counts(day_before())):
            return outcome("silent_feed", None, **figures)
        finding = f"nothing traded in {len(silent)} of the {len(counts)} intervals, from interval {silent[0]}"
        return outcome("silent_feed", False, finding, **figures)

    def thin_input(self) -> Check:
        """A contract with no trade, quote or settlement is priced from the day before, or not at all."""
        limits = self._limits
        found = self._day.found
        start = min(term.start for term in self._fit.result.rates.values())
        unseen = set(self._day.window.contracts) - found.observed
        missed = unseen if self.intervals else unseen & self._day.previous.keys()
        lacking = []
        is_feed_dead = False
        for product, count in (
            ("SR1", limits.important_sr1_contracts),
            ("SR3", limits.important_sr3_contracts),
        ):
            contracts = [contract for contract in self._day.window.contracts if contract.product == product]
            if unseen.issuperset(contracts):
                important = contracts
                is_feed_dead = bool(self.intervals)
            else:
                # A contract that ends before the terms start hardly trades, and hardly matters.
                important = [contract for contract in contracts[:count] if contract.end > start]
            for contract in important:
                if contract in missed and contract.symbol not in self._day.excluded:
                    lacking.append(contract)
        figures: dict[str, Any] = {"unobserved": [contract.symbol for contract in sorted(unseen)]}
        passed = not lacking
        today = self._day.window.sampling_day
        if lacking and not is_feed_dead and self._day.rulebook.corrects("sound_standards", today):
            figures["could_move_bp"] = worth_bp(self._day, self._fit, lacking)
            passed = figures["could_move_bp"] <= limits.material_bp
        symbols = [contract.symbol for contract in lacking]
        finding = f"there was no trade, quote or settlement all day in {listed(symbols, 5)}"
        return outcome("thin_input", passed, finding, **figures)

    def _without_quotes(self, doubts: Sequence[_Doubt]) -> MarketDay:
        """Takes out every quote, outright or strategy, that has a doubted contract as a leg."""
        quotes = {
            (doubt.interval, instrument.symbol)
            for doubt in doubts
            for instrument in self.intervals[doubt.interval].quotes
            if doubt.contract in dict(instrument.legs)
        }
        return self._day.without_quotes(quotes)

    def _weigh(
        self,
        name: str,
        measured: list[_Doubt] | None,
        limit: float,
        text: str,
        without: Callable[[Sequence[_Doubt]], MarketDay],
    ) -> Check:
        """Fails if some measurements are past the limit, and the rates differ materially without those."""
        if measured is None:
            return outcome(name, None)
        doubts = sorted((doubt for doubt in measured if doubt.size_bp > limit), reverse=True)
        figures = {"largest_bp": max((doubt.size_bp for doubt in measured), default=0.0), "limit_bp": limit}
        if not doubts:
            return outcome(name, True, **figures)
        other = without(doubts).fit_or_none()
        if other and self._fit.largest_move_bp(other) <= self._limits.material_bp:
            return outcome(name, True, **figures, effect_bp=self._fit.largest_move_bp(other))
        worst, *rest = doubts
        finding = text.format(symbol=worst.contract.symbol, size=bp(worst.size_bp))
        finding += f", in interval {worst.interval}"
        if rest:
            finding += f", and there are {len(rest)} more like it"
        check = outcome(name, False, finding, **figures)
        return with_alternative(check, _input_names(doubts), "those" if rest else "that", self._fit, other)


def _input_names(doubts: Sequence[_Doubt]) -> list[str]:
    """Names them for `operate exclude`: a contract alone if it has several, or else with its interval."""
    counts = Counter(doubt.contract for doubt in doubts)
    names = [doubt.name if counts[doubt.contract] == 1 else doubt.contract.symbol for doubt in doubts]
    return list(dict.fromkeys(names))


def _own_prices(selection: IntervalPrices) -> dict[Contract, Fraction]:
    """The selected prices that come from the interval's own trades or quotes."""
    return {
        contract: price
        for contract, price in selection.selected.items()
        if selection.seeds[contract].source != "previous"
    }


def _trade_counts(samples: Samples) -> list[int]:
    return [sum(sample.trades for sample in interval.values()) for interval in samples]
