"""Carries out operators' commands: the expert judgement of Term SOFR §3.1 and RepoFunds §5."""

from collections.abc import Callable
from datetime import date
from functools import partial

from ratefix.decimals import rounded_text
from ratefix.errors import RatefixError, listed, quoted
from ratefix.events.commands import Command
from ratefix.events.keys import FixingKey
from ratefix.family.results import DraftNotice
from ratefix.publication.ledger import Decision
from ratefix.publication.rate_book import RateChange
from ratefix.publication.restatement import Cause, Verdict, is_material, verdict
from ratefix.publication.scheduler import FamilyScheduler
from ratefix.timestamps import DAY

# The commands that settle a held fixing, and so make a replay wait for them.
DECISIONS = ("approve", "carry", "override", "skip")
_FURTHEST_AHEAD = 366 * DAY
_REFUSALS = {
    Verdict.IMMATERIAL: "the change is below the threshold for a restatement",
    Verdict.TOO_LATE: "the deadline for a restatement has passed",
}

Effect = Callable[[], list[RateChange]]
"""Carries out a command that has been checked, and gives the rates that it changed."""


class Refused(RatefixError):
    """A well signed command that cannot be carried out."""


def handle_command(command: Command, operators: list[str], scheduler: FamilyScheduler) -> list[RateChange]:
    """Carries out a command on one family's fixings."""
    return carry_out(
        command,
        operators,
        _Handlers(command, scheduler).prepare,
        partial(scheduler.publisher.notify, command.date),
    )


def carry_out(
    command: Command,
    operators: list[str],
    prepare: Callable[[], Effect],
    notify: Callable[[DraftNotice], None],
) -> list[RateChange]:
    """Carries out a command in full or not at all, and raises a notice either way."""
    detail = {"id": command.id, "action": command.action, "operators": operators, "reason": command.reason}
    if command.value is not None:
        detail["value"] = str(command.value)
    if command.input is not None:
        detail["input"] = command.input
    what = f"{command.action} {listed(command.benchmarks)} for {command.date} by {' and '.join(operators)}"
    try:
        effect = prepare()
    except Refused as refusal:
        message = f"refused to {what}: {refusal}"
        notify(DraftNotice("command_refused", "warning", message, command.benchmarks, detail))
        return []
    notify(DraftNotice("command_applied", "info", f"{what}: {command.reason}", command.benchmarks, detail))
    return effect()


