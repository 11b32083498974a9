"""Takes one family through its publication days."""

from datetime import date

from msgspec import Struct

from ratefix.events import topics
from ratefix.events.inputs import Span
from ratefix.events.journal import Input
from ratefix.events.outputs import Fixing, Workings
from ratefix.instants import local_day
from ratefix.publication.family import Family
from ratefix.publication.office import Remark


class Cursor(Struct):
    """`next_day` is None before the family's first input, and `last_day` is None unless a replay sets it."""

    next_day: date | None = None
    last_day: date | None = None


class Cycle:
    def __init__(self, family: Family) -> None:
        self.family, self.office, self.schedule = family, family.office, family.schedule
        self.name = self.schedule.family
        self.cursor = self.office.store.cell(f"cursor/{self.name}", Cursor)
        self._calendar = self.schedule.calendar(self.office.rulebook)

    def replay(self, span: Span | None) -> None:
        cursor = self.cursor
        cursor.last_day = span.last if span else date.min
        if span:
            cursor.next_day = max(cursor.next_day or date.min, self._calendar.following(span.first))

    def go_live(self) -> None:
        """The days between the end of a replay and today are not made up."""
        self.cursor.last_day = None
        if self.cursor.next_day:
            self.cursor.next_day = self._not_before_today(self.cursor.next_day)

    def absorb(self, entry: Input) -> None:
        for day in self.family.absorb(entry):
            if self.cursor.next_day is None and self.cursor.last_day is None:
                self.cursor.next_day = self._not_before_today(day)

    def due(self) -> int | None:
        day, last = self.cursor.next_day, self.cursor.last_day
        if day is None or (last and day > last):
            return None
        return self.schedule.publication(day, self.office.rulebook)

    def act(self) -> None:
        office, day = self.office, self.cursor.next_day
        assert day is not None
        determination = self.family.determine(day)
        for remark in determination.remarks:
            office.notify(remark, self.name, day)
        limit, escalated = office.rulebook.on(day).control.escalate_after_days, []
        for draft in determination.drafts:
            if office.ledger.enter(draft.benchmark, draft.day, draft.value, draft.status).streak > limit:
                escalated.append(draft.benchmark)
            fixing = Fixing(
                draft.benchmark,
                draft.day,
                draft.value,
                0,
                draft.status,
                office.stamp(),
                draft.detail,
                determination.version,
            )
            office.send(topics.FIXINGS, f"{draft.benchmark}|{draft.day}", fixing)
        if escalated:
            message = f"{', '.join(escalated)} for {day}: more than {limit} days running without fresh input"
            office.notify(Remark("escalation", "warning", message, escalated), self.name, day)
        if determination.workings:
            determination.workings["checks"] = determination.checks
            workings = Workings(self.name, day, office.stamp(), determination.workings)
            office.send(topics.WORKINGS, f"{self.name}|{day}", workings)
        if determination.keep:
            determination.keep()
        self.cursor.next_day = self._calendar.after(day)
        self.family.forget(self._calendar.before(day, 2))

    def _not_before_today(self, day: date) -> date:
        if self.office.live:
            day = max(day, local_day(self.office.time.clock, self.schedule.zone))
        return self._calendar.following(day)
