"""Takes one family through its days: it determines, publishes, alerts, carries, and reviews what changes."""

from collections.abc import Callable, Collection
from datetime import date
from typing import Literal, NamedTuple

from msgspec import field
from msgspec.structs import replace

from ratefix.calendars import ONE_DAY
from ratefix.errors import listed
from ratefix.events.inputs import Gap, Span
from ratefix.events.keys import FixingKey
from ratefix.family.base import Family
from ratefix.family.results import Check, Determination, DraftNotice
from ratefix.machine.store import State, Store
from ratefix.publication.context import PublicationContext
from ratefix.publication.last_results import LastResults
from ratefix.publication.ledger import Decision
from ratefix.publication.publisher import UPSTREAM_LAGGING, Publisher, benchmarks_of
from ratefix.publication.rate_book import RateChange
from ratefix.publication.reorder_buffer import ReorderBuffer
from ratefix.publication.restatement import Cause
from ratefix.publication.upstream_lag import UpstreamLag
from ratefix.timestamps import MINUTE, floor_minute, local_day, midnight

# A change of input is followed up for this many publication days.
REVIEW_DAYS = 10


class Review(State):
    """At the time `at`, the days from `first` on are to be calculated again."""

    at: int
    first: date
    cause: Cause


class Cursor(State):
    """How far a family has come.

    `next_day` is the next to be published, or None before the family's first input. `last_day` is the end of
    a replay, and `gaps` are the days that it leaves out. No step is taken before the instant `not_before`.
    `previewed` says that `next_day` has been determined at the close of its market.
    """

    next_day: date | None = None
    last_day: date | None = None
    not_before: int = 0
    previewed: bool = False
    review: Review | None = None
    timers: list[tuple[int, Literal["alert", "carry"], date]] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    # The days that are past their publication time, and wait for an upstream partition to catch up.
    waiting: list[date] = field(default_factory=list)


class Step(NamedTuple):
    """Something that is due at an instant. Running it gives the rates that it changed."""

    at: int
    run: Callable[[], list[RateChange]]


