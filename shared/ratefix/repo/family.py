"""One repo market in the publication life cycle (RepoFunds §7 and §8.1)."""

import re
from collections.abc import Collection
from datetime import date
from decimal import Decimal
from fractions import Fraction
from statistics import median
from typing import Any, NamedTuple

from ratefix.conventions import RepoRules
from ratefix.decimals import NANO, rounded_text, short_text
from ratefix.events.journal import Input, Ladder, RepoSummary, Sums
from ratefix.family.base import Family
from ratefix.family.results import Check, Determination, Draft, DraftNotice
from ratefix.family.schedule import Schedule
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.ladder import PLACES, RepoRate, analytics, filtered_rate, pooled, whole_units
from ratefix.repo.markets import MARKETS, RepoMarket, venues_of
from ratefix.repo.running import benchmark_ladder


def _schedule(market: RepoMarket) -> Schedule:
    names = {
        benchmark: market.name if benchmark == market.benchmark else market.countries[countries[0]]
        for benchmark, countries in market.benchmarks.items()
    }
    return Schedule(
        family=f"repo-{market.currency.lower()}",
        benchmarks={each: f"RepoFunds Rate {name}, {market.day_count}" for each, name in names.items()},
        calendar=market.calendar,
        zone=market.zone,
        clock_time=lambda conventions: conventions.repo.publication_time(market.currency),
        policy=lambda control: control.repo,
        places=PLACES,
    )


SCHEDULES = {currency: _schedule(market) for currency, market in MARKETS.items()}


class SummaryKey(NamedTuple):
    """One partition's summary of one day."""

    day: date
    origin: str


