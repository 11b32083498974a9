"""Simulated days of every market, with the rate history that they need. Nothing here is real data."""

from collections.abc import Collection, Iterator
from datetime import date, timedelta
from decimal import Decimal

from msgspec import Struct

from ratefix.calendars import ONE_DAY
from ratefix.events.inputs import Rate
from ratefix.indices.averages import INDEX
from ratefix.indices.returns import SPREADS_BP, TICKERS
from ratefix.rulebook import Rulebook
from ratefix.simulation.futures import FuturesDay
from ratefix.simulation.path import HISTORY, RatePath
from ratefix.simulation.repo import RepoDesk
from ratefix.simulation.seeded import Random
from ratefix.sofr import SOFR
from ratefix.term_sofr.window import window_on

MARKETS = ("futures", "repo")
_REPO_SHARE = 0.05


class Simulation:
    """Generates input records for `days` SIFMA business days from `start`, about `events` for each day.

    `volatility_bp` is the typical daily move of the far contracts.
    """

    def __init__(
        self,
        start: date,
        days: int = 1,
        events: int = 20_000,
        seed: int = 1,
        volatility_bp: float = 3.0,
        rulebook: Rulebook | None = None,
        markets: Collection[str] = MARKETS,
        history: timedelta = HISTORY,
    ) -> None:
        self._rulebook = rulebook = rulebook or Rulebook.build()
        self._seed = seed
        self._volatility = volatility_bp
        self._markets = markets
        self._history = history
        if "repo" not in markets:
            self._trades = 0
        elif "futures" in markets:
            self._trades = round(events * _REPO_SHARE)
        else:
            self._trades = events
        self._ticks = events - self._trades
        self.sampling_days = [rulebook.sifma.following(start)]
        while len(self.sampling_days) < days:
            self.sampling_days.append(rulebook.sifma.after(self.sampling_days[-1]))
        self.path = RatePath(self.sampling_days[0], days, Random(f"{seed} path"), rulebook)

    def records(self) -> Iterator[Struct]:
        """Yields all the records. Call it only once, as generating a day changes the rate path."""
        if "futures" in self._markets:
            yield from self._dollar_records()
        if "repo" in self._markets:
            desk = RepoDesk(self._seed, self._rulebook)
            first = self.sampling_days[0]
            yield from desk.lead_in(first)
            for offset in range((self.sampling_days[-1] - first).days + 1):
                yield from desk.records(first + offset * ONE_DAY, self._trades)

    def _dollar_records(self) -> Iterator[Struct]:
        first = self.sampling_days[0]
        sofr_days = self._rulebook.sofr
        history = list(sofr_days.days(first - self._history, first))
        yield Rate(INDEX, history[1], Decimal("1.10000000"))
        for tickers in TICKERS.values():
            for ticker, spread_bp in zip(tickers, SPREADS_BP, strict=True):
                yield Rate(ticker, self._rulebook.sifma.after(first), 110 + Decimal(spread_bp) / 40)
        for day in history:
            yield Rate(SOFR, day, self.path.fix_sofr(day, self._volatility / 5))
        for day in self.sampling_days:
            self.path.drift(day, self._volatility)
            window = window_on(day, self._rulebook)
            random = Random(f"{self._seed} futures {day}")
            yield from FuturesDay(window, self.path, random, self._volatility / 2).ticks(self._ticks)
            if sofr_days.is_open(day):
                yield Rate(SOFR, day, self.path.fix_sofr(day, self._volatility / 5))
