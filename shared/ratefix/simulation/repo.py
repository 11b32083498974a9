"""Simulated repo trades, with the cancels, amendments, copies and ineligible trades of a real feed."""

from collections.abc import Iterator
from datetime import date, time
from itertools import cycle

from msgspec.structs import replace

from ratefix.events.inputs import Heartbeat, RepoCancel, RepoTrade
from ratefix.repo.markets import MARKET_OF_COUNTRY, MARKETS, RepoMarket, venues_of
from ratefix.rulebook import Rulebook
from ratefix.simulation.seeded import Random
from ratefix.timestamps import HOUR, MINUTE, format_instant, instant_at, parse_instant

RepoRecord = RepoTrade | RepoCancel | Heartbeat

# Each country's share of all trades, and the spread of its general collateral rate over the policy rate. Both
# are in percent.
_COUNTRIES = {
    "IT": (24, 0.02),
    "DE": (20, -0.04),
    "FR": (16, 0.0),
    "ES": (9, 0.01),
    "BE": (3, 0.0),
    "NL": (3, -0.03),
    "AT": (2, -0.01),
    "FI": (1, -0.01),
    "IE": (1, 0.0),
    "PT": (1, 0.01),
    "GB": (12, 0.03),
    "JP": (8, -0.01),
}
_POLICY_RANGE = {"EUR": (-0.5, 3.8), "GBP": (0.5, 5.0), "JPY": (-0.1, 0.7)}
_LOT = {"EUR": 5_000_000, "GBP": 5_000_000, "JPY": 500_000_000}
_FLAWS = ({"cleared": False}, {"on_book": False}, {"fixed_rate": False}, {"currency": "USD"})


class RepoDesk:
    """Generates each day's repo trades and venue heartbeats for the three markets."""

    def __init__(self, seed: int, rulebook: Rulebook) -> None:
        self._seed = seed
        self._rulebook = rulebook
        random = Random(f"{seed} policy")
        self._policy = {currency: random.uniform(*bounds) for currency, bounds in _POLICY_RANGE.items()}

    def lead_in(self, first_day: date) -> Iterator[Heartbeat]:
        """The venues' heartbeats on the two trade dates before the first day, which also feed it."""
        for market in MARKETS.values():
            if market.by_trade_date:
                continue
            for back in (2, 1):
                yield from _heartbeats(market, market.calendar(self._rulebook).before(first_day, back))

    def records(self, day: date, events: int) -> Iterator[RepoRecord]:
        """The trades that count for `day`, whenever they were made, in the markets that are open on it."""
        random = Random(f"{self._seed} repo {day}")
        open_markets = [market for market in MARKETS.values() if market.calendar(self._rulebook).is_open(day)]
        for market in open_markets:
            yield from _heartbeats(market, day)
        drift = random.gauss(0, 0.004)
        for country, (share, spread) in _COUNTRIES.items():
            market = MARKET_OF_COUNTRY[country]
            if market in open_markets:
                general_rate = self._policy[market.currency] + spread + drift
                count = max(round(events * share / 100 * random.uniform(0.9, 1.1)), 2)
                for number, venue in zip(range(count), cycle(venues_of(market)), strict=False):
                    trade = self._trade(
                        f"{day:%y%m%d}{country}{number}", venue, country, day, general_rate, random
                    )
                    yield from _mishaps(trade, random) if number else [trade]

    def _trade(
        self, trade_id: str, venue: str, country: str, day: date, general_rate: float, random: Random
    ) -> RepoTrade:
        market = MARKET_OF_COUNTRY[country]
        calendar = market.calendar(self._rulebook)
        lag = random.choices((0, 1, 2), weights=(1, 4, 5))[0]
        made = start = day
        if market.by_trade_date:
            start = calendar.after(day, lag)
        else:
            made = calendar.before(day, lag)
        opens = instant_at(made, self._rulebook.on(made).repo.hours(venue).opens, market.zone)
        executed = opens + int(random.triangular(0, 9 if lag else 3, 0.5) * HOUR)
        bond = random.randrange(20) if random.random() < 0.7 else None
        # A few bonds are scarce, and their repo rate is well below that of general collateral.
        discount = 0.0 if bond is None else 0.015 + 0.5 * 0.45**bond
        return RepoTrade(
            ts=format_instant(executed - executed % 10**6),
            venue=venue,
            id=trade_id,
            country=country,
            currency=market.currency,
            collateral="special" if bond is not None else _general_kind(market, random),
            start=start,
            end=calendar.after(start),
            rate=round(round((general_rate - discount + random.gauss(0, 0.008)) / 0.005) * 0.005, 3),
            nominal=_LOT[market.currency] * random.randint(3, 12),
            cleared=True,
            fixed_rate=True,
            on_book=True,
            isin=None if bond is None else f"{country}SIMULATE{bond:02}",
            security=None if bond is None else ("bond", "bond", "bill", "linker")[bond % 4],
        )


def _heartbeats(market: RepoMarket, day: date) -> list[Heartbeat]:
    noon = format_instant(instant_at(day, time(12), market.zone))
    return [Heartbeat(noon, venue) for venue in venues_of(market)]


def _general_kind(market: RepoMarket, random: Random) -> str:
    return "dbv" if market.currency == "GBP" and random.random() < 0.3 else "general"


def _mishaps(trade: RepoTrade, random: Random) -> list[RepoRecord]:
    """The records sent for a trade. Of all trades, 3.5% are cancelled, amended, sent twice or ineligible."""
    later = format_instant(parse_instant(trade.ts) + 4 * MINUTE)
    chance = random.random()
    if chance < 0.005:
        return [trade, RepoCancel(later, trade.venue, trade.id)]
    if chance < 0.01:
        return [trade, replace(trade, ts=later, nominal=trade.nominal * 2)]
    if chance < 0.015:
        return [trade, trade]
    return [replace(trade, **random.choice(_FLAWS)) if chance < 0.035 else trade]
