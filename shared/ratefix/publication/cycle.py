"""Takes one family through its publication days."""

from datetime import date

from msgspec import Struct

from ratefix.events.inputs import Span
from ratefix.events.journal import Input
from ratefix.instants import MINUTE, floor_minute, local_day
from ratefix.publication.family import Family
from ratefix.publication.publisher import Publisher

# A change of input is followed up for this many publication days.
REVIEW_DAYS = 10


class Cursor(Struct):
    """`next_day` is None before the family's first input, and `last_day` is None unless a replay sets it."""

    next_day: date | None = None
    last_day: date | None = None
    not_before: int = 0
    review_from: date | None = None
    review_at: int = 0


class Cycle:
    def __init__(self, family: Family) -> None:
        self.family, self.office, self.schedule = family, family.office, family.schedule
        self.name = self.schedule.family
        self.cursor = self.office.store.cell(f"{self.name}/cursor", Cursor)
        self.publisher = Publisher(self.schedule, self.office)
        self._calendar = self.schedule.calendar(self.office.rulebook)
        self._publication: tuple[date | None, int] = (None, 0)

    def replay(self, span: Span | None) -> None:
        cursor = self.cursor
        cursor.last_day = span.last if span else date.min
        # Input from before the time that an earlier replay reached takes effect in the minute after it.
        cursor.not_before = self._next_minute()
        if span:
            cursor.next_day = max(cursor.next_day or date.min, self._calendar.following(span.first))

    def go_live(self) -> None:
        """The days between the end of a replay and today are not made up."""
        self.cursor.last_day = None
        if self.cursor.next_day:
            self.cursor.next_day = self._not_before_today(self.cursor.next_day)

    def absorb(self, entry: Input) -> None:
        if day := self.family.absorb(entry):
            self._start(day)
            self._touch(day)

    def revise(self, name: str, day: date, supplied: bool) -> None:
        if first := self.family.revise(name, day):
            if self.family.derived:
                self._start(first)
            self._touch(first)
        if supplied and name in self.schedule.benchmarks:
            self._touch(day)

    def due(self) -> int | None:
        return min(filter(None, (self.cursor.review_at, self._publication_due())), default=None)

    def act(self) -> None:
        cursor = self.cursor
        if cursor.review_from and cursor.review_at <= self.office.time.now:
            first, cursor.review_from, cursor.review_at = cursor.review_from, None, 0
            for day in map(date.fromisoformat, sorted(self.publisher.ledger.pages)):
                if day >= first:
                    self.publisher.offer(day, self.family.determine(day))
        elif cursor.next_day:
            day, cursor.next_day = cursor.next_day, self._calendar.after(cursor.next_day)
            self.publisher.offer(day, self.family.determine(day))
            oldest = self._calendar.before(day, REVIEW_DAYS - 1)
            self.publisher.ledger.forget(oldest)
            self.family.forget(oldest)

    def _publication_due(self) -> int | None:
        day, last = self.cursor.next_day, self.cursor.last_day
        if day is None or (last and day > last):
            return None
        if self._publication[0] != day:
            self._publication = (day, self.schedule.publication(day, self.office.rulebook))
        return max(self._publication[1], self.cursor.not_before)

    def _start(self, day: date) -> None:
        if self.cursor.next_day is None and self.cursor.last_day is None:
            self.cursor.next_day = self._not_before_today(day)
            # A history comes as many entries, so let the rest of it arrive.
            self.cursor.not_before = self._next_minute()

    def _touch(self, day: date) -> None:
        """The days from this one on that are already out are looked at again, once the minute is over."""
        cursor = self.cursor
        if cursor.next_day and day < cursor.next_day:
            cursor.review_from = min(cursor.review_from or day, day)
            cursor.review_at = cursor.review_at or self._next_minute()

    def _next_minute(self) -> int:
        return floor_minute(self.office.time.now) + MINUTE

    def _not_before_today(self, day: date) -> date:
        if self.office.live:
            day = max(day, local_day(self.office.time.clock, self.schedule.zone))
        return self._calendar.following(day)
