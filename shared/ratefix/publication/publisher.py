"""The one place that publishes. A revision of a fixing goes out once, and a notice is raised once."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from ratefix.catalog import BUILT_ON, SOURCES
from ratefix.errors import listed
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.keys import FamilyDay, FixingKey, key_text
from ratefix.events.outputs import FALLBACK_STATUSES, Fixing, Severity, Workings
from ratefix.family.results import Determination, Draft, DraftNotice
from ratefix.family.schedule import Schedule
from ratefix.publication.context import PublicationContext
from ratefix.publication.holds import Screened, approved, describe_failures, screen
from ratefix.publication.ledger import (
    ChainHead,
    Ledger,
    Pending,
    PublicationDay,
    Published,
    Unrestated,
)
from ratefix.publication.outbox import Outbox
from ratefix.publication.rate_book import RateBook, RateChange
from ratefix.publication.restatement import Cause, Verdict, is_material, verdict

_VERDICT_NOTICES: dict[Verdict, tuple[Severity, str]] = {
    Verdict.RESTATE: ("warning", "restated"),
    Verdict.FLAG: ("warning", "would now differ, and an operator must decide whether to restate"),
    Verdict.IMMATERIAL: ("info", "would now differ by less than the threshold, so not restated"),
    Verdict.TOO_LATE: ("warning", "would now differ, but the deadline for restating has passed"),
}
UPSTREAM_LAGGING = "upstream_lagging"
# A day with one of these notices has fixings that are due and not out.
_OUTSTANDING = ("input_awaited", "not_calculated", UPSTREAM_LAGGING)

Drafts = dict[FixingKey, Draft]


class Outcome(NamedTuple):
    """`accepted` says that nothing was held or replaced. `changes` are the rates that other families use."""

    accepted: bool
    changes: list[RateChange]


class Publisher:
    """Publishes the fixings, notices and workings of one family."""

    def __init__(
        self, schedule: Schedule, context: PublicationContext, ledger: Ledger, rates: RateBook, outbox: Outbox
    ) -> None:
        self.ledger = ledger
        self._schedule = schedule
        self._context = context
        self._rates = rates
        self._outbox = outbox

    def screen(self, day: date, determination: Determination) -> Screened:
        attended = self._context.is_attended(self._schedule.family, day)
        return screen(day, determination, self._schedule, self.ledger, self._rates, attended)

    def preview(self, day: date, determination: Determination) -> None:
        """Says, before the publication time, what will be published and what will be held."""
        self._hold(day, self.ledger.edit(day), self.screen(day, determination))
        if determination.indicative and self._context.scope.indicative:
            self._outbox.send(topics.INDICATIVE, str(day), determination.indicative(self._context.time.now))

    def offer(
        self,
        day: date,
        determination: Determination,
        cause: Cause | None = None,
        ordered: Collection[FixingKey] = (),
    ) -> Outcome:
        """Publishes each value that is new and not held.

        Given a `cause`, it also decides what to do about each published value that now differs. `ordered`
        are the fixings that an operator's command names.
        """
        record = self.ledger.edit(day)
        published = self.ledger.published
        screened = self.screen(day, determination)
        for notice in determination.notices:
            self.notify_once(day, notice)
        self._hold(day, record, screened)
        free = {key: draft for key, draft in screened.drafts.items() if key not in record.held}
        fresh = {key: draft for key, draft in free.items() if key not in published}
        self._mark(day, fresh, screened)
        self._explain_steps(day, fresh)
        self._publish(record, fresh, determination.version, None)
        self._escalate(day, fresh)
        restated: Drafts = {}
        if cause:
            restated = self._restate(day, record, screened, determination.version, cause, ordered)
        self._compare_with_supplied(day, free.values())
        record.outstanding = self._outstanding(day, record, determination.notices)
        if fresh or record.held or restated:
            self._send_workings(day, record, determination)
        changes = [
            self._rates.set_own(draft.benchmark, draft.day, Decimal(draft.value), cause)
            for draft in (*fresh.values(), *restated.values())
            if draft.benchmark in SOURCES
        ]
        return Outcome(not record.held and not screened.replaced, changes)

    def skip(self, day: date) -> list[RateChange]:
        """Announces that the day is not published. Indices accrue the last rate over it."""
        family = self._schedule.family
        self._outbox.notify(
            DraftNotice("skipped", "warning", f"{family} is not published on {day}"), family, day
        )
        changes = []
        for name in self._schedule.benchmarks:
            if name not in SOURCES:
                continue
            if last := self._rates.last_value(name, day):
                _, value = last
                changes.append(self._rates.set_skipped(name, day, value))
        return changes

    def notify(self, day: date, notice: DraftNotice) -> None:
        self._outbox.notify(notice, self._schedule.family, day)

    def notify_once(self, day: date, notice: DraftNotice) -> None:
        """A day is calculated again after every change of input, and would otherwise repeat its notices."""
        record = self.ledger.edit(day)
        digest = hashlib.sha256(encode([notice.code, notice.detail or notice.message])).hexdigest()[:16]
        if digest not in record.notified:
            record.notified.append(digest)
            self.notify(day, notice)

    def _outstanding(self, day: date, record: PublicationDay, notices: list[DraftNotice]) -> list[str]:
        """The benchmarks that are due and not out: those that lack input, and then those that are held."""
        waiting: list[str] = []
        for notice in notices:
            if notice.code in _OUTSTANDING:
                waiting += notice.benchmarks
        unpublished = [name for name in waiting if FixingKey.of(name, day) not in self.ledger.published]
        return list(dict.fromkeys(unpublished + benchmarks_of(record.held)))

    def _hold(self, day: date, record: PublicationDay, screened: Screened) -> None:
        attended = self._context.is_attended(self._schedule.family, day)
        failing = screened.failing.items() if attended else ()
        record.held = {key: pending for key, pending in failing if key not in self.ledger.published}
        # A wait for a partition has a notice of its own, and needs no operator.
        for_operator = [
            key for key, pending in record.held.items() if UPSTREAM_LAGGING not in pending.findings
        ]
        if names := benchmarks_of(for_operator):
            # The values stay out of this notice, which can come before their publication time.
            findings, detail = describe_failures(screened, record.held, disclose=False)
            message = f"{listed(names)} for {day}: held after a failed check, until an operator decides"
            self.notify_once(day, DraftNotice("held", "warning", f"{message}. {findings}", names, detail))

    def _mark(self, day: date, drafts: Drafts, screened: Screened) -> None:
        """Adds a warning to each draft that is about to go out although it failed a check."""
        if unchecked := [key for key in screened.failing if key in drafts]:
            for key in unchecked:
                failed = list(screened.failing[key].findings)
                mark = {"warning": "published despite a failed check", "failed_checks": failed}
                drafts[key].detail = drafts[key].detail | mark
            names = benchmarks_of(unchecked)
            findings, detail = describe_failures(screened, unchecked, disclose=True)
            message = f"{listed(names)} for {day}: published despite a failed check, with no operator"
            self.notify_once(
                day, DraftNotice("check_failed", "warning", f"{message}. {findings}", names, detail)
            )

    def _explain_steps(self, day: date, fresh: Drafts) -> None:
        """Says so on each new level that does not follow from the level that was last published."""
        unrestated = self.ledger.unrestated
        names = []
        for draft in fresh.values() if unrestated else ():
            level = unrestated.get(draft.benchmark)
            if level and level.date < day:
                del unrestated[draft.benchmark]
                if draft.status == "calculated":
                    draft.detail = draft.detail | {"previous_level": level}
                    names.append(draft.benchmark)
        if names:
            message = (
                f"{listed(names)} for {day}: the change from the last published level includes a correction, "
                "as the earlier levels have not been restated"
            )
            self.notify_once(day, DraftNotice("chain_corrected", "warning", message, names))

    def _note_unrestated_levels(self, day: date, drafts: Drafts) -> None:
        ledger = self.ledger
        for name in self._schedule.levels:
            draft = drafts.get(FixingKey.of(name, day))
            head = ledger.chain_heads.get(name)
            if draft is None or head is None or head.latest.day != day:
                continue
            if head.latest.value == draft.value:
                ledger.unrestated.pop(name, None)
            else:
                ledger.unrestated[name] = Unrestated(day, head.latest.value, draft.value)

    def _publish(self, record: PublicationDay, drafts: Drafts, version: str, reason: str | None) -> None:
        """A `reason` makes each draft the next revision of its fixing."""
        ledger = self.ledger
        stamp = self._context.stamp()
        for key, draft in drafts.items():
            benchmark = draft.benchmark
            streak = self._fallback_streak(draft) if draft.status in FALLBACK_STATUSES else 0
            revision = 0 if reason is None else ledger.published[key].revision + 1
            head = ledger.chain_heads.rows.get(benchmark)
            fixing = Fixing(
                benchmark=benchmark,
                date=draft.day,
                value=draft.value,
                revision=revision,
                status=draft.status,
                published_at=stamp,
                detail=draft.detail,
                settings=version,
                reason=reason,
                previous=head.head if head else None,
            )
            digest = self._outbox.publish(key, fixing)
            entry = Published(draft.day, draft.value, draft.status, revision, streak)
            record.fixings[key] = entry
            ledger.published[key] = entry
            latest = head.latest if head and head.latest.day > draft.day else entry
            ledger.chain_heads[benchmark] = ChainHead(latest, digest)
            # An operator may carry any value forward, except a rate in arrears.
            follows_all = self._context.rulebook.corrects("quality_follows", draft.day)
            if benchmark in BUILT_ON or (follows_all and not self._schedule.dated_by):
                self._rates.note_doubt(draft)
            if self._schedule.chained:
                self._rates.note_level(draft)

    def _fallback_streak(self, fallback: Draft) -> int:
        """The number of days running, up to and including this one, that are fallbacks."""
        last = self.ledger.before(fallback.benchmark, fallback.day)
        return last.streak + 1 if last else 1

    def _escalate(self, day: date, fresh: Drafts) -> None:
        limit = self._context.rulebook.on(day).control.escalate_after_days
        if names := benchmarks_of([key for key in fresh if self.ledger.published[key].streak > limit]):
            message = f"{listed(names)} for {day}: more than {limit} days running on a fallback"
            self.notify_once(day, DraftNotice("escalation", "warning", message, names))

    def _restate(
        self,
        day: date,
        record: PublicationDay,
        screened: Screened,
        version: str,
        cause: Cause,
        ordered: Collection[FixingKey],
    ) -> Drafts:
        """Restates, flags or only records each published value that differs. It gives those restated."""
        schedule = self._schedule
        policy = schedule.policy_on(day, self._context.rulebook)
        attended = self._context.is_attended(schedule.family, day)
        overrides_follow = self._context.rulebook.corrects("overrides_follow", day)
        changes: dict[Verdict, dict[FixingKey, Any]] = defaultdict(dict)
        for key, draft in screened.drafts.items():
            entry = record.fixings.get(key)
            if entry is None:
                continue
            # An override, or its end, is news even if the value is the same.
            is_news = overrides_follow and key in ordered and entry.status != draft.status
            if entry.value != draft.value or is_news:
                material = is_material(entry.value, draft.value, draft.benchmark in schedule.levels, policy)
                outcome = verdict(material, cause, key in ordered, day, schedule.zone, policy)
                if outcome is Verdict.RESTATE and attended and key in screened.failing and key not in ordered:
                    outcome = Verdict.FLAG
                changes[outcome][key] = {"published": entry.value, "recalculated": draft.value}
        record.flagged = {
            key: Pending(values["recalculated"], values)
            for key, values in changes.get(Verdict.FLAG, {}).items()
        }
        restated = {key: screened.drafts[key] for key in changes.get(Verdict.RESTATE, ())}
        # To order a restatement is to approve the new value. To lift an override is not.
        vouched = {key for key in restated if key in ordered and record.fixings[key].status != "overridden"}
        if self._context.rulebook.corrects("marks_follow", day):
            self._mark(day, {key: draft for key, draft in restated.items() if key not in vouched}, screened)
        for key in vouched & screened.failing.keys():
            restated[key] = approved(restated[key], day, self._rates)
        self._publish(record, restated, version, str(cause))
        if overrides_follow:
            self._note_unrestated_levels(day, screened.drafts)
        for outcome, figures in changes.items():
            severity, text = _VERDICT_NOTICES[outcome]
            names = benchmarks_of(figures)
            message = f"{listed(names)} of {day}: {text} ({cause})"
            detail = {str(key): values for key, values in figures.items()}
            notice = DraftNotice(outcome.value, severity, message, names, detail)
            if outcome is Verdict.RESTATE:
                self.notify(day, notice)
            else:
                self.notify_once(day, notice)
        return restated

    def _compare_with_supplied(self, day: date, drafts: Iterable[Draft]) -> None:
        for draft in drafts:
            official = self._rates.supplied(draft.benchmark).get(draft.day)
            if official is None:
                continue
            last_place = Decimal(10) ** -self._schedule.places_of(draft.benchmark)
            if abs(Decimal(draft.value) - official) > draft.slack * last_place:
                message = (
                    f"{draft.benchmark} for {draft.day} is {draft.value}, and was supplied as {official}"
                )
                notice = DraftNotice("differs_from_supplied", "warning", message, [draft.benchmark])
                self.notify_once(day, notice)

    def _send_workings(self, day: date, record: PublicationDay, determination: Determination) -> None:
        # The workings of a day that is past review are on the topic, unless it has new ones.
        if self._context.scope.workings and (determination.workings or day not in self.ledger.past):
            described = determination.workings() if determination.workings else {}
            described |= {"checks": determination.checks, "held": record.held, "excluded": record.excluded}
            workings = Workings(self._schedule.family, day, self._context.stamp(), described)
            self._outbox.send(topics.WORKINGS, key_text(FamilyDay(workings.family, day)), workings)


def benchmarks_of(keys: Iterable[FixingKey]) -> list[str]:
    """The benchmark ids of some fixings, each once."""
    return list(dict.fromkeys(key.benchmark for key in keys))
