"""Keeps every rate that the fixing service knows: those that were supplied, and those that it published."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ratefix.catalog import SCHEDULE_OF, SCHEDULES, SOURCES
from ratefix.conventions import Correction
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import FALLBACK_STATUSES
from ratefix.family.quality import NO_DOUBT, Doubt, Replacement
from ratefix.family.results import Draft
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.publication.context import PublicationContext
from ratefix.publication.history import RateHistory
from ratefix.publication.ledger import Ledger, Published
from ratefix.publication.restatement import Cause
from ratefix.rulebook import Rulebook
from ratefix.series import SofrSeries
from ratefix.sofr import SOFR, WithGoodFriday


class RateChange(NamedTuple):
    """A rate that is new or has changed. `cause` is that of the review that changed it, if there was one."""

    name: str
    day: date
    supplied: bool = False
    cause: Cause | None = None


class RateBook(RatesView):
    """Families see it as a `RatesView`, which describes the methods that read.

    Each method that writes returns the change, for the event-time loop to pass on to other families.
    """

    def __init__(self, store: Store, context: PublicationContext, ledgers: Mapping[str, Ledger]) -> None:
        self._context = context
        self._ledgers = ledgers
        self._supplied = RateHistory(store, "supplied")
        self._own = RateHistory(store, "own")
        # For a day that an operator has skipped, the last value before it.
        self._skipped = RateHistory(store, "skipped")
        self._overridden_levels = RateHistory(store, "overridden")
        self._series = SofrSeries(self._supplied[SOFR], context.rulebook.sofr)
        with_good_friday = WithGoodFriday(self._supplied[SOFR], context.rulebook)
        self._good_friday_series = SofrSeries(with_good_friday, context.rulebook.sofr_and_good_friday)
        self._store = store
        # The supplied values of benchmarks that have changed since the status topic was last told.
        self.unreported: dict[tuple[str, date], None] = {}
        self._doubts: dict[str, dict[date, Doubt]] = defaultdict(dict)
        # The few days among those whose values are marked or are fallbacks.
        self._doubtful: dict[str, set[date]] = defaultdict(set)
        for key, doubt in store.restored("doubts", Doubt, FixingKey):
            self._hold_doubt(key.benchmark, key.day, doubt)

    def note_doubt(self, draft: Draft) -> None:
        """Remembers the quality of a value that has just been published. A revision replaces that."""
        name = draft.benchmark
        doubt = _doubt_of(draft, self.rulebook.on(draft.day).corrections)
        if doubt != self.own_doubt(name, draft.day):
            self._hold_doubt(name, draft.day, doubt)
            self._store.put("doubts", FixingKey.of(name, draft.day), None if doubt == NO_DOUBT else doubt)

    def note_level(self, draft: Draft) -> None:
        """Remembers whether a level that has just been published is one for later levels to chain from."""
        if draft.status != "overridden":
            self._overridden_levels.remove(draft.benchmark, draft.day)
        elif self.rulebook.corrects("overrides_follow", draft.day):
            self._overridden_levels.set(draft.benchmark, draft.day, Decimal(draft.value))

    def _hold_doubt(self, name: str, day: date, doubt: Doubt) -> None:
        self._doubts[name][day] = doubt
        if doubt.marked or doubt.fallback:
            self._doubtful[name].add(day)
        else:
            self._doubtful[name].discard(day)

    def set_supplied(self, name: str, day: date, value: Decimal) -> RateChange:
        self._supplied.set(name, day, value)
        return self._supplied_changed(name, day)

    def remove_supplied(self, name: str, day: date) -> RateChange:
        self._supplied.remove(name, day)
        return self._supplied_changed(name, day)

    def _supplied_changed(self, name: str, day: date) -> RateChange:
        if name == SOFR:
            self._series.changed(day)
            self._good_friday_series.changed(day)
        elif self._context.scope.status:
            self.unreported[name, day] = None
        return RateChange(name, day, supplied=True)

    def all_supplied(self) -> dict[tuple[str, date], Decimal]:
        return {
            (name, day): value for name in self._supplied.first for day, value in self._supplied[name].items()
        }

    def days_of(self, name: str) -> set[date]:
        """The days that have a value, ours or supplied."""
        return self._own[name].keys() | self._supplied[name].keys()

    def set_own(self, name: str, day: date, value: Decimal, cause: Cause | None) -> RateChange:
        self._own.set(name, day, value)
        return RateChange(name, day, cause=cause)

    def set_skipped(self, name: str, day: date, last_value: Decimal) -> RateChange:
        self._skipped.set(name, day, last_value)
        return RateChange(name, day)

    @property
    def rulebook(self) -> Rulebook:
        return self._context.rulebook

    @property
    def series(self) -> SofrSeries:
        return self._series

    @property
    def good_friday_series(self) -> SofrSeries:
        return self._good_friday_series

    @property
    def live(self) -> bool:
        return self._context.live

    def wants(self, benchmark: str) -> bool:
        only = self._context.scope.only
        return only is None or benchmark in only

    def wants_date(self, day: date) -> bool:
        first, last = self._context.scope.dates
        return first <= day <= last

    def supplied(self, name: str) -> Mapping[date, Decimal]:
        return self._supplied[name]

    def recent_sofr(self, before: date, days: int) -> dict[date, Decimal]:
        return self._supplied.recent(SOFR, before, days)

    def input_rate(self, name: str, day: date) -> Decimal | None:
        history = self._supplied if self._takes_supplied(name, day) else self._own
        return history[name].get(day)

    def _takes_supplied(self, name: str, day: date) -> bool:
        if day not in self._supplied[name]:
            return False
        return (
            day not in self._own[name]
            or self._gives_way(name, day)
            or self.rulebook.on(day).derived.prefer_supplied
        )

    def _gives_way(self, name: str, day: date) -> bool:
        """Whether a value was supplied for the day, and ours is too doubtful to come before it."""
        if day not in self._supplied[name]:
            return False
        doubt = self.own_doubt(name, day)
        if doubt.marked or doubt.status == "estimated" or "approved" in doubt.rests_on:
            return doubt.fallback or self.rulebook.corrects("supplied_before_estimate", day)
        return doubt.fallback

    def accruing_rate(self, name: str, day: date) -> Decimal | None:
        rate = self.input_rate(name, day)
        return self._skipped[name].get(day) if rate is None else rate

    def history_from(self, name: str) -> date | None:
        return min(filter(None, (self._own.first.get(name), self._supplied.first.get(name))), default=None)

    def last_value(self, benchmark: str, before: date) -> tuple[date, Decimal] | None:
        supplied = self._supplied[benchmark]
        own = self._ledgers[SCHEDULE_OF[benchmark].family].before(benchmark, before)
        latest = max((day for day in supplied if day < before), default=None)
        if own and own.day == latest and self._last_gives_way(benchmark, own):
            own = None
        if own and (latest is None or own.day >= latest):
            return own.day, Decimal(own.value)
        return None if latest is None else (latest, supplied[latest])

    def _last_gives_way(self, benchmark: str, own: Published) -> bool:
        if own.status in FALLBACK_STATUSES:
            return self.rulebook.corrects("supplied_before_fallback", own.day)
        return self._gives_way(benchmark, own.day)

    def published_rate(self, name: str, day: date) -> Decimal | None:
        own = self._own[name].get(day)
        return self.accruing_rate(name, day) if own is None else own

    def own_doubt(self, name: str, day: date) -> Doubt:
        return self._doubts[name].get(day, NO_DOUBT)

    def input_doubt(self, name: str, day: date) -> Doubt:
        return NO_DOUBT if self._takes_supplied(name, day) else self.own_doubt(name, day)

    def last_doubt(self, name: str, day: date) -> Doubt:
        return NO_DOUBT if self._gives_way(name, day) else self.own_doubt(name, day)

    def doubtful_days(self, name: str) -> list[date]:
        return [day for day in sorted(self._doubtful[name]) if not self._takes_supplied(name, day)]

    def is_marked(self, name: str, day: date) -> bool:
        return self.last_doubt(name, day).marked

    def replacements(self, family: str, day: date) -> dict[FixingKey, Replacement]:
        rulebook = self.rulebook
        found = {}
        for key, decision in self._ledgers[family].decisions.items():
            is_due = SCHEDULES[family].publication_day(key, rulebook) == day
            if not is_due or not rulebook.corrects("overrides_follow", key.day):
                continue
            if decision.kind == "override" and decision.value:
                found[key] = Replacement(Decimal(decision.value), Doubt(False, False, "overridden"))
            elif decision.kind == "carry" and (last := self.last_value(key.benchmark, key.day)):
                last_day, value = last
                source = self.last_doubt(key.benchmark, last_day)
                doubt = Doubt(source.marked, True, "carried", tuple(source.grounds))
                found[key] = Replacement(value, doubt)
        return found

    def overridden_levels(self, index: str) -> Mapping[date, Decimal]:
        return self._overridden_levels[index]

    def is_held(self, name: str, day: date) -> bool:
        return any(FixingKey.of(name, day) in ledger.peek(day).held for ledger in self._ledgers.values())

    def is_skipped(self, name: str, day: date) -> bool:
        return day in self._skipped[name]


def _doubt_of(draft: Draft, corrections: Collection[Correction]) -> Doubt:
    """As much of a value's quality as the conventions of its day follow."""
    marked = "marks_follow" in corrections and "warning" in draft.detail
    fallback = "supplied_before_fallback" in corrections and draft.status in FALLBACK_STATUSES
    if "quality_follows" in corrections:
        rests_on = tuple(draft.detail.get("rests_on", ()))
        range_bp = draft.detail.get("uncertainty_bp") if draft.benchmark in SOURCES else None
        return Doubt(marked, fallback, draft.status, rests_on, range_bp)
    return Doubt(marked, fallback and (marked or draft.benchmark in SOURCES))
