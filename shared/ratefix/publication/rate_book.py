"""Keeps every rate that the fixing service knows: those that were supplied, and those that it published."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ratefix.catalog import SCHEDULE_OF
from ratefix.events.keys import FixingKey
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.publication.context import PublicationContext
from ratefix.publication.history import RateHistory
from ratefix.publication.ledger import Ledger
from ratefix.publication.restatement import Cause
from ratefix.rulebook import Rulebook
from ratefix.series import SofrSeries
from ratefix.sofr import SOFR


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
        self._context, self._ledgers = context, ledgers
        self._supplied = RateHistory(store, "supplied")
        self._own = RateHistory(store, "own")
        # For a day that an operator has skipped, the last value before it.
        self._skipped = RateHistory(store, "skipped")
        self._series = SofrSeries(self._supplied[SOFR], context.rulebook.sofr)

    def set_supplied(self, name: str, day: date, value: Decimal) -> RateChange:
        self._supplied.set(name, day, value)
        if name == SOFR:
            self._series.changed(day)
        return RateChange(name, day, supplied=True)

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
    def live(self) -> bool:
        return self._context.live

    def wants(self, benchmark: str) -> bool:
        only = self._context.scope.only
        return only is None or benchmark in only

    def supplied(self, name: str) -> Mapping[date, Decimal]:
        return self._supplied[name]

    def recent_sofr(self, before: date, days: int) -> dict[date, Decimal]:
        return self._supplied.recent(SOFR, before, days)

    def input_rate(self, name: str, day: date) -> Decimal | None:
        own, supplied = self._own[name].get(day), self._supplied[name].get(day)
        if own is None or (supplied is not None and self.rulebook.on(day).derived.prefer_supplied):
            return supplied
        return own

    def accruing_rate(self, name: str, day: date) -> Decimal | None:
        rate = self.input_rate(name, day)
        return self._skipped[name].get(day) if rate is None else rate

    def history_from(self, name: str) -> date | None:
        return min(filter(None, (self._own.first.get(name), self._supplied.first.get(name))), default=None)

    def last_value(self, benchmark: str, before: date) -> tuple[date, Decimal] | None:
        supplied = self._supplied[benchmark]
        own = self._ledgers[SCHEDULE_OF[benchmark].family].before(benchmark, before)
        latest = max((day for day in supplied if day < before), default=None)
        if own and (latest is None or own.day >= latest):
            return own.day, Decimal(own.value)
        return None if latest is None else (latest, supplied[latest])

    def is_held(self, name: str, day: date) -> bool:
        return any(FixingKey.of(name, day) in ledger.peek(day).held for ledger in self._ledgers.values())

    def is_skipped(self, name: str, day: date) -> bool:
        return day in self._skipped[name]