class FamilyScheduler:
    """Knows what is next due for one family. The event-time loop decides when that runs."""

    def __init__(
        self,
        family: Family,
        publisher: Publisher,
        context: PublicationContext,
        buffer: ReorderBuffer,
        store: Store,
    ) -> None:
        self.family = family
        self.schedule = family.schedule
        self.name = family.schedule.family
        self.publisher = publisher
        self.ledger = publisher.ledger
        self.context = context
        self._buffer = buffer
        self._last_results = LastResults(self.schedule, family.view, store)
        self.lag = UpstreamLag(family, context, buffer)
        self.cursor = store.cell(f"{self.name}/cursor", Cursor)
        self.calendar = self.schedule.calendar(context.rulebook)
        # The next day with its close and its publication time, which are asked for at every journal record.
        self._times: tuple[date | None, int | None, int] = (None, None, 0)
        day = self.cursor.next_day
        if day and context.rulebook.corrects("closed_days", day):
            # The day may have been made a holiday since it was chosen.
            self._skip_to(day)

    def replay(self, span: Span | None) -> None:
        """Limits publication to the days for which a replay has input."""
        self.cursor.last_day = span.last if span else date.min
        self.cursor.gaps = list(span.gaps if span else ())
        # Input from before the time that an earlier replay reached takes effect in the minute after it.
        self.cursor.not_before = self._next_minute()
        if span:
            self._skip_to(span.first)
            self._pass_over_gaps()

    def go_live(self) -> None:
        """Goes on from today. The days between the end of a replay and today are not made up."""
        self.cursor.last_day = None
        self.cursor.gaps = []
        if self.cursor.next_day:
            self._skip_to(local_day(self.context.time.clock, self.schedule.zone))

    def start(self, day: date) -> None:
        """Begins to publish from a day on, unless the family has begun already."""
        if self.cursor.next_day is None and self.cursor.last_day is None:
            # A live system does not publish the past of a history that it is given.
            today = local_day(self.context.time.now, self.schedule.zone)
            self._skip_to(max(day, today) if self.context.live else day)
            # A history comes as many entries, so let the rest of it arrive.
            self.cursor.not_before = self._next_minute()

    def request_review(self, day: date, cause: Cause, at_once: bool = False) -> None:
        """Has the days from this one on calculated again. Corrections that come in one minute go together."""
        cursor = self.cursor
        if cursor.next_day and (day < cursor.next_day or (day == cursor.next_day and cursor.previewed)):
            at = self.context.time.now if at_once else self._next_minute()
            held = cursor.review or Review(at, day, cause)
            cursor.review = Review(min(held.at, at), min(held.first, day), held.cause.joined(cause))

    def is_past(self, day: date) -> bool:
        """Whether the day's publication time has come."""
        return self.cursor.next_day is not None and day < self.cursor.next_day

    def will_reach(self, day: date) -> bool:
        """Whether a day that is not past is still to be published, as far as can be told."""
        cursor = self.cursor
        if cursor.last_day is not None:
            return day <= cursor.last_day and not any(gap.first <= day <= gap.last for gap in cursor.gaps)
        if cursor.next_day is None:
            return self.schedule.publication(day, self.context.rulebook) > self.context.time.now
        return True

    def next_step(self) -> Step | None:
        cursor = self.cursor
        steps = []
        if cursor.review:
            steps.append(Step(cursor.review.at, self._review))
        if cursor.waiting and not self.lag.lagging(cursor.waiting[0]):
            steps.append(Step(self.context.time.now, self._catch_up))
        if cursor.timers:
            steps.append(Step(cursor.timers[0][0], self._fire_timer))
        day = cursor.next_day
        if day and (cursor.last_day is None or day <= cursor.last_day):
            if self._times[0] != day:
                self._times = (
                    day,
                    self.family.close(day),
                    self.schedule.publication(day, self.context.rulebook),
                )
            _, close, publication = self._times
            if close and close < publication and not cursor.previewed and self._has_all_input(close):
                steps.append(Step(max(close, cursor.not_before), self._preview))
            steps.append(Step(max(publication, cursor.not_before), self._publish))
        return min(steps, key=lambda step: step.at, default=None)

    def determine(self, day: date) -> Determination:
        """Calculates a day. While an upstream partition lags, each value fails a check, and so is held."""
        if day in self.ledger.past and not self.family.derived:
            return self._last_results.recall(day)
        determination = self.family.determine(day, self.ledger.peek(day).excluded)
        lagging = self.lag.lagging(day) if day in self.cursor.waiting else []
        if lagging:
            finding = f"its input is not complete, and it waits for {listed(lagging)} to catch up"
            determination.checks = [
                Check(draft.benchmark, UPSTREAM_LAGGING, False, {"partitions": lagging}, finding)
                for draft in determination.drafts
            ]
            # What the family has to say of this day, such as that it had no trades, may not be true.
            message = f"{self.name} for {day} waits: {finding}"
            names = list(self.schedule.benchmarks)
            determination.notices = [
                DraftNotice(UPSTREAM_LAGGING, "warning", message, names, {"partitions": lagging})
            ]
        return determination

    def _catch_up(self) -> list[RateChange]:
        day = self.cursor.waiting.pop(0)
        cause = Cause(self.context.time.now, (f"late market data for {day}",))
        return self.reconsider(day, cause) if day in self.ledger.days else []

    def reconsider(self, day: date, cause: Cause, ordered: Collection[FixingKey] = ()) -> list[RateChange]:
        """Calculates a day again and acts on the result.

        Each change carries the cause on to other families.
        """
        if self.ledger.peek(day).skipped:
            return []
        if day in self.ledger.past:
            return self._revisit(day, cause, ordered)
        if self.is_past(day):
            return self._offer(day, cause, ordered)
        if self.cursor.previewed and day == self.cursor.next_day:
            return self._preview()
        return []

    def _offer(
        self, day: date, cause: Cause | None = None, ordered: Collection[FixingKey] = ()
    ) -> list[RateChange]:
        determination = self.determine(day)
        # The publisher marks the drafts that it sends.
        as_calculated = [replace(draft) for draft in determination.drafts] if not self.family.derived else []
        accepted, changes = self.publisher.offer(day, determination, cause, ordered)
        self.family.remember(day, determination, accepted)
        if as_calculated and self._has_no_deadline(day):
            determination.drafts = as_calculated
            self._last_results.keep(day, determination, with_workings=cause is not None)
        return changes

    def _revisit(self, day: date, cause: Cause, ordered: Collection[FixingKey]) -> list[RateChange]:
        """Reconsiders a day that is past review. It sends a new fixing only on an operator's order."""
        record = self.ledger.edit(day)
        determination = self.determine(day)
        determination.notices = []
        names = {key.benchmark for key in (*record.fixings, *ordered)}
        determination.drafts = [draft for draft in determination.drafts if draft.benchmark in names]
        _, changes = self.publisher.offer(day, determination, cause, ordered)
        if self.schedule.chained:
            # To restate an index's first flagged level restates the rest, so thousands need not be listed.
            earlier = [other for other_day, other in self.ledger.days.items() if other_day < day]
            listed_before = {key.benchmark for other in earlier for key in other.flagged}
            record.flagged = {
                key: pending for key, pending in record.flagged.items() if key.benchmark not in listed_before
            }
        self.ledger.put_back(day, self.cursor.next_day or day)
        return changes

    def _has_no_deadline(self, day: date) -> bool:
        """Whether the day's fixings may be restated at any time (Return Indices §4.2, RepoFunds §8.2)."""
        rulebook = self.context.rulebook
        is_open_ended = self.schedule.policy_on(day, rulebook).last_minute is None
        return is_open_ended and rulebook.corrects("overrides_follow", day)

    def _has_all_input(self, close: int) -> bool:
        """A replay reaches no time before its input does. Under a clock, a service may be behind."""
        return not self.context.live or self._buffer.reached(self.family.upstream) >= close

    def _preview(self) -> list[RateChange]:
        day = self.cursor.next_day
        self.cursor.previewed = True
        assert day is not None
        wanted = self.context.scope.indicative or self.context.is_attended(self.name, day)
        if wanted and not self.ledger.peek(day).skipped:
            self.publisher.preview(day, self.determine(day))
        return []

    def _publish(self) -> list[RateChange]:
        cursor = self.cursor
        day = self.cursor.next_day
        rulebook = self.context.rulebook
        assert day is not None
        cursor.next_day = self.calendar.after(day)
        cursor.previewed = False
        if self.lag.lagging(day):
            cursor.waiting.append(day)
        changes = self.publisher.skip(day) if self.ledger.edit(day).skipped else self._offer(day)
        if self.ledger.peek(day).outstanding and self.context.is_attended(self.name, day):
            wait = self.schedule.policy_on(day, rulebook).alert_after_minutes * MINUTE
            alert = self.schedule.publication(day, rulebook) + wait
            day_end = midnight(day + ONE_DAY, self.schedule.zone)
            cursor.timers = sorted([*cursor.timers, (alert, "alert", day), (day_end, "carry", day)])
        kept_days = REVIEW_DAYS - 1
        if self.family.upstream == "repo":
            # The repo service takes corrections until the end of the last of these days.
            kept_days = max(kept_days, rulebook.on(day).repo.correction_days)
        oldest = self.calendar.before(day, kept_days)
        cursor.waiting = [late_day for late_day in cursor.waiting if late_day >= oldest]
        self.ledger.forget(oldest, self._has_no_deadline)
        self.family.forget(oldest)
        self._pass_over_gaps()
        return changes

    def _pass_over_gaps(self) -> None:
        cursor = self.cursor
        while cursor.gaps and cursor.next_day and cursor.gaps[0].first <= cursor.next_day:
            gap = cursor.gaps.pop(0)
            self._skip_to(gap.last + ONE_DAY)
            if gap.notify:
                message = f"{self.name} has no input from {gap.first} to {gap.last}, and so no fixings"
                self.publisher.notify(
                    gap.first, DraftNotice("input_gap", "warning", message, detail={"last": gap.last})
                )

    def _review(self) -> list[RateChange]:
        review = self.cursor.review
        self.cursor.review = None
        assert review is not None
        changes = []
        for day in sorted({*self.ledger.days_from(review.first), self.cursor.next_day or review.first}):
            if day >= review.first:
                changes += self.reconsider(day, review.cause)
        return changes

    def _fire_timer(self) -> list[RateChange]:
        _, kind, day = self.cursor.timers.pop(0)
        record = self.ledger.peek(day)
        if kind == "alert" and record.outstanding:
            message = f"{listed(record.outstanding)} for {day}: publication is late"
            self.publisher.notify_once(
                day, DraftNotice("late_publication", "warning", message, record.outstanding)
            )
        elif kind == "carry" and record.held:
            reason = "no operator decided by the end of the day"
            names = benchmarks_of(record.held)
            self.ledger.decisions.update(dict.fromkeys(record.held, Decision("carry", reason)))
            message = f"{listed(names)} for {day}: {reason}, so the last value is carried"
            self.publisher.notify_once(day, DraftNotice("hold_expired", "warning", message, names))
            return self.reconsider(day, Cause(self.context.time.now, (reason,)))
        return []

    def _skip_to(self, day: date) -> None:
        day = self.calendar.following(day)
        if day > (self.cursor.next_day or date.min):
            self.cursor.next_day = day
            self.cursor.previewed = False

    def _next_minute(self) -> int:
        return floor_minute(self.context.time.now) + MINUTE
