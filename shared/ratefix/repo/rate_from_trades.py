"""Calculates and checks one RepoFunds Rate directly from trade and cancel records, for `ratefix.api`."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from ratefix.errors import BadRecord, MissingInput, RatefixError, RatefixWarning, quoted
from ratefix.events.codec import Reader
from ratefix.events.given import encoded
from ratefix.events.inputs import RepoCancel, RepoTrade
from ratefix.events.journal import Ladder, Sums, VenueDay
from ratefix.events.keys import RepoTradeKey
from ratefix.family.results import Check
from ratefix.repo.booking import validate
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.ladder import RepoRate, add_at, add_trade, filtered_rate, sums_of
from ratefix.repo.markets import MARKETS, RepoMarket, venues_of
from ratefix.repo.running import benchmark_ladder
from ratefix.repo.trade_checks import TradeChecks
from ratefix.repo.trade_ids import Arrival, Counted, IdHistory
from ratefix.repo.venue_checks import Activity
from ratefix.rulebook import Rulebook
from ratefix.timestamps import parse_instant

_read = Reader[RepoTrade | RepoCancel](RepoTrade | RepoCancel).read
_MARKET_OF = {name: market for market in MARKETS.values() for name in market.benchmarks}


def rate_from_records(
    records: Iterable[Mapping[str, Any]], benchmark: str, day: date, rulebook: Rulebook
) -> RepoRate:
    """Warns of each check that the rate fails."""
    if not isinstance(benchmark, str) or benchmark not in _MARKET_OF:
        raise RatefixError(f"{quoted(benchmark)} is not a RepoFunds Rate")
    market = _MARKET_OF[benchmark]
    rules = rulebook.on(day).repo
    # The checks compare a country's trades with those of its whole market.
    ladders = {country: Ladder() for country in market.countries}
    trades = []
    for trade in _counted(records, Eligibility(rulebook)):
        if trade.day != day or trade.terms.country not in ladders:
            continue
        if trade.unclear and trade.terms.country in market.benchmarks[benchmark]:
            name = f"{trade.terms.venue} trade {quoted(trade.terms.id)}"
            raise RatefixError(f"{name} has two versions with one `ts`: give the later a `received_at`")
        add_trade(ladders[trade.terms.country], trade.terms, by_start=market.filters_dates_apart(rules))
        trades.append(trade)
    rates = {}
    for name, countries in market.benchmarks.items():
        if rate := filtered_rate(benchmark_ladder(ladders, countries), rules):
            rates[name] = rate
    if benchmark not in rates:
        raise MissingInput(f"no trade is eligible for {benchmark} on {day}")
    of_trades = TradeChecks(market, day, ladders, rates, rulebook)
    venue_rate = of_trades.venue_rate(_venue_sums(market, trades))
    venue_rate.benchmark = benchmark
    checks = [
        check for check in (of_trades.single_trade[benchmark], venue_rate) if check.name in rules.checks
    ]
    _warn_of_failures(checks, day)
    return replace(rates[benchmark], checks=tuple(checks))


def _counted(records: Iterable[Mapping[str, Any]], eligibility: Eligibility) -> Iterator[Counted]:
    """The eligible trades that stand after all amendments and cancels."""
    histories: dict[RepoTradeKey, IdHistory] = defaultdict(IdHistory)
    for number, raw in enumerate(encoded(records, "repo"), 1):
        try:
            record = _read(raw)
            key = RepoTradeKey(record.venue, str(record.id))
            stamp = parse_instant(record.ts)
            if isinstance(record, RepoTrade):
                validate(record)
                histories[key] = histories[key].with_version(record, stamp, Arrival(), eligibility)
            else:
                histories[key] = histories[key].with_cancel(stamp)
        except BadRecord as error:
            raise BadRecord(error.reason, f"record {number}: {error}") from None
    for history in histories.values():
        yield from history.counted(eligibility)


def _venue_sums(market: RepoMarket, trades: Sequence[Counted]) -> Activity:
    totals: dict[tuple[str, date], Sums] = {}
    for trade in trades:
        add_at(totals, (trade.terms.venue, trade.trade_date), sums_of(trade.terms))
    by_venue: Activity = {venue: [] for venue in venues_of(market)}
    for venue, trade_date in sorted(totals, reverse=True):
        by_venue[venue].append(VenueDay(venue, trade_date, eligible=totals[venue, trade_date]))
    return by_venue


def _warn_of_failures(checks: Sequence[Check], day: date) -> None:
    for check in checks:
        if check.passed is False:
            message = f"{check.benchmark} for {day} fails the check {check.name}: {check.finding}"
            # The warning names the line that called `api.repo_rate`.
            warnings.warn(f"{message}{check.disclosure}", RatefixWarning, stacklevel=4)
