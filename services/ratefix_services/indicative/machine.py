"""Rates as they form. It has its own process and state, so it can neither alter nor delay a fixing."""

from collections.abc import Collection, Sequence

from ratefix.events import topics
from ratefix.events.codec import VersionedReader
from ratefix.events.inputs import Clock
from ratefix.events.journal import MAX_ENTRY_BYTES, JournalRecord
from ratefix.events.outputs import FuturesAggregate, RepoAggregate, RepoPart
from ratefix.machine.base import USED, Locate, ineligible
from ratefix.machine.journal_consumer import JournalConsumer
from ratefix.machine.store import Store
from ratefix.rulebook import Rulebook
from ratefix.timestamps import checked_day, parse_instant
from ratefix_services.indicative.repo import RepoRates
from ratefix_services.indicative.term import TermRates

Record = FuturesAggregate | RepoAggregate | RepoPart | JournalRecord
_read = VersionedReader[Record](Record, MAX_ENTRY_BYTES).read


class IndicativeMachine(JournalConsumer):
    """Term SOFR is refreshed at most once in `term_every` nanoseconds of event time. None turns it off."""

    service = "indicative"

    def __init__(
        self, store: Store, rulebook: Rulebook, term_every: int | None, skip_offsets: Collection[int] = ()
    ) -> None:
        super().__init__(store, skip_offsets)
        self._repo = RepoRates(store, rulebook)
        self._term = TermRates(store, rulebook, term_every or 1)
        self._shows_term = term_every is not None

    def consume(self, records: Sequence[bytes | None], locate: Locate) -> None:
        # Only the latest figures matter, so a service that has fallen behind catches up a batch at a time.
        super().consume(records, locate)
        for rate in self._repo.take_rates():
            self.send(topics.INTRADAY, rate.benchmark, rate)
        # Under an embargo it keeps up all the same, so that it has the SOFR history when that is lifted.
        for term in self._term.take_rates():
            if self._shows_term:
                self.send(topics.INDICATIVE, str(term.date), term)

    def handle(self, raw: bytes | None) -> str:
        record = _read(raw)
        if isinstance(record, RepoAggregate):
            return ineligible("not_needed")
        if isinstance(record, Clock):
            self.checked_clock(record)
        if isinstance(record, RepoPart | FuturesAggregate):
            checked_day(record.date)
            parse_instant(record.at)
        if isinstance(record, RepoPart):
            self._repo.add(record)
        elif isinstance(record, FuturesAggregate):
            self._term.add_aggregate(record)
        else:
            self._term.add_entry(record)
        return USED
