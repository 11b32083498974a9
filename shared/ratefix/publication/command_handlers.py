"""Carries out operators' commands: the expert judgement of Term SOFR §3.1 and RepoFunds §5."""

from collections.abc import Callable
from datetime import date
from functools import partial

from ratefix.calendars import ONE_DAY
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
# The commands that need no market data, and so can reach a day that is past review.
_CORRECTIONS = ("lift", "override", "restate")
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
        self._overrides_follow = self._rulebook.corrects("overrides_follow", command.date)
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
        if schedule.dated_by and command.action not in _CORRECTIONS:
            raise Refused("a rate in arrears can only be overridden or restated")
        if self._overrides_follow:
            for day in self._days():
                self._check_open(day)
        elif self._scheduler.is_past(command.date) and not self._days():
            raise Refused(f"{command.date} is past review")
        actions = {
            "approve": self._approve,
            "carry": self._carry,
            "override": self._override,
            "lift": self._lift,
            "restate": self._restate,
            "exclude": self._exclude,
            "skip": self._skip,
        }
        return actions[command.action]()

    def _days(self) -> list[date]:
        """The publication days on which these fixings came out, or can."""
        if self._overrides_follow:
            return sorted({self._day_of(key) for key in self._keys})
        if not self._schedule.dated_by:
            return [self._command.date] if self._command.date in self._ledger.days else []
        days = {self._ledger.day_of(key) for key in self._keys}
        if None in days:
            # A rate in arrears that is not out yet may come out on any of them.
            return sorted(self._ledger.days)
        return sorted(day for day in days if day is not None)

    def _day_of(self, key: FixingKey) -> date:
        return self._ledger.day_of(key) or self._schedule.publication_day(key, self._rulebook)

    def _check_open(self, day: date) -> None:
        """Refuses a command that could have no effect on this publication day."""
        ledger = self._ledger
        if ledger.peek(day).skipped:
            raise Refused(f"{self._schedule.family} is skipped on {day}")
        if not self._scheduler.is_past(day):
            if not self._scheduler.will_reach(day):
                raise Refused(f"{self._schedule.family} has no input for {day}, and publishes nothing then")
        elif day in ledger.past:
            if self._command.action not in _CORRECTIONS:
                raise Refused(f"{day} is past review, and can only be overridden or restated")
        elif day not in ledger.days:
            raise Refused(f"{self._command.date} is past review")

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

    def _lift(self) -> Effect:
        if not self._overrides_follow:
            raise Refused("the conventions of that day do not allow it")
        decisions = self._ledger.decisions
        keys = [key for key in self._keys if key in decisions and decisions[key].kind != "approve"]
        if not keys:
            raise Refused("no operator has overridden or carried it")
        for key in filter(self._ledger.entry, keys):
            drafts = self._scheduler.determine(self._day_of(key)).drafts
            values = {FixingKey.of(draft.benchmark, draft.day): draft.value for draft in drafts}
            if key not in values:
                raise Refused(f"{key.benchmark} has no calculated value to go back to")
            self._check_restatable(key, values[key])

        def lift() -> list[RateChange]:
            for key in keys:
                del decisions[key]
            return self._reconsider(keys)

        return lift

    def _restate(self) -> Effect:
        """Goes ahead if at least one of the fixings differs from its calculation and may be restated."""
        scheduler = self._scheduler
        objections = []
        for day in filter(scheduler.is_past, self._days()):
            drafts = scheduler.publisher.screen(day, scheduler.determine(day)).drafts
            for key in drafts.keys() & set(self._keys):
                entry = self._ledger.entry(key)
                if entry and entry.value != drafts[key].value:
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
        if self._overrides_follow and name in self._ledger.peek(day).excluded:
            raise Refused(f"{name} is already excluded")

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
        if self._overrides_follow and decisions and all(map(self._stands, decisions.items())):
            raise Refused("that has already been decided")

        def decide() -> list[RateChange]:
            self._ledger.decisions.update(decisions)
            return self._reconsider(self._keys)

        return decide

    def _stands(self, decided: tuple[FixingKey, Decision]) -> bool:
        key, decision = decided
        earlier = self._ledger.decisions.get(key)
        if earlier is None or key in self._ledger.peek(key.day).held:
            return False
        return (earlier.kind, earlier.value) == (decision.kind, decision.value)

    def _reconsider(self, keys: list[FixingKey]) -> list[RateChange]:
        """Acts on the operator's order for these fixings, and for those of the family made from them."""
        scheduler = self._scheduler
        days = self._days()
        ordered = dict.fromkeys(days, keys)
        if self._overrides_follow:
            feeds = self._schedule.feeds
            fed = [FixingKey.of(name, key.day) for key in keys for name in feeds.get(key.benchmark, ())]
            ordered = dict.fromkeys(days, keys + fed)
            if self._schedule.chained:
                later = self._ledger.days_from(days[-1] + ONE_DAY)
                ordered |= {day: [FixingKey.of(key.benchmark, day) for key in keys] for day in later}
            else:
                # A later day may have carried the old value.
                scheduler.request_review(scheduler.calendar.after(days[-1]), self._cause, at_once=True)
        changes = []
        for day, named in ordered.items():
            changes += scheduler.reconsider(day, self._cause, named)
        return changes

    def _check_restatable(self, key: FixingKey, value: str) -> None:
        if objection := self._objection(key, value):
            raise Refused(objection)

    def _objection(self, key: FixingKey, value: str) -> str | None:
        """Why a fixing may not be restated to this value. None if it may, or if it is not out yet."""
        entry = self._ledger.entry(key)
        if entry is None:
            return None
        day = self._day_of(key)
        policy = self._schedule.policy_on(day, self._rulebook)
        material = is_material(entry.value, value, key.benchmark in self._schedule.levels, policy)
        return _REFUSALS.get(verdict(material, self._cause, True, day, self._schedule.zone, policy))
