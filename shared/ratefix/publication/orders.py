"""Carries out operators' commands: the expert judgement of Term SOFR §3.1 and RepoFunds §5."""

from collections.abc import Callable
from datetime import date

from ratefix.decimals import rounded_text
from ratefix.errors import RatefixError, quoted
from ratefix.events.commands import Command
from ratefix.instants import DAY
from ratefix.publication.cycle import Cycle
from ratefix.publication.gate import screen
from ratefix.publication.ledger import Decision
from ratefix.publication.office import Remark, listed
from ratefix.publication.restatement import Cause, Verdict, is_material, verdict

# The commands that settle a held fixing, and so make a replay wait for them.
DECISIONS = ("approve", "carry", "override", "skip")
_FURTHEST_AHEAD = 366 * DAY
_REFUSALS = {
    Verdict.IMMATERIAL: "the change is below the threshold for a restatement",
    Verdict.TOO_LATE: "the deadline for a restatement has passed",
}


class Refused(RatefixError):
    """A well signed command that cannot be carried out."""


def obey(command: Command, operators: list[str], cycle: Cycle) -> None:
    """Carries out a command in full or not at all, and raises a notice either way."""
    order = _Order(command, cycle)
    detail = {"id": command.id, "action": command.action, "operators": operators, "reason": command.reason}
    detail |= {
        name: str(given)
        for name, given in (("value", command.value), ("input", command.input))
        if given is not None
    }
    what = f"{command.action} {listed(command.benchmarks)} for {command.date} by {' and '.join(operators)}"
    try:
        act = order.prepare()
    except Refused as refusal:
        remark = Remark(
            "command_refused", "warning", f"refused to {what}: {refusal}", command.benchmarks, detail
        )
        cycle.office.notify(remark, cycle.name, command.date)
        return
    remark = Remark("command_applied", "info", f"{what}: {command.reason}", command.benchmarks, detail)
    cycle.office.notify(remark, cycle.name, command.date)
    act()


class _Order:
    def __init__(self, command: Command, cycle: Cycle) -> None:
        self._command, self._cycle, self._ledger = command, cycle, cycle.ledger
        self._schedule, self._office = cycle.schedule, cycle.office
        self._keys = {f"{benchmark}|{command.date}": benchmark for benchmark in command.benchmarks}
        self._cause = Cause(cycle.office.time.now, (f"operator: {command.reason}",))

    def prepare(self) -> Callable[[], None]:
        """Checks the command, changing nothing, and gives what will carry it out."""
        command, schedule, rulebook = self._command, self._schedule, self._office.rulebook
        if strangers := [name for name in command.benchmarks if name not in schedule.benchmarks]:
            raise Refused(f"{quoted(strangers[0])} is not of the family {schedule.family}")
        if not schedule.has_fixing_dated(command.date, rulebook):
            raise Refused(f"there is no fixing on {command.date}")
        if schedule.publication(command.date, rulebook) > self._office.time.now + _FURTHEST_AHEAD:
            raise Refused("the date is more than a year ahead")
        if schedule.dated_by and command.action not in ("override", "restate"):
            raise Refused("a rate in arrears can only be overridden or restated")
        if self._cycle.is_past(command.date) and not self._days():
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
            return [self._command.date] if str(self._command.date) in self._ledger.pages else []
        days = {self._ledger.day_of(key) for key in self._keys}
        return sorted(map(date.fromisoformat, self._ledger.pages) if None in days else filter(None, days))

    def _approve(self) -> Callable[[], None]:
        held = self._ledger.peek(self._command.date).held
        # A curve that is held as one is approved as one.
        together = self._schedule.policy(self._office.rulebook.on(self._command.date).control).holds_together
        if not (keys := [key for key in held if together or key in self._keys]):
            raise Refused("it is not held")
        return self._deciding(
            {key: Decision("approve", self._command.reason, held[key].value) for key in keys}
        )

    def _carry(self) -> Callable[[], None]:
        for key, benchmark in self._keys.items():
            last = self._office.last_value(self._schedule.family, benchmark, self._command.date)
            if last is None:
                raise Refused(f"{benchmark} has no earlier value")
            self._check_restatable(key, rounded_text(last[1], self._schedule.places_of(benchmark)))
        return self._deciding(dict.fromkeys(self._keys, Decision("carry", self._command.reason)))

    def _override(self) -> Callable[[], None]:
        (key, benchmark), *others = self._keys.items()
        value, (lowest, highest) = self._command.value, self._schedule.limits_of(benchmark)
        if others or value is None or not value.is_finite() or not lowest <= value <= highest:
            raise Refused(f"it takes one benchmark, and a value from {lowest} to {highest}")
        text = rounded_text(round(value, 12), self._schedule.places_of(benchmark))
        self._check_restatable(key, text)
        return self._deciding({key: Decision("override", self._command.reason, text)})

    def _restate(self) -> Callable[[], None]:
        refusals = []
        for day in filter(self._cycle.is_past, self._days()):
            drafts = screen(day, self._cycle.family.determine(day), self._schedule, self._office).drafts
            for key in self._keys.keys() & drafts.keys() & self._ledger.published.keys():
                if drafts[key].value != self._ledger.published[key].value:
                    refusals.append(self._objection(key, drafts[key].value))
        if None not in refusals:
            raise Refused(
                min(filter(None, refusals), default="no published value differs from its calculation")
            )
        return self._deciding({})

    def _exclude(self) -> Callable[[], None]:
        day, name = (
            self._command.date,
            self._cycle.family.input_name(self._command.date, self._command.input or ""),
        )
        if name is None:
            raise Refused(f"{quoted(self._command.input)} is no input of {self._schedule.family} on {day}")

        def exclude() -> None:
            self._ledger.page(day).excluded.append(name)
            self._cycle.touch(day, self._cause, at_once=True)

        return exclude

    def _skip(self) -> Callable[[], None]:
        day = self._command.date
        if self._ledger.peek(day).fixings:
            raise Refused(f"fixings for {day} are already out")

        def skip() -> None:
            page = self._ledger.page(day)
            page.skipped, page.held, page.outstanding = True, {}, []
            if self._cycle.is_past(day):
                self._office.skip(self._schedule, day)

        return skip

    def _deciding(self, decisions: dict[str, Decision]) -> Callable[[], None]:
        def decide() -> None:
            self._ledger.decisions.update(decisions)
            for day in self._days():
                self._cycle.reconsider(day, self._cause, self._keys)

        return decide

    def _check_restatable(self, key: str, value: str) -> None:
        if key in self._ledger.published and (objection := self._objection(key, value)):
            raise Refused(objection)

    def _objection(self, key: str, value: str) -> str | None:
        day, published = self._ledger.day_of(key) or self._command.date, self._ledger.published[key].value
        policy = self._schedule.policy(self._office.rulebook.on(day).control)
        material = is_material(published, value, self._keys[key] in self._schedule.levels, policy)
        return _REFUSALS.get(verdict(material, self._cause, True, day, self._schedule.zone, policy))
