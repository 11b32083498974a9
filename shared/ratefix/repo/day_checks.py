"""Runs all the checks of one repo market's day, and keeps the history of volumes that they compare with."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

from msgspec.structs import replace

from ratefix.conventions import RepoRules
from ratefix.events.journal import Ladder, RepoSummary
from ratefix.family.carrying import stale_value_check
from ratefix.family.results import Check, Draft
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.repo.ladder import RepoRate, whole_units
from ratefix.repo.markets import RepoMarket
from ratefix.repo.rate_checks import conflict_check, move_check, move_limit_bp, turn_room_bp, volume_check
from ratefix.repo.trade_checks import TradeChecks
from ratefix.repo.venue_checks import (
    Activity,
    silence_check,
    venue_volume_check,
    volumes_of,
)

V = TypeVar("V")
Dated = tuple[date, Decimal]
_ONE_DAY_IS_ENOUGH = {"volume_least_history_days": 1}


@dataclass(frozen=True, slots=True)
class RepoDay:
    """A benchmark day as it was calculated.

    `ladders` is by country, and `rates` has those that had trades.
    """

    day: date
    summaries: Sequence[RepoSummary]
    activity: Activity | None
    ladders: Mapping[str, Ladder]
    rates: Mapping[str, RepoRate]
    drafts: Sequence[Draft]
    venue_unavailable: bool
    has_exclusions: bool


class RepoChecks:
    def __init__(self, family: str, market: RepoMarket, view: RatesView, store: Store) -> None:
        self._market = market
        self._view = view
        self._calendar = market.calendar(view.rulebook)
        # By day, the initial volume of each benchmark that had trades, and each venue's by trade date.
        self._volumes = store.table(f"{family}/volumes", dict[str, int], date)
        self._venue_volumes = store.table(f"{family}/venue-volumes", dict[str, list[int]], date)

    def run(self, today: RepoDay, earlier: Sequence[Activity]) -> list[Check]:
        of_trades = TradeChecks(self._market, today.day, today.ladders, today.rates, self._view.rulebook)
        checks = [*self._of_rates(today, of_trades), *self._of_carried_values(today)]
        # With a venue unavailable, §7.1 itself says what to publish.
        if not today.venue_unavailable:
            of_venues = self._of_venues(today, earlier, of_trades)
            # A venue's fault can touch any country, so these count against every benchmark of the market.
            for draft in today.drafts:
                checks += [replace(check, benchmark=draft.benchmark) for check in of_venues]
        return [check for check in checks if check.name in self._rules(today.day).checks]

    def for_later_days(self, today: RepoDay, checks: Sequence[Check]) -> dict[str, Any]:
        """The day's volumes. Those of the venues are left out if the day is incomplete."""
        volumes: dict[str, Any] = {
            "benchmarks": {name: whole_units(rate.initial_volume) for name, rate in today.rates.items()}
        }
        if today.activity and not today.venue_unavailable and not _failed("venue_silent", checks):
            volumes["venues"] = volumes_of(today.activity)
        return volumes

    def remember(self, day: date, volumes: Mapping[str, Any]) -> None:
        self._volumes[day] = volumes["benchmarks"]
        if "venues" in volumes:
            self._venue_volumes[day] = volumes["venues"]

    def forget(self, before: date) -> None:
        kept = self._rules(before).volume_history_days
        for table in (self._volumes, self._venue_volumes):
            earlier = sorted(day for day in table if day < before)
            for day in earlier[:-kept]:
                del table[day]

    def _of_rates(self, today: RepoDay, of_trades: TradeChecks) -> Iterator[Check]:
        day = today.day
        recent = self._recent(self._volumes, day)
        conflicts = sorted(conflict for summary in today.summaries for conflict in summary.conflicts)
        for name, rate in today.rates.items():
            history = {past: volumes[name] for past, volumes in recent.items() if name in volumes}
            of_volume = partial(volume_check, name, whole_units(rate.initial_volume))
            yield self._against_history(of_volume, history, name, day)
            yield self._of_move(name, rate, day)
            yield of_trades.single_trade[name]
            yield conflict_check(name, self._market.benchmarks[name], conflicts)

    def _against_history(
        self,
        check: Callable[[Sequence[V], RepoRules], Check],
        history: Mapping[date, V],
        benchmark: str,
        day: date,
    ) -> Check:
        """Runs a check of volume. A day that is unlike its history still passes if it is like the sound days.

        The other days stay in the history, as a lasting change of volume would otherwise fail for ever.
        """
        rules = self._rules(day)
        result = check(list(history.values()), rules)
        if result.passed is not False or not self._view.rulebook.corrects("sound_standards", day):
            return result
        sound = [past for past in history if self._view.own_doubt(benchmark, past).is_standard]
        return check([history[past] for past in sound], rules.model_copy(update=_ONE_DAY_IS_ENOUGH))

    def _of_move(self, benchmark: str, rate: RepoRate, day: date) -> Check:
        """Passes if the rate is near any of its standards, and otherwise reports the latest of them."""
        limits = self._rules(day).limits
        checks = []
        for since, value in reversed(self._standards(benchmark, rate, day)):
            checks.append(move_check(benchmark, rate, (since, value), self._turn_room_bp(since, day), limits))
        if not checks:
            return move_check(benchmark, rate, None, 0, limits)
        return next((check for check in checks if check.passed), checks[0])

    def _standards(self, benchmark: str, rate: RepoRate, day: date) -> list[Dated]:
        """The recent values, oldest first, that a move may be measured from.

        The first is the last sound value. The market may have gone on from there to an operator's value, or
        by plausible steps to a value that was marked for another cause. A carried value tells nothing new.
        """
        recent = self._recent_values(benchmark, day)
        if not self._view.rulebook.corrects("sound_standards", day):
            for past, value in recent:
                if not self._view.is_marked(benchmark, past):
                    return [(past, value)]
            return []
        later: list[Dated] = []
        for past, value in recent:
            doubt = self._view.last_doubt(benchmark, past)
            if doubt.is_standard:
                standards = [(past, value)]
                break
            if not doubt.fallback:
                later.append((past, value))
        else:
            return []
        for past, value in reversed(later):
            since, before = standards[-1]
            limit_bp = move_limit_bp(rate, self._turn_room_bp(since, past), self._rules(day).limits)
            is_overridden = self._view.own_doubt(benchmark, past).status == "overridden"
            if is_overridden or abs(value - before) * 100 <= limit_bp:
                standards.append((past, value))
        return standards

    def _of_carried_values(self, today: RepoDay) -> Iterator[Check]:
        limit = self._view.rulebook.on(today.day).control.stale_after_days
        for draft in today.drafts:
            if source_day := draft.detail.get("carried_from"):
                yield stale_value_check(draft.benchmark, today.day, source_day, self._calendar, limit)

    def _of_venues(self, today: RepoDay, earlier: Sequence[Activity], of_trades: TradeChecks) -> list[Check]:
        day = today.day
        # A venue's sums still hold what was excluded.
        sums = None if today.has_exclusions else today.activity
        of_volume = partial(venue_volume_check, of_trades.unless_skewed(sums))
        history = self._recent(self._venue_volumes, day)
        return [
            silence_check(self._market, day, today.activity, earlier, self._view.rulebook),
            self._against_history(of_volume, history, self._market.benchmark, day),
            of_trades.venue_rate(sums),
        ]

    def _rules(self, day: date) -> RepoRules:
        return self._view.rulebook.on(day).repo

    def _recent(self, table: Mapping[date, V], day: date) -> dict[date, V]:
        earlier = sorted(past for past in table if past < day)
        kept = self._rules(day).volume_history_days
        return {past: table[past] for past in earlier[-kept:]}

    def _turn_room_bp(self, *days: date) -> float:
        """The room of whichever day has most."""
        return max(turn_room_bp(day, self._market, self._calendar, self._rules(day).limits) for day in days)

    def _recent_values(self, benchmark: str, day: date) -> Iterator[Dated]:
        """The values before a day that are not yet stale, the latest first."""
        oldest = self._calendar.before(day, self._view.rulebook.on(day).control.stale_after_days)
        while last := self._view.last_value(benchmark, day):
            day, _ = last
            if day < oldest:
                return
            yield last


def _failed(name: str, checks: Sequence[Check]) -> list[Check]:
    return [check for check in checks if check.name == name and check.passed is False]
