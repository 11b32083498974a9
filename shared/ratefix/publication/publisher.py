"""The one place that publishes. A revision of a fixing goes out once, and a notice is raised once."""

import hashlib
from collections import defaultdict
from collections.abc import Collection
from datetime import date
from decimal import Decimal
from typing import Any

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Fixing, Severity, Workings
from ratefix.events.seal import seal
from ratefix.machine.base import Message
from ratefix.publication.family import Determination, Draft
from ratefix.publication.gate import Screened, screen
from ratefix.publication.ledger import FALLBACK_STATUSES, Account, Page, Pending, Published
from ratefix.publication.office import Office, Remark, listed
from ratefix.publication.restatement import Cause, Verdict, is_material, verdict
from ratefix.publication.schedule import Schedule

_SAYINGS: dict[Verdict, tuple[Severity, str]] = {
    Verdict.RESTATE: ("warning", "restated"),
    Verdict.FLAG: ("warning", "would now differ, and an operator must decide whether to restate"),
    Verdict.IMMATERIAL: ("info", "would now differ by less than the threshold, so not restated"),
    Verdict.TOO_LATE: ("warning", "would now differ, but the deadline for restating has passed"),
}
# A day with one of these notices has fixings that are due and not out.
_OUTSTANDING = ("input_awaited", "not_calculated")


