"""Rates as they form. It has its own process and state, so it can neither alter nor delay a fixing."""

from collections.abc import Sequence

from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.outputs import FuturesAggregate, RepoAggregate, RepoPart
from ratefix.instants import checked_day, parse_instant
from ratefix.machine.base import USED, Locate, Machine, ineligible
from ratefix.machine.store import Store
from ratefix.rulebook import Rulebook
from ratefix_services.fixing.machine import MAX_ENTRY_BYTES
from ratefix_services.indicative.repo import RepoRates

Aggregate = FuturesAggregate | RepoAggregate | RepoPart
_read = Reader[Aggregate](Aggregate, MAX_ENTRY_BYTES).read


class IndicativeMachine(Machine):
    service = "indicative"

    def __init__(self, store: Store, rulebook: Rulebook) -> None:
        super().__init__(store)
        self._repo = RepoRates(store, rulebook)

    def consume(self, records: Sequence[bytes | None], locate: Locate) -> None:
        # Only the latest figures matter, so a service that has fallen behind catches up a batch at a time.
        super().consume(records, locate)
        for rate in self._repo.take_rates():
            self.send(topics.INTRADAY, rate.benchmark, rate)

    def handle(self, raw: bytes | None) -> str:
        record = _read(raw)
        if not isinstance(record, RepoPart):
            return ineligible("not_needed")
        checked_day(record.date)
        parse_instant(record.at)
        self._repo.add(record)
        return USED
