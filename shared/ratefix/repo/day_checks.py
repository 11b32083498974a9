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
        self._market, self._view, self._calendar = market, view, market.calendar(view.rulebook)
        # By day, the initial volume of each benchmark that had trades, and each venue's by trade date.
        self._volumes = store.table(f"{family}/volumes", dict[str, int], date)
        self._venue_volumes = store.table(f"{family}/venue-volumes", dict[str, list[int]], date)

    def run(self, today: RepoDay, earlier: Sequence[Activity]) -> list[Check]:
        checks = [*self._of_rates(today), *self._of_carried_values(today)]
        # With a venue unavailable, §7.1 itself says what to publish.
        of_venues = [] if today.venue_unavailable else self._of_venues(today, earlier, checks)
        # A venue's fault can touch any country, so these count against every benchmark of the market.
        checks += [replace(check, benchmark=draft.benchmark) for draft in today.drafts for check in of_venues]
        return [check for check in checks if check.name in self._rules(today.day).checks]

    def for_later_days(self, today: RepoDay, checks: Sequence[Check]) -> dict[str, Any]:
        """The day's volumes. Those of the venues are left out if the day is incomplete."""
        volumes: dict[str, Any] = {
            "benchmarks": {name: whole_units(rate.initial_volume) for name, rate in today.rates.items()}
        }
        if today.activity and not today.venue_unavailable and not _has_failed("venue_silent", checks):
            volumes["venues"] = volumes_of(today.activity)
        return volumes

    def remember(self, day: date, volumes: Mapping[str, Any]) -> None:
        self._volumes[day] = volumes["benchmarks"]
        if "venues" in volumes:
            self._venue_volumes[day] = volumes["venues"]

    def forget(self, before: date) -> None:
        kept = self._rules(before).volume_history_days
        for table in (self._volumes, self._venue_volumes):
            for day in sorted(day for day in table if day < before)[:-kept]:
                del table[day]

    def _of_rates(self, today: RepoDay) -> Iterator[Check]:
        day, rules, recent = today.day, self._rules(today.day), self._recent(self._volumes, today.day)
        # Trades with several start dates can straddle a policy move.
        extra_bp = self._turn_room_bp(day) + rules.limits.policy_move_bp * self._market.by_trade_date
        outliers = Outliers(today.ladders, extra_bp, rules)
        conflicts = sorted(each for summary in today.summaries for each in summary.conflicts)
        for name, rate in today.rates.items():
            history = [each[name] for each in recent if name in each]
            yield volume_check(name, whole_units(rate.initial_volume), history, rules)
            last = self._last_sound_value(name, day)
            room_bp = max(self._turn_room_bp(day), self._turn_room_bp(last[0]) if last else 0)
            yield move_check(name, rate, last, room_bp, rules.limits)
            yield outliers.check(name, self._market.benchmarks[name], rate)
            yield conflict_check(name, self._market.benchmarks[name], conflicts)

    def _of_carried_values(self, today: RepoDay) -> Iterator[Check]:
        limit = self._view.rulebook.on(today.day).control.stale_after_days
        for draft in today.drafts:
            if source_day := draft.detail.get("carried_from"):
                yield stale_value_check(draft.benchmark, today.day, source_day, self._calendar, limit)

    def _of_venues(self, today: RepoDay, earlier: Sequence[Activity], so_far: Sequence[Check]) -> list[Check]:
        day, rules = today.day, self._rules(today.day)
        # A venue's sums still hold what was excluded. One wrong trade also skews them, and has its own check.
        outliers = [each.figures["outliers"] for each in so_far if _has_failed("single_trade", [each])]
        sums = None if today.has_exclusions or 0 < max(outliers, default=0) <= _FEW_TRADES else today.activity
        return [
            silence_check(self._market, day, today.activity, earlier, self._view.rulebook),
            venue_volume_check(sums, self._recent(self._venue_volumes, day), rules),
            venue_rate_check(sums, rules.limits.venue_rate_bp + self._turn_room_bp(day)),
        ]

    def _rules(self, day: date) -> RepoRules:
        return self._view.rulebook.on(day).repo

    def _recent(self, table: Mapping[date, V], day: date) -> list[V]:
        earlier = sorted(each for each in table if each < day)
        return [table[each] for each in earlier[-self._rules(day).volume_history_days :]]

    def _turn_room_bp(self, day: date) -> float:
        return turn_room_bp(day, self._market, self._calendar, self._rules(day).limits)

    def _last_sound_value(self, benchmark: str, day: date) -> tuple[date, Decimal] | None:
        """The latest value with no warning, if there is a recent one."""
        oldest = self._calendar.before(day, self._view.rulebook.on(day).control.stale_after_days)
        while (last := self._view.last_value(benchmark, day)) and last[0] >= oldest:
            if not self._view.is_marked(benchmark, day := last[0]):
                return last
        return None


def _has_failed(name: str, checks: Sequence[Check]) -> bool:
    return any(check.name == name and check.passed is False for check in checks)
