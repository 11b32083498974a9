"""The one place that publishes: a fixing goes out once, and a notice is raised once."""

import hashlib
from datetime import date
from decimal import Decimal

from ratefix.events import topics
from ratefix.events.outputs import Fixing, Workings
from ratefix.publication.family import Determination, Draft
from ratefix.publication.ledger import FALLBACK_STATUSES, Page, Published
from ratefix.publication.office import Office, Remark
from ratefix.publication.schedule import Schedule


class Publisher:
    def __init__(self, schedule: Schedule, office: Office) -> None:
        self._schedule, self._office = schedule, office
        self.ledger = office.ledger(schedule.family)

    def offer(self, day: date, determination: Determination) -> None:
        """Publishes the drafts that have not gone out yet."""
        page, find = self.ledger.page(day), self.ledger.find
        for remark in determination.remarks:
            self.say(day, remark)
        fresh = [draft for draft in determination.drafts if not find(f"{draft.benchmark}|{draft.day}")]
        entries = {draft.benchmark: self.publish(page, draft, determination.version) for draft in fresh}
        limit = self._office.rulebook.on(day).control.escalate_after_days
        if escalated := [benchmark for benchmark, entry in entries.items() if entry.streak > limit]:
            message = f"{', '.join(escalated)} for {day}: more than {limit} days running without fresh input"
            self.say(day, Remark("escalation", "warning", message, escalated))
        self._compare_with_supplied(day, determination.drafts)
        if fresh and determination.workings:
            workings = determination.workings | {"checks": determination.checks}
            family = self._schedule.family
            self._office.send(
                topics.WORKINGS, f"{family}|{day}", Workings(family, day, self._office.stamp(), workings)
            )
        if determination.keep:
            determination.keep()

    def publish(self, page: Page, draft: Draft, version: str) -> Published:
        office, benchmark, key = self._office, draft.benchmark, f"{draft.benchmark}|{draft.day}"
        streak = 0
        if draft.status in FALLBACK_STATUSES:
            streak = 1 + (last.streak if (last := self.ledger.before(benchmark, draft.day)) else 0)
        entry = Published(draft.day, draft.value, draft.status, 0, streak)
        fixing = Fixing(
            benchmark, draft.day, draft.value, 0, draft.status, office.stamp(), draft.detail, version
        )
        office.send(topics.FIXINGS, key, fixing)
        self.ledger.enter(page, benchmark, key, entry)
        if self._schedule.feeds_others and benchmark not in self._schedule.levels:
            office.set_own(benchmark, draft.day, Decimal(draft.value))
        return entry

    def say(self, day: date, remark: Remark) -> None:
        page, mark = self.ledger.page(day), hashlib.sha256(remark.message.encode()).hexdigest()[:16]
        if mark not in page.said:
            page.said.append(mark)
            self._office.notify(remark, self._schedule.family, day)

    def _compare_with_supplied(self, day: date, drafts: list[Draft]) -> None:
        supplied = self._office.supplied
        for draft in drafts:
            if (official := supplied[draft.benchmark].get(draft.day)) is not None:
                ours = Decimal(draft.value)
                if abs(ours - official) > draft.slack * Decimal(10) ** -len(draft.value.partition(".")[2]):
                    message = (
                        f"{draft.benchmark} for {draft.day} is {draft.value}, and was supplied as {official}"
                    )
                    detail = {"ours": draft.value, "supplied": official}
                    self.say(
                        day, Remark("differs_from_supplied", "warning", message, [draft.benchmark], detail)
                    )
