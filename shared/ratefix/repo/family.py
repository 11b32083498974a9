"""One repo market in the publication life cycle (RepoFunds §7 and §8.1)."""

from collections.abc import Collection, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from ratefix.conventions import RepoRules
from ratefix.decimals import rounded_text, short_text
from ratefix.events.journal import Input, Ladder, RepoSummary
from ratefix.family.base import Family
from ratefix.family.carrying import carried_mark
from ratefix.family.quality import resting_on
from ratefix.family.results import Determination, Draft, DraftNotice
from ratefix.family.schedule import Schedule
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.repo.booking import RATE_LIMITS
from ratefix.repo.day_checks import RepoChecks, RepoDay
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.exclusions import input_name, without
from ratefix.repo.ladder import PLACES, RepoRate, analytics, filtered_rate, pooled, whole_units
from ratefix.repo.markets import MARKETS, RepoMarket, venues_of
from ratefix.repo.running import benchmark_ladder
from ratefix.repo.venue_checks import Activity, activity, was_heard


def _schedule(market: RepoMarket) -> Schedule:
    names = {
        benchmark: market.name if benchmark == market.benchmark else market.countries[countries[0]]
        for benchmark, countries in market.benchmarks.items()
    }
    return Schedule(
        family=f"repo-{market.currency.lower()}",
        benchmarks={
            benchmark: f"RepoFunds Rate {name}, {market.day_count}" for benchmark, name in names.items()
        },
        calendar=market.calendar,
        zone=market.zone,
        clock_time=lambda conventions: conventions.repo.publication_time(market.currency),
        policy=lambda control: control.repo,
        places=PLACES,
        rate_limits=lambda conventions: (conventions.repo.lowest_supplied_rate, Decimal(RATE_LIMITS[1])),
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
        self._market = next(market for market in MARKETS.values() if SCHEDULES[market.currency] is schedule)
        self._summaries = store.table(f"{schedule.family}/summaries", RepoSummary, SummaryKey)
        self._checks = RepoChecks(schedule.family, self._market, view, store)

    def absorb(self, entry: Input) -> date | None:
        if not isinstance(entry, RepoSummary) or entry.currency != self._market.currency:
            return None
        self._summaries[SummaryKey(entry.day, entry.origin)] = entry
        return entry.day

    def close(self, day: date) -> int:
        return Eligibility(self.view.rulebook).close(self._market, day)

    def input_name(self, day: date, name: str) -> str | None:
        takes_general_rates = "single_trade" in self._rules(day).checks
        return input_name(name, self._market.countries, takes_general_rates)

    def forget(self, before: date) -> None:
        for key in [key for key in self._summaries if key.day < before]:
            del self._summaries[key]
        self._checks.forget(before)

    def remember(self, day: date, determination: Determination, accepted: bool) -> None:
        self._checks.remember(day, determination.for_later_days)

    def determine(self, day: date, excluded: Collection[str] = ()) -> Determination:
        market = self._market
        rules = self._rules(day)
        summaries = self._summaries_of(day)
        heard = activity(market, day, summaries, self.view.rulebook)
        absent = [venue for venue in venues_of(market) if not _has_sent_data(venue, summaries, heard)]
        ladders = {}
        # The countries from which an operator's exclusion took some trade.
        touched = set()
        for country in market.countries:
            pool = pooled(summary.ladders.get(country, Ladder()) for summary in summaries)
            ladders[country] = without(excluded, country, pool)
            if ladders[country] != pool:
                touched.add(country)
        cause = f"no data from {' or '.join(absent)}" if absent else "no eligible trade"
        determination = Determination(self.view.rulebook.edition(day).version)
        workings: dict[str, Any] = {}
        rates = {}
        valueless = []
        for benchmark, countries in market.benchmarks.items():
            ladder = benchmark_ladder(ladders, countries)
            workings[benchmark] = {"analytics": analytics(ladder, rules)}
            rate = filtered_rate(ladder, rules)
            if rate and not absent:
                rates[benchmark] = rate
                determination.drafts.append(
                    Draft(benchmark, day, str(rate.value), "calculated", self._detail(rate))
                )
                workings[benchmark] |= _filter_workings(rate)
            elif last := self.view.last_value(benchmark, day):
                determination.drafts.append(self._carried(benchmark, day, last, cause))
            else:
                valueless.append(benchmark)
        # With a venue unavailable, the values are carried whatever was excluded.
        if not absent and self.view.rulebook.corrects("quality_follows", day):
            for draft in determination.drafts:
                if touched.intersection(market.benchmarks[draft.benchmark]):
                    draft.detail = resting_on(draft.detail, ["excluded"])
        carried = [draft.benchmark for draft in determination.drafts if draft.status == "carried"]
        if carried:
            message = f"{', '.join(carried)} for {day}: {cause}, so the last value is carried"
            determination.notices.append(DraftNotice("carried", "warning", message, carried))
        if valueless:
            message = f"{', '.join(valueless)} for {day}: {cause} and no earlier value, so none is published"
            determination.notices.append(DraftNotice("no_value", "warning", message, valueless))
        facts = RepoDay(
            day, summaries, heard, ladders, rates, determination.drafts, bool(absent), bool(excluded)
        )
        determination.checks = self._checks.run(facts, self._activity_before(day))
        determination.for_later_days = self._checks.for_later_days(facts, determination.checks)
        determination.workings = lambda: {"absent_venues": absent, "benchmarks": workings}
        return determination

    def _rules(self, day: date) -> RepoRules:
        return self.view.rulebook.on(day).repo

    def _summaries_of(self, day: date) -> list[RepoSummary]:
        return [summary for key, summary in self._summaries.rows.items() if key.day == day]

    def _activity_before(self, day: date) -> list[Activity]:
        days = sorted({key.day for key in self._summaries if key.day < day})
        activities = []
        for past in days:
            if heard := activity(self._market, past, self._summaries_of(past), self.view.rulebook):
                activities.append(heard)
        return activities

    def _detail(self, rate: RepoRate | None) -> dict[str, Any]:
        return {
            "index_volume": whole_units(rate.index_volume) if rate else 0,
            "initial_volume": whole_units(rate.initial_volume) if rate else 0,
            "currency": self._market.currency,
            "day_count": self._market.day_count,
        }

    def _carried(self, benchmark: str, day: date, last: tuple[date, Decimal], cause: str) -> Draft:
        last_day, last_value = last
        detail = self._detail(None) | {"carried_from": last_day, "cause": cause}
        detail |= carried_mark(self.view, benchmark, last_day)
        return Draft(benchmark, day, rounded_text(last_value, PLACES), "carried", detail)


def _has_sent_data(venue: str, summaries: Sequence[RepoSummary], heard: Activity | None) -> bool:
    if any(venue in summary.venues for summary in summaries):
        return True
    return heard is not None and any(was_heard(seen) for seen in heard[venue])


def _filter_workings(rate: RepoRate) -> dict[str, Any]:
    return {
        "unrounded": short_text(rate.rate),
        "trades": rate.trades,
        "filtered_trades": short_text(rate.filtered_trades),
        "cut_rate": None if rate.cut_rate is None else short_text(rate.cut_rate),
    }
