"""Takes one family through its days: determine, publish, alert, carry, and review what changes."""

from collections.abc import Callable, Collection
from datetime import date
from typing import Literal

from msgspec import Struct

from ratefix.calendars import ONE_DAY
from ratefix.events.inputs import Span
from ratefix.instants import MINUTE, floor_minute, local_day, midnight
from ratefix.publication.family import Family
from ratefix.publication.ledger import Decision
from ratefix.publication.office import Remark, listed
from ratefix.publication.publisher import Publisher
from ratefix.publication.restatement import Cause

# A change of input is followed up for this many publication days.
REVIEW_DAYS = 10


class Review(Struct):
    """The days from `first` on are to be looked at again."""

    at: int
    first: date
    cause: Cause


class Cursor(Struct):
    """`next_day` is None before the family's first input, and `last_day` is None unless a replay sets it."""

    next_day: date | None = None
    last_day: date | None = None
    not_before: int = 0
    previewed: bool = False
    review: Review | None = None
    timers: list[tuple[int, Literal["alert", "carry"], date]] = []


class Cycle:
    """`reached` tells how far an upstream service has come."""

    def __init__(self, family: Family, reached: Callable[[str], int]) -> None:
        self.family, self.office, self.schedule = family, family.office, family.schedule
        self.name = self.schedule.family
        self.cursor = self.office.store.cell(f"{self.name}/cursor", Cursor)
        self.publisher = Publisher(self.schedule, self.office)
        self.ledger = self.publisher.ledger
        self.calendar = self.schedule.calendar(self.office.rulebook)
        self._reached = reached
        self._times: tuple[date | None, int | None, int] = (None, None, 0)

    def replay(self, span: Span | None) -> None:
        self.cursor.last_day = span.last if span else date.min
        # Input from before the time that an earlier replay reached takes effect in the minute after it.
        self.cursor.not_before = self._next_minute()
        if span:
            self._skip_to(span.first)

    def go_live(self) -> None:
        """The days between the end of a replay and today are not made up."""
        self.cursor.last_day = None
        if self.cursor.next_day:
            self._skip_to(local_day(self.office.time.clock, self.schedule.zone))

    def start(self, day: date) -> None:
        if self.cursor.next_day is None and self.cursor.last_day is None:
            # A live system does not publish the past of a history that it is given.
            today = local_day(self.office.time.now, self.schedule.zone)
            self._skip_to(max(day, today) if self.office.live else day)
            # A history comes as many entries, so let the rest of it arrive.
            self.cursor.not_before = self._next_minute()

    def touch(self, day: date, cause: Cause, at_once: bool = False) -> None:
        """Has the days from this one on looked at again. Corrections that come in one minute go together."""
        cursor = self.cursor
        if cursor.next_day and (day < cursor.next_day or (day == cursor.next_day and cursor.previewed)):
            at = self.office.time.now if at_once else self._next_minute()
            held = cursor.review or Review(at, day, cause)
            cursor.review = Review(min(held.at, at), min(held.first, day), held.cause.joined(cause))

    def is_past(self, day: date) -> bool:
        """Whether the day's publication time has come."""
        return self.cursor.next_day is not None and day < self.cursor.next_day

    def next_step(self) -> tuple[int, Callable[[], None]] | None:
        cursor, steps = self.cursor, []
        if cursor.review:
            steps.append((cursor.review.at, self._review))
        if cursor.timers:
            steps.append((cursor.timers[0][0], self._ring))
        if (day := cursor.next_day) and day <= (cursor.last_day or day):
            if self._times[0] != day:
                self._times = (
                    day,
                    self.family.close(day),
                    self.schedule.publication(day, self.office.rulebook),
                )
            _, close, publication = self._times
            if close and close < publication and not cursor.previewed and self._has_all_input(close):
                steps.append((max(close, cursor.not_before), self._preview))
            steps.append((max(publication, cursor.not_before), self._publish))
        return min(steps, key=lambda step: step[0], default=None)

    def reconsider(self, day: date, cause: Cause, ordered: Collection[str] = ()) -> None:
        """Calculates a day again and acts on it. What changes carries this cause on to other families."""
        if self.ledger.peek(day).skipped:
            return
        if not self.is_past(day):
            if self.cursor.previewed and day == self.cursor.next_day:
                self._preview()
            return
        self.office.cause = cause
        try:
            self.publisher.offer(day, self.family.determine(day), cause, ordered)
        finally:
            self.office.cause = None

    def _has_all_input(self, close: int) -> bool:
        """A replay reaches no time before its input does. Under a clock, a service may be behind."""
        return not self.office.live or self._reached(self.family.upstream) >= close

    def _preview(self) -> None:
        day, self.cursor.previewed = self.cursor.next_day, True
        assert day is not None
        wanted = self.office.scope.indicative or self.office.is_attended(self.name, day)
        if wanted and not self.ledger.peek(day).skipped:
            self.publisher.preview(day, self.family.determine(day))

    def _publish(self) -> None:
        cursor, day = self.cursor, self.cursor.next_day
        assert day is not None
        cursor.next_day, cursor.previewed = self.calendar.after(day), False
        if self.ledger.page(day).skipped:
            self.office.skip(self.schedule, day)
        else:
            self.publisher.offer(day, self.family.determine(day))
        page, rulebook = self.ledger.page(day), self.office.rulebook
        if page.outstanding and self.office.is_attended(self.name, day):
            wait = self.schedule.policy(rulebook.on(day).control).alert_after_minutes * MINUTE
            alert, day_end = (
                self.schedule.publication(day, rulebook) + wait,
                midnight(day + ONE_DAY, self.schedule.zone),
            )
            cursor.timers = sorted([*cursor.timers, (alert, "alert", day), (day_end, "carry", day)])
        oldest = self.calendar.before(day, REVIEW_DAYS - 1)
        self.ledger.forget(oldest)
        self.family.forget(oldest)

    def _review(self) -> None:
        review, self.cursor.review = self.cursor.review, None
        assert review is not None
        days = {*map(date.fromisoformat, self.ledger.pages), self.cursor.next_day or review.first}
        for day in sorted(day for day in days if day >= review.first):
            self.reconsider(day, review.cause)

    def _ring(self) -> None:
        _, kind, day = self.cursor.timers.pop(0)
        page = self.ledger.peek(day)
        if kind == "alert" and page.outstanding:
            message = f"{listed(page.outstanding)} for {day}: publication is late"
            self.publisher.say(day, Remark("late_publication", "warning", message, page.outstanding))
        elif kind == "carry" and page.held:
            reason, names = (
                "no operator decided by the end of the day",
                [key.partition("|")[0] for key in page.held],
            )
            self.ledger.decisions.update(dict.fromkeys(page.held, Decision("carry", reason)))
            message = f"{listed(names)} for {day}: {reason}, so the last value is carried"
            self.publisher.say(day, Remark("hold_expired", "warning", message, names))
            self.reconsider(day, Cause(self.office.time.now, (reason,)))

    def _skip_to(self, day: date) -> None:
        day = self.calendar.following(day)
        if day > (self.cursor.next_day or date.min):
            self.cursor.next_day, self.cursor.previewed = day, False

    def _next_minute(self) -> int:
        return floor_minute(self.office.time.now) + MINUTE