class Publisher:
    def __init__(self, schedule: Schedule, office: Office) -> None:
        self._schedule, self._office = schedule, office
        self.ledger = office.ledger(schedule.family)

    def preview(self, day: date, determination: Determination) -> None:
        """Before the publication time: says what will be published, and what will be held."""
        self._hold(day, self.ledger.page(day), screen(day, determination, self._schedule, self._office))
        if determination.indicative and self._office.scope.indicative:
            self._office.send(topics.INDICATIVE, str(day), determination.indicative())

    def offer(
        self,
        day: date,
        determination: Determination,
        cause: Cause | None = None,
        ordered: Collection[str] = (),
    ) -> None:
        """Publishes what is new and not held, and judges what differs. Operators `ordered` those keys."""
        page, published = self.ledger.page(day), self.ledger.published
        screened = screen(day, determination, self._schedule, self._office)
        for remark in determination.remarks:
            self.say(day, remark)
        self._hold(day, page, screened)
        fresh = {
            key: draft
            for key, draft in screened.drafts.items()
            if key not in published and key not in page.held
        }
        self._warn_of_failed_checks(day, fresh, screened.failing)
        self._publish(page, fresh, determination.version, None)
        self._escalate(day, fresh)
        restated = cause and self._restate(day, page, screened, determination.version, cause, ordered)
        self._compare_with_supplied(
            day, [draft for key, draft in screened.drafts.items() if key not in page.held]
        )
        waiting = (
            name for each in determination.remarks if each.code in _OUTSTANDING for name in each.benchmarks
        )
        page.outstanding = [name for name in waiting if f"{name}|{day}" not in published] + _names(page.held)
        if fresh or page.held or restated:
            self._send_workings(day, page, determination)
        if determination.keep:
            determination.keep(not page.held and not screened.replaced)

    def say(self, day: date, remark: Remark) -> None:
        page = self.ledger.page(day)
        mark = hashlib.sha256(encode([remark.code, remark.detail or remark.message])).hexdigest()[:16]
        if mark not in page.said:
            page.said.append(mark)
            self._office.notify(remark, self._schedule.family, day)

    def _hold(self, day: date, page: Page, screened: Screened) -> None:
        attended = self._office.is_attended(self._schedule.family, day)
        failing = screened.failing.items() if attended else ()
        page.held = {key: pending for key, pending in failing if key not in self.ledger.published}
        if names := _names(page.held):
            # The values stay out of this notice, which can come before their publication time.
            message = f"{listed(names)} for {day}: held after a failed check, until an operator decides"
            self.say(day, Remark("held", "warning", message, names))

    def _warn_of_failed_checks(self, day: date, fresh: dict[str, Draft], failing: dict[str, Pending]) -> None:
        if unchecked := [key for key in failing if key in fresh]:
            for key in unchecked:
                fresh[key].detail = {**fresh[key].detail, "warning": "published despite a failed check"}
            message = (
                f"{listed(_names(unchecked))} for {day}: published despite a failed check, with no operator"
            )
            self.say(day, Remark("check_failed", "warning", message, _names(unchecked)))

    def _publish(self, page: Page, drafts: dict[str, Draft], version: str, reason: str | None) -> None:
        office, ledger, schedule, stamp = self._office, self.ledger, self._schedule, self._office.stamp()
        for key, draft in drafts.items():
            benchmark, streak = draft.benchmark, 0
            if draft.status in FALLBACK_STATUSES:
                streak = 1 + (last.streak if (last := ledger.before(benchmark, draft.day)) else 0)
            revision = 0 if reason is None else ledger.published[key].revision + 1
            account = ledger.accounts.rows.get(benchmark)
            previous = account.head if account else None
            raw, head = seal(
                encode(
                    Fixing(
                        benchmark,
                        draft.day,
                        draft.value,
                        revision,
                        draft.status,
                        stamp,
                        draft.detail,
                        version,
                        reason,
                        previous,
                    )
                )
            )
            office.outbox.append(Message(topics.FIXINGS, key, raw))
            entry = Published(draft.day, draft.value, draft.status, revision, streak)
            page.fixings[key] = ledger.published[key] = entry
            latest = account.latest if account and account.latest.day > draft.day else entry
            ledger.accounts[benchmark] = Account(latest, head)
            if schedule.feeds_others and benchmark not in schedule.levels:
                office.set_own(benchmark, draft.day, Decimal(draft.value))

    def _escalate(self, day: date, fresh: dict[str, Draft]) -> None:
        limit = self._office.rulebook.on(day).control.escalate_after_days
        if names := _names([key for key in fresh if self.ledger.published[key].streak > limit]):
            message = f"{listed(names)} for {day}: more than {limit} days running on a fallback"
            self.say(day, Remark("escalation", "warning", message, names))

    def _restate(
        self, day: date, page: Page, screened: Screened, version: str, cause: Cause, ordered: Collection[str]
    ) -> bool:
        """Whether any fixing was restated."""
        schedule, office = self._schedule, self._office
        policy = schedule.policy(office.rulebook.on(day).control)
        changes: dict[Verdict, dict[str, Any]] = defaultdict(dict)
        for key, draft in screened.drafts.items():
            if (entry := page.fixings.get(key)) and entry.value != draft.value:
                material = is_material(entry.value, draft.value, draft.benchmark in schedule.levels, policy)
                outcome = verdict(material, cause, key in ordered, day, schedule.zone, policy)
                doubted = (
                    key in screened.failing
                    and key not in ordered
                    and office.is_attended(schedule.family, day)
                )
                if outcome is Verdict.RESTATE and doubted:
                    outcome = Verdict.FLAG
                changes[outcome][key] = {"published": entry.value, "recalculated": draft.value}
        page.flagged = {
            key: Pending(c["recalculated"], c) for key, c in changes.get(Verdict.FLAG, {}).items()
        }
        restated = {key: screened.drafts[key] for key in changes.get(Verdict.RESTATE, ())}
        self._publish(page, restated, version, str(cause))
        for outcome, figures in changes.items():
            (severity, saying), names = _SAYINGS[outcome], _names(figures)
            remark = Remark(
                outcome.value, severity, f"{listed(names)} of {day}: {saying} ({cause})", names, figures
            )
            if outcome is Verdict.RESTATE:
                office.notify(remark, schedule.family, day)
            else:
                self.say(day, remark)
        return bool(restated)

    def _compare_with_supplied(self, day: date, drafts: list[Draft]) -> None:
        supplied = self._office.supplied
        for draft in drafts:
            if (
                draft.benchmark in supplied.first
                and (official := supplied[draft.benchmark].get(draft.day)) is not None
            ):
                last_place = Decimal(10) ** -self._schedule.places_of(draft.benchmark)
                if abs(Decimal(draft.value) - official) > draft.slack * last_place:
                    message = (
                        f"{draft.benchmark} for {draft.day} is {draft.value}, and was supplied as {official}"
                    )
                    self.say(day, Remark("differs_from_supplied", "warning", message, [draft.benchmark]))

    def _send_workings(self, day: date, page: Page, determination: Determination) -> None:
        if self._office.scope.workings:
            family, described = (
                self._schedule.family,
                determination.workings() if determination.workings else {},
            )
            workings = described | {
                "checks": determination.checks,
                "held": page.held,
                "excluded": page.excluded,
            }
            self._office.send(
                topics.WORKINGS, f"{family}|{day}", Workings(family, day, self._office.stamp(), workings)
            )


def _names(keys: Collection[str]) -> list[str]:
    return list(dict.fromkeys(key.rpartition("|")[0] for key in keys))
