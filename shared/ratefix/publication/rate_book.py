"""Keeps every rate that the fixing service knows: those that were supplied, and those that it published."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ratefix.catalog import SCHEDULE_OF, SOURCES
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import FALLBACK_STATUSES
from ratefix.family.results import Draft, inherited_warning
from ratefix.family.view import RatesView
from ratefix.machine.store import State, Store
from ratefix.publication.context import PublicationContext
from ratefix.publication.history import RateHistory
from ratefix.publication.ledger import Ledger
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


class Doubt(State):
    """What is unsound about a value that we published: it went out with a warning, or it is a fallback."""

    marked: bool
    fallback: bool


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
        self._series = SofrSeries(self._supplied[SOFR], context.rulebook.sofr)
        with_good_friday = WithGoodFriday(self._supplied[SOFR], context.rulebook)
        self._good_friday_series = SofrSeries(with_good_friday, context.rulebook.sofr_and_good_friday)
        self._store = store
        # The supplied values of benchmarks that have changed since the status topic was last told.
        self.unreported: dict[tuple[str, date], None] = {}
        self._doubts: dict[str, dict[date, Doubt]] = defaultdict(dict)
        for key, doubt in store.restored("doubts", Doubt, FixingKey):
            self._doubts[key.benchmark][key.day] = doubt

    def note_doubt(self, draft: Draft) -> None:
        """Remembers whether a value that has just been published is unsound. A sound revision clears that."""
        name = draft.benchmark
        day = draft.day
        corrections = self.rulebook.on(draft.day).corrections
        doubt = Doubt(
            marked="marks_follow" in corrections and "warning" in draft.detail,
            fallback="supplied_before_fallback" in corrections and draft.status in FALLBACK_STATUSES,
        )
        if doubt.marked or (doubt.fallback and name in SOURCES):
            self._doubts[name][day] = doubt
            self._store.put("doubts", FixingKey.of(name, day), doubt)
        elif self._doubts[name].pop(day, None):
            self._store.put("doubts", FixingKey.of(name, day), None)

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
        doubt = self._doubts[name].get(day)
        return (
            day not in self._own[name]
            or bool(doubt and doubt.fallback)
            or self.rulebook.on(day).derived.prefer_supplied
        )

    def accruing_rate(self, name: str, day: date) -> Decimal | None:
        rate = self.input_rate(name, day)
        return self._skipped[name].get(day) if rate is None else rate

    def history_from(self, name: str) -> date | None:
        return min(filter(None, (self._own.first.get(name), self._supplied.first.get(name))), default=None)

    def last_value(self, benchmark: str, before: date) -> tuple[date, Decimal] | None:
        supplied = self._supplied[benchmark]
        own = self._ledgers[SCHEDULE_OF[benchmark].family].before(benchmark, before)
        latest = max((day for day in supplied if day < before), default=None)
        if (
            own
            and own.day == latest
            and own.status in FALLBACK_STATUSES
            and self.rulebook.corrects("supplied_before_fallback", latest)
        ):
            own = None
        if own and (latest is None or own.day >= latest):
            return own.day, Decimal(own.value)
        return None if latest is None else (latest, supplied[latest])

    def is_marked(self, name: str, day: date) -> bool:
        doubt = self._doubts[name].get(day)
        if doubt is None or not doubt.marked:
            return False
        is_replaced = doubt.fallback and day in self._supplied[name]
        return not is_replaced

    def inherited(self, name: str, first: date, last: date) -> dict[str, str]:
        detail: dict[str, str] = {}
        for day, doubt in sorted(self._doubts[name].items(), reverse=True):
            if first <= day <= last and not self._takes_supplied(name, day):
                if doubt.marked:
                    detail |= inherited_warning(name, day)
                if doubt.fallback:
                    detail["rests_on_fallback"] = f"{name} for {day}"
        return detail

    def is_held(self, name: str, day: date) -> bool:
        return any(FixingKey.of(name, day) in ledger.peek(day).held for ledger in self._ledgers.values())

    def is_skipped(self, name: str, day: date) -> bool:
        return day in self._skipped[name]
