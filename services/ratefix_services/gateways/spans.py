"""Finds each family's first and last publication day in a replay's input."""

from contextlib import suppress
from datetime import date

from ratefix.errors import BadRecord
from ratefix.events.codec import Reader
from ratefix.events.inputs import Rate, Settlement, Span
from ratefix.instants import CHICAGO, checked_day, local_day
from ratefix.rulebook import Rulebook
from ratefix.term_sofr import family as term_sofr
from ratefix.term_sofr.window import Window, window_on

_read_supplied = Reader[Rate | Settlement](Rate | Settlement).read


class Spans:
    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._found: dict[str, Span] = {}
        self._windows: dict[date, Window] = {}

    def add_tick(self, instant: int) -> None:
        """Only a tick in the window counts: a file cut at midnight UTC begins on the evening before."""
        day = local_day(instant, CHICAGO)
        if day not in self._windows:
            self._windows[day] = window_on(day, self._rulebook)
        if self._windows[day].start <= instant < self._windows[day].end:
            self._add_sampling_day(day)

    def add_supplied(self, raw: bytes) -> None:
        # The reference service is the one to refuse a bad record.
        with suppress(BadRecord):
            record = _read_supplied(raw)
            if isinstance(record, Settlement):
                self._add_sampling_day(checked_day(record.date))

    def result(self) -> dict[str, Span]:
        return dict(sorted(self._found.items()))

    def _add_sampling_day(self, day: date) -> None:
        if self._rulebook.sifma.is_open(day):
            self._include(term_sofr.SCHEDULE.family, self._rulebook.sifma.after(day))

    def _include(self, family: str, day: date) -> None:
        span = self._found.get(family, Span(day, day))
        self._found[family] = Span(min(span.first, day), max(span.last, day))
