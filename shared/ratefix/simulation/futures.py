"""A simulated day of SOFR futures ticks around the fair prices of a rate path."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import time
from itertools import accumulate, pairwise
from math import floor

from ratefix.contracts import Contract
from ratefix.events.inputs import Bust, Quote, Trade
from ratefix.simulation.path import RatePath
from ratefix.simulation.seeded import Random
from ratefix.term_sofr.window import Window
from ratefix.timestamps import CHICAGO, MINUTE, SECOND, format_instant, instant_at

Tick = Quote | Trade | Bust

TRADE_SHARE = 0.1
_BUST_SHARE = 0.002
_RESENT_SHARE = 0.002
_ANNOUNCEMENT = time(13)
_BURST_MINUTES = 20


@dataclass(frozen=True, slots=True)
class _Listing:
    """A simulated instrument: its fair price, and how it is quoted and traded.

    `fair`, `beta` and `tick` are in the instrument's own unit. `beta` is how far its price moves when the
    market-wide random shock, `news`, moves by one index point.
    """

    symbol: str
    fair: float
    beta: float
    tick: float
    spread_ticks: int
    quote_weight: float
    trade_weight: float


class FuturesDay:
    """Generates one sampling day's quotes, trades and busts for the outrights and their strategies."""

    def __init__(self, window: Window, path: RatePath, random: Random, noise_bp: float) -> None:
        self._window = window
        self._random = random
        self._noise = noise_bp / 100
        self._fomc_day = window.sampling_day in path.meetings
        self._listings: list[_Listing] = []
        for product in ("SR1", "SR3"):
            contracts = [contract for contract in window.contracts if contract.product == product]
            outrights = [self._outright(contract, rank, path) for rank, contract in enumerate(contracts)]
            self._listings += [*outrights, *_strategies(product, outrights)]
        self._trades = 0

    def ticks(self, events: int) -> Iterator[Tick]:
        """Yields about `events` ticks in time order, starting with a quote for every instrument."""
        random = self._random
        listings = self._listings
        opening = format_instant(self._window.start - SECOND)
        yield from (self._quote(opening, listing, 0.0) for listing in listings)
        quote_odds = list(accumulate(listing.quote_weight for listing in listings))
        trade_odds = list(accumulate(listing.trade_weight for listing in listings))
        news = 0.0
        for minute, count, bursting in self._minutes(max(events - len(listings), 1)):
            news = 0.99 * news + random.gauss(0, self._noise * (0.5 if bursting else 0.1))
            prefix = format_instant(minute)[:17]
            quoted = random.choices(listings, cum_weights=quote_odds, k=count)
            for listing, nanos in zip(quoted, sorted(random.choices(range(MINUTE), k=count)), strict=True):
                stamp = f"{prefix}{nanos // SECOND:02}.{nanos % SECOND:09}Z"
                if self._trades and random.random() >= TRADE_SHARE:
                    yield self._quote(stamp, listing, news)
                else:
                    yield from self._trade(stamp, random.choices(listings, cum_weights=trade_odds)[0], news)

    def _minutes(self, events: int) -> Iterator[tuple[int, int, bool]]:
        """Spreads `events` over the window: each minute, its number of ticks, and whether it is in a burst.

        The open is twice as busy as usual, and the 20 minutes after an FOMC statement are 12 times as busy.
        """
        minutes = range(self._window.start, self._window.end, MINUTE)
        statement = instant_at(self._window.sampling_day, _ANNOUNCEMENT, CHICAGO)
        bursts = [self._fomc_day and 0 <= minute - statement < _BURST_MINUTES * MINUTE for minute in minutes]
        totals = [0, *accumulate(12 if burst else 1 + 0.985**index for index, burst in enumerate(bursts))]
        ticks_so_far = [round(events * total / totals[-1]) for total in totals]
        counts = [after - before for before, after in pairwise(ticks_so_far)]
        return zip(minutes, counts, bursts, strict=True)

    def _outright(self, contract: Contract, rank: int, path: RatePath) -> _Listing:
        activity = 10 * 0.9**rank if contract.compounds else 4 * 0.6**rank
        months_out = (contract.end - self._window.sampling_day).days / 30
        return _Listing(
            symbol=contract.symbol,
            fair=path.fair_price(contract),
            beta=min(max(months_out - 1, 0) / 9, 1),
            tick=0.0025 if rank == 0 else 0.005,
            spread_ticks=1 if contract.compounds or rank < 7 else 3,
            quote_weight=activity + 0.5,
            trade_weight=activity,
        )

    def _quote(self, stamp: str, listing: _Listing, news: float) -> Quote:
        below = floor((listing.fair + listing.beta * news) / listing.tick) - listing.spread_ticks // 2
        bid = below * listing.tick
        ask = (below + listing.spread_ticks) * listing.tick
        # For speed, one draw gives both sizes: ten bits for each.
        depth = self._random.getrandbits(20)
        return Quote(stamp, listing.symbol, round(bid, 4), round(ask, 4), 1 + (depth >> 10), 1 + depth % 1024)

    def _trade(self, stamp: str, listing: _Listing, news: float) -> Iterator[Tick]:
        random = self._random
        self._trades += 1
        # The nearer the fair price is to the ask, the likelier a trade there, so that the VWAP is fair.
        ticks = floor((listing.fair + listing.beta * news) / listing.tick + random.random())
        trade_id = f"{self._window.sampling_day:%m%d}-{self._trades}"
        size = min(int(random.paretovariate(1.3) * 4), 5000)
        trade = Trade(stamp, listing.symbol, trade_id, round(ticks * listing.tick, 4), size)
        yield trade
        mishap = random.random()
        if mishap < _BUST_SHARE:
            yield Bust(stamp, listing.symbol, trade_id)
        elif mishap < _BUST_SHARE + _RESENT_SHARE:
            yield trade


def _strategies(product: str, outrights: list[_Listing]) -> Iterator[_Listing]:
    """Calendar spreads and butterflies of neighbouring contracts, in basis points."""
    for ratios in ((1, -1), (1, -2, 1)):
        for first in range(len(outrights) - len(ratios) + 1):
            legs = outrights[first : first + len(ratios)]
            butterfly = f"{product}:BF " + "-".join(leg.symbol.removeprefix(product) for leg in legs)
            yield _Listing(
                symbol="-".join(leg.symbol for leg in legs) if len(legs) == 2 else butterfly,
                fair=100 * sum(ratio * leg.fair for ratio, leg in zip(ratios, legs, strict=True)),
                beta=100 * sum(ratio * leg.beta for ratio, leg in zip(ratios, legs, strict=True)),
                tick=100 * legs[0].tick,
                spread_ticks=legs[-1].spread_ticks,
                quote_weight=legs[-1].quote_weight / len(legs),
                trade_weight=legs[-1].trade_weight / 20,
            )
