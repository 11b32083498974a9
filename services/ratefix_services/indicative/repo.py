"""Joins the partitions' shares of each repo market into running rates."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

from ratefix.events.outputs import RepoAggregate, RepoPart
from ratefix.machine.store import Store
from ratefix.repo.ladder import pooled
from ratefix.repo.markets import MARKET_OF_COUNTRY, RepoMarket
from ratefix.repo.running import running_rates
from ratefix.rulebook import Rulebook
from ratefix.timestamps import parse_instant

# Parts are kept for longer than the time from a spot-next trade to its day's last correction, holidays
# included.
_KEPT = timedelta(days=28)


class PartKey(NamedTuple):
    day: date
    country: str
    partition: int


class RepoRates:
    """Keeps each partition's latest ladder for each country and day, and pools them into running rates."""

    def __init__(self, store: Store, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._parts = store.table("repo", RepoPart, PartKey)
        self._changed: dict[tuple[RepoMarket, date], set[str]] = defaultdict(set)

    def add(self, part: RepoPart) -> None:
        if market := MARKET_OF_COUNTRY.get(part.country):
            self._parts[PartKey(part.date, part.country, part.partition)] = part
            self._changed[market, part.date].add(part.country)

    def take_rates(self) -> Iterator[RepoAggregate]:
        """The rates that have changed since the last call."""
        changed = self._changed
        self._changed = defaultdict(set)
        for (market, day), countries in changed.items():
            parts = [
                part for part in self._parts.values() if part.date == day and part.country in market.countries
            ]
            ladders = {
                code: pooled(part.ladder for part in parts if part.country == code)
                for code in market.countries
            }
            at = max((part.at for part in parts if part.country in countries), key=parse_instant)
            yield from running_rates(market, day, at, ladders, countries, self._rulebook.on(day).repo)
        if changed:
            oldest = min(day for _, day in changed) - _KEPT
            for key in [key for key, part in self._parts.items() if part.date < oldest]:
                del self._parts[key]