class _Handlers:
    """Has a method for each action. Each checks the command, changes nothing, and returns its effect."""

    def __init__(self, command: Command, scheduler: FamilyScheduler) -> None:
        self._command = command
        self._scheduler = scheduler
        self._ledger = scheduler.ledger
        self._schedule = scheduler.schedule
        self._rulebook = scheduler.context.rulebook
        self._keys = [
            FixingKey.of(benchmark, command.date) for benchmark in dict.fromkeys(command.benchmarks)
        ]
        self._cause = Cause(scheduler.context.time.now, (f"operator: {command.reason}",))

    def prepare(self) -> Effect:
        command = self._command
        schedule = self._schedule
        rulebook = self._rulebook
        if strangers := [name for name in command.benchmarks if name not in schedule.benchmarks]:
            raise Refused(f"{quoted(strangers[0])} is not of the family {schedule.family}")
        if not schedule.has_fixing_dated(command.date, rulebook):
            raise Refused(f"there is no fixing on {command.date}")
        if schedule.publication(command.date, rulebook) > self._cause.at + _FURTHEST_AHEAD:
            raise Refused("the date is more than a year ahead")
        if schedule.dated_by and command.action not in ("override", "restate"):
            raise Refused("a rate in arrears can only be overridden or restated")
        if self._scheduler.is_past(command.date) and not self._days():
            raise Refused(f"{command.date} is past review")
        actions = {
            "approve": self._approve,
            "carry": self._carry,
            "override": self._override,
            "restate": self._restate,
            "exclude": self._exclude,
            "skip": self._skip,
        }
        return actions[command.action]()

    def _days(self) -> list[date]:
        """The publication days under review on which these fixings came out, or can."""
        if not self._schedule.dated_by:
            return [self._command.date] if self._command.date in self._ledger.days else []
        days = {self._ledger.day_of(key) for key in self._keys}
        if None in days:
            # A rate in arrears that is not out yet may come out on any of them.
            return sorted(self._ledger.days)
        return sorted(day for day in days if day is not None)

    def _approve(self) -> Effect:
        held = self._ledger.peek(self._command.date).held
        # A curve that is held as one is approved as one.
        together = self._schedule.policy_on(self._command.date, self._rulebook).holds_together
        keys = [key for key in held if together or key in self._keys]
        if not keys:
            raise Refused("it is not held")
        return self._deciding(
            {key: Decision("approve", self._command.reason, held[key].value) for key in keys}
        )

    def _carry(self) -> Effect:
        for key in self._keys:
            last = self._scheduler.family.view.last_value(key.benchmark, key.day)
            if last is None:
                raise Refused(f"{key.benchmark} has no earlier value")
            _, value = last
            self._check_restatable(key, rounded_text(value, self._schedule.places_of(key.benchmark)))
        return self._deciding(dict.fromkeys(self._keys, Decision("carry", self._command.reason)))

    def _override(self) -> Effect:
        key, *others = self._keys
        value = self._command.value
        lowest, highest = self._schedule.limits_of(key.benchmark, self._rulebook.on(key.day))
        if others or value is None or not value.is_finite() or not lowest <= value <= highest:
            raise Refused(f"it takes one benchmark, and a value from {lowest} to {highest}")
        text = rounded_text(round(value, 12), self._schedule.places_of(key.benchmark))
        self._check_restatable(key, text)
        return self._deciding({key: Decision("override", self._command.reason, text)})

    def _restate(self) -> Effect:
        """Goes ahead if at least one of the fixings differs from its calculation and may be restated."""
        scheduler = self._scheduler
        objections = []
        for day in filter(scheduler.is_past, self._days()):
            drafts = scheduler.publisher.screen(day, scheduler.determine(day)).drafts
            for key in drafts.keys() & self._ledger.published.keys() & set(self._keys):
                if drafts[key].value != self._ledger.published[key].value:
                    objections.append(self._objection(key, drafts[key].value))
        if not objections:
            raise Refused("no published value differs from its calculation")
        if all(objections):
            raise Refused(min(filter(None, objections)))
        return self._deciding({})

    def _exclude(self) -> Effect:
        day = self._command.date
        name = self._scheduler.family.input_name(day, self._command.input or "")
        if name is None:
            raise Refused(f"{quoted(self._command.input)} is no input of {self._schedule.family} on {day}")

        def exclude() -> list[RateChange]:
            self._ledger.edit(day).excluded.append(name)
            self._scheduler.request_review(day, self._cause, at_once=True)
            return []

        return exclude

    def _skip(self) -> Effect:
        day = self._command.date
        if self._ledger.peek(day).fixings:
            raise Refused(f"fixings for {day} are already out")

        def skip() -> list[RateChange]:
            record = self._ledger.edit(day)
            record.skipped = True
            record.held = {}
            record.outstanding = []
            return self._scheduler.publisher.skip(day) if self._scheduler.is_past(day) else []

        return skip

    def _deciding(self, decisions: dict[FixingKey, Decision]) -> Effect:
        def decide() -> list[RateChange]:
            self._ledger.decisions.update(decisions)
            changes = []
            for day in self._days():
                changes += self._scheduler.reconsider(day, self._cause, self._keys)
            return changes

        return decide

    def _check_restatable(self, key: FixingKey, value: str) -> None:
        if key not in self._ledger.published:
            return
        if objection := self._objection(key, value):
            raise Refused(objection)

    def _objection(self, key: FixingKey, value: str) -> str | None:
        """Why a published fixing may not be restated to this value, or None if it may."""
        day = self._ledger.day_of(key) or self._command.date
        published = self._ledger.published[key].value
        policy = self._schedule.policy_on(day, self._rulebook)
        material = is_material(published, value, key.benchmark in self._schedule.levels, policy)
        return _REFUSALS.get(verdict(material, self._cause, True, day, self._schedule.zone, policy))