class RepoFamily(Family):
    """Calculates one currency's RepoFunds Rates from the partitions' summaries of the day.

    A benchmark carries its last value if it has no eligible trade, or if any of the market's venues sent no
    data.
    """

    upstream = "repo"

    def __init__(self, schedule: Schedule, view: RatesView, store: Store) -> None:
        super().__init__(schedule, view, store)
        self._market = next(MARKETS[currency] for currency, each in SCHEDULES.items() if each is schedule)
        self._summaries = store.table(f"{schedule.family}/summaries", RepoSummary, SummaryKey)
        # By day, the initial volume of each benchmark that had trades.
        self._volumes = store.table(f"{schedule.family}/volumes", dict[str, int], date)

    def absorb(self, entry: Input) -> date | None:
        if not isinstance(entry, RepoSummary) or entry.currency != self._market.currency:
            return None
        self._summaries[SummaryKey(entry.day, entry.origin)] = entry
        return entry.day

    def close(self, day: date) -> int:
        return Eligibility(self.view.rulebook).close(self._market, day)

    def input_name(self, day: date, name: str) -> str | None:
        """Normalises the name of an input that an operator wants to exclude. Returns None if it is invalid.

        The forms are `COUNTRY` for all of a country's trades, `COUNTRY@general` for its general collateral,
        and `COUNTRY@RATE` for its specials at one rate.
        """
        match = re.fullmatch(r"([A-Z]{2})(?:@(general|(-?[0-9]{1,2}(?:\.[0-9]{1,9})?)))?", name)
        if match is None or match[1] not in self._market.countries:
            return None
        return f"{match[1]}@{short_text(Decimal(match[3]))}" if match[3] else name

    def forget(self, before: date) -> None:
        for key in [key for key in self._summaries if key.day < before]:
            del self._summaries[key]
        earlier = sorted(day for day in self._volumes if day < before)
        for day in earlier[: -self.view.rulebook.on(before).repo.volume_history_days]:
            del self._volumes[day]

    def remember(self, day: date, determination: Determination, accepted: bool) -> None:
        self._volumes[day] = determination.for_later_days

    def determine(self, day: date, excluded: Collection[str] = ()) -> Determination:
        market, edition = self._market, self.view.rulebook.edition(day)
        rules = edition.rules.repo
        summaries = [summary for summary in self._summaries.values() if summary.day == day]
        absent = [venue for venue in venues_of(market) if not any(venue in each.venues for each in summaries)]
        ladders = {
            country: _without(
                excluded, country, pooled(each.ladders.get(country, Ladder()) for each in summaries)
            )
            for country in market.countries
        }
        cause = f"no data from {' or '.join(absent)}" if absent else "no eligible trade"
        determination = Determination(edition.version)
        workings: dict[str, Any] = {}
        volumes, valueless = {}, []
        for benchmark, countries in market.benchmarks.items():
            ladder = benchmark_ladder(ladders, countries)
            workings[benchmark] = {"analytics": analytics(ladder, rules)}
            if (rate := filtered_rate(ladder, rules)) and not absent:
                volumes[benchmark] = whole_units(rate.initial_volume)
                check = self._volume_check(benchmark, day, volumes[benchmark], rules)
                determination.checks.append(check)
                determination.drafts.append(
                    Draft(benchmark, day, str(rate.value), "calculated", self._detail(rate))
                )
                workings[benchmark] |= _filter_workings(rate)
            elif last := self.view.last_value(benchmark, day):
                determination.drafts.append(self._carried(benchmark, day, last, cause))
            else:
                valueless.append(benchmark)
        if carried := [draft.benchmark for draft in determination.drafts if draft.status == "carried"]:
            message = f"{', '.join(carried)} for {day}: {cause}, so the last value is carried"
            determination.notices.append(DraftNotice("carried", "warning", message, carried))
        if valueless:
            message = f"{', '.join(valueless)} for {day}: {cause} and no earlier value, so none is published"
            determination.notices.append(DraftNotice("no_value", "warning", message, valueless))
        determination.workings = lambda: {"absent_venues": absent, "benchmarks": workings}
        determination.for_later_days = volumes
        return determination

    def _detail(self, rate: RepoRate | None) -> dict[str, Any]:
        return {
            "index_volume": whole_units(rate.index_volume) if rate else 0,
            "initial_volume": whole_units(rate.initial_volume) if rate else 0,
            "currency": self._market.currency,
            "day_count": self._market.day_count,
        }

    def _carried(self, benchmark: str, day: date, last: tuple[date, Decimal], cause: str) -> Draft:
        detail = self._detail(None) | {"carried_from": last[0], "cause": cause}
        return Draft(benchmark, day, rounded_text(last[1], PLACES), "carried", detail)

    def _volume_check(self, benchmark: str, day: date, volume: int, rules: RepoRules) -> Check:
        """Checks the initial volume against the median of recent days (§7.2).

        The check passes if there are too few recent days to compare with.
        """
        recent = sorted(key for key in self._volumes if key < day)[-rules.volume_history_days :]
        history = [
            Fraction(self._volumes[key][benchmark]) for key in recent if benchmark in self._volumes[key]
        ]
        figures: dict[str, Any] = {"initial_volume": volume, "history_days": len(history)}
        if len(history) < rules.volume_least_history_days:
            return Check(benchmark, "volume", True, figures)
        usual = median(history)
        lowest, highest = (
            usual * Fraction(rules.volume_lowest_ratio),
            usual * Fraction(rules.volume_highest_ratio),
        )
        figures |= {
            "median": whole_units(usual),
            "lowest": whole_units(lowest),
            "highest": whole_units(highest),
        }
        return Check(benchmark, "volume", lowest <= volume <= highest, figures)


def _without(excluded: Collection[str], country: str, ladder: Ladder) -> Ladder:
    """A country's ladder, less the inputs that operators have excluded."""
    if country in excluded:
        return Ladder()
    specials = {
        rate: sums
        for rate, sums in ladder.specials.items()
        if f"{country}@{short_text(Fraction(rate, NANO))}" not in excluded
    }
    return Ladder(Sums() if f"{country}@general" in excluded else ladder.general, specials, ladder.isins)


def _filter_workings(rate: RepoRate) -> dict[str, Any]:
    return {
        "unrounded": short_text(rate.rate),
        "trades": rate.trades,
        "filtered_trades": short_text(rate.filtered_trades),
        "cut_rate": None if rate.cut_rate is None else short_text(rate.cut_rate),
    }
