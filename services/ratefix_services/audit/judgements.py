"""Compares the notices that record a judgement with those that the journal gives.

A later release may reword a message or add to its detail, so only the facts of a notice are compared.
"""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Notice, Position
from ratefix.publication.restatement import Verdict
from ratefix_services.audit.period import Period
from ratefix_services.audit.trail import Difference, Trail

COMMANDS = ("command_applied", "command_refused")
_VERDICTS = tuple(verdict.value for verdict in Verdict)
_OTHERS = ("held", "hold_expired", "check_failed", "skipped", "revision_held", "sofr_substituted")
_OF_A_COMMAND = ("id", "action", "operators", "reason", "value", "input")


class Judgement(NamedTuple):
    code: str
    family: str | None
    day: date | None
    benchmarks: tuple[str, ...]
    facts: bytes

    def __str__(self) -> str:
        return f"the notice `{self.code}` of {self.family or ', '.join(self.benchmarks)} for {self.day}"


def judgement_in(notice: Notice) -> Judgement | None:
    """None for a notice that only informs."""
    facts: object
    if notice.code in COMMANDS:
        facts = [notice.at, *(notice.detail.get(name) for name in _OF_A_COMMAND)]
    elif notice.code in _VERDICTS:
        facts = notice.detail
    elif notice.code in _OTHERS:
        facts = None
    else:
        return None
    return Judgement(notice.code, notice.family, notice.date, tuple(notice.benchmarks), encode(facts))


class Judgements:
    """Takes the notices of a replay, and at its end holds them against the trail's."""

    def __init__(self, trail: Trail, period: Period, damaged: Callable[[str], None]) -> None:
        self._period = period
        self._published: dict[Judgement, Position] = {}
        for record in trail.records(topics.NOTICES):
            try:
                judgement = self._of_the_period(record.read(Notice))
            except Difference as error:
                damaged(str(error))
                continue
            if judgement:
                self._published[judgement] = record.position
        self._unmatched = dict(self._published)

    def __len__(self) -> int:
        return len(self._published)

    def add(self, notice: Notice, cause: Position, is_settled: bool) -> None:
        """`is_settled` says that the service has acted on the cause, so that the notice must be out."""
        judgement = self._of_the_period(notice)
        if judgement is None:
            return
        self._unmatched.pop(judgement, None)
        if is_settled and judgement not in self._published:
            raise Difference(f"{judgement} follows from {cause}, and is missing or has been altered")

    def check_all_follow(self) -> None:
        for judgement, position in self._unmatched.items():
            raise Difference(f"{position}, {judgement}, does not follow from the journal")

    def _of_the_period(self, notice: Notice) -> Judgement | None:
        return judgement_in(notice) if self._period.has_notice(notice) else None
