"""Intraday repo rates from the trades received so far."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date

from msgspec.structs import replace

from ratefix.conventions import RepoRules
from ratefix.events.journal import Ladder
from ratefix.events.outputs import RepoAggregate
from ratefix.repo.ladder import analytics, filtered_rate, pooled, whole_units
from ratefix.repo.markets import RepoMarket


def running_rates(
    market: RepoMarket,
    day: date,
    at: str,
    ladders: Mapping[str, Ladder],
    changed: Collection[str],
    rules: RepoRules,
) -> Iterator[RepoAggregate]:
    """Yields the running figures of each benchmark that includes one of the `changed` countries."""
    for benchmark, countries in market.benchmarks.items():
        if any(country in changed for country in countries):
            ladder = benchmark_ladder(ladders, countries)
            rate = filtered_rate(ladder, rules)
            yield RepoAggregate(
                benchmark=benchmark,
                date=day,
                at=at,
                rate=str(rate.value) if rate else None,
                index_volume=whole_units(rate.index_volume) if rate else 0,
                initial_volume=whole_units(rate.initial_volume) if rate else 0,
                analytics=analytics(ladder, rules),
            )


def benchmark_ladder(ladders: Mapping[str, Ladder], countries: Collection[str]) -> Ladder:
    """Pools the ladders of a benchmark's countries.

    A pool of several countries leaves out the sums by ISIN, as each country's own benchmark shows them.
    """
    ladder = pooled(ladders[country] for country in countries if country in ladders)
    if len(countries) == 1:
        return ladder
    return replace(ladder, isins={})
