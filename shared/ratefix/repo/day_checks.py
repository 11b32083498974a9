"""Runs all the checks of one repo market's day, and keeps the history of volumes that they compare with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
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
from ratefix.repo.rate_checks import Outliers, conflict_check, move_check, turn_room_bp, volume_check
from ratefix.repo.venue_checks import (
    Activity,
    silence_check,
    venue_rate_check,
    venue_volume_check,
    volumes_of,
)

V = TypeVar("V")
_FEW_TRADES = 2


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
        checks = [*self._of_rates(today), *self._of_carried_values(today)]
        # With a venue unavailable, §7.1 itself says what to publish.
        if not today.venue_unavailable:
            of_venues = self._of_venues(today, earlier, checks)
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

    def _of_rates(self, today: RepoDay) -> Iterator[Check]:
        day = today.day
        rules = self._rules(day)
        recent = self._recent(self._volumes, day)
        extra_bp = self._turn_room_bp(day)
        if self._market.by_trade_date:
            # Trades with several start dates can straddle a policy move.
            extra_bp += rules.limits.policy_move_bp
        outliers = Outliers(today.ladders, extra_bp, rules)
        conflicts = sorted(conflict for summary in today.summaries for conflict in summary.conflicts)
        for name, rate in today.rates.items():
            history = [volumes[name] for volumes in recent if name in volumes]
            yield volume_check(name, whole_units(rate.initial_volume), history, rules)
            last = self._last_sound_value(name, day)
            room_bp = self._turn_room_bp(day)
            if last:
                last_day, _ = last
                room_bp = max(room_bp, self._turn_room_bp(last_day))
            yield move_check(name, rate, last, room_bp, rules.limits)
            yield outliers.check(name, self._market.benchmarks[name], rate)
            yield conflict_check(name, self._market.benchmarks[name], conflicts)

    def _of_carried_values(self, today: RepoDay) -> Iterator[Check]:
        limit = self._view.rulebook.on(today.day).control.stale_after_days
        for draft in today.drafts:
            if source_day := draft.detail.get("carried_from"):
                yield stale_value_check(draft.benchmark, today.day, source_day, self._calendar, limit)

    def _of_venues(self, today: RepoDay, earlier: Sequence[Activity], so_far: Sequence[Check]) -> list[Check]:
        day = today.day
        rules = self._rules(day)
        # A venue's sums still hold what was excluded. One wrong trade also skews them, and has its own check.
        outliers = max((check.figures["outliers"] for check in _failed("single_trade", so_far)), default=0)
        are_skewed = today.has_exclusions or 0 < outliers <= _FEW_TRADES
        sums = None if are_skewed else today.activity
        return [
            silence_check(self._market, day, today.activity, earlier, self._view.rulebook),
            venue_volume_check(sums, self._recent(self._venue_volumes, day), rules),
            venue_rate_check(sums, rules.limits.venue_rate_bp + self._turn_room_bp(day)),
        ]

    def _rules(self, day: date) -> RepoRules:
        return self._view.rulebook.on(day).repo

    def _recent(self, table: Mapping[date, V], day: date) -> list[V]:
        earlier = sorted(past for past in table if past < day)
        kept = self._rules(day).volume_history_days
        return [table[past] for past in earlier[-kept:]]

    def _turn_room_bp(self, day: date) -> float:
        return turn_room_bp(day, self._market, self._calendar, self._rules(day).limits)

    def _last_sound_value(self, benchmark: str, day: date) -> tuple[date, Decimal] | None:
        """The latest value with no warning, if there is a recent one."""
        oldest = self._calendar.before(day, self._view.rulebook.on(day).control.stale_after_days)
        while last := self._view.last_value(benchmark, day):
            day, _ = last
            if day < oldest:
                return None
            if not self._view.is_marked(benchmark, day):
                return last
        return None


def _failed(name: str, checks: Sequence[Check]) -> list[Check]:
    return [check for check in checks if check.name == name and check.passed is False]
