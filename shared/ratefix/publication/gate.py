"""Between a determination and publication: operators' decisions, and holds for failed checks."""

from dataclasses import dataclass
from datetime import date

from msgspec.structs import replace

from ratefix.conventions import Policy
from ratefix.decimals import rounded_text
from ratefix.publication.family import Determination, Draft
from ratefix.publication.ledger import Decision, Ledger, Pending
from ratefix.publication.office import Office
from ratefix.publication.restatement import is_material
from ratefix.publication.schedule import Schedule


@dataclass(frozen=True, slots=True)
class Screened:
    """`failing` has the fixings, by key, that a failed check stands against and no operator has cleared."""

    drafts: dict[str, Draft]
    failing: dict[str, Pending]
    replaced: bool


def screen(day: date, determination: Determination, schedule: Schedule, office: Office) -> Screened:
    drafts = {f"{draft.benchmark}|{draft.day}": draft for draft in determination.drafts}
    ledger, policy = office.ledger(schedule.family), schedule.policy(office.rulebook.on(day).control)
    failed = {check.benchmark: check.figures for check in determination.checks if not check.passed}
    failing = {
        key: Pending(draft.value, failed.get(draft.benchmark, {}))
        for key, draft in (drafts.items() if failed else ())
        if policy.holds_together or draft.benchmark in failed
    }
    for key in _approved(failing, ledger, policy):
        del failing[key]
        drafts[key] = _noted(drafts[key], ledger.decisions[key])
    replaced = False
    for key, decision in ledger.decisions.items():
        benchmark, _, its_day = key.rpartition("|")
        if decision.kind != "approve" and (key in drafts or (its_day == str(day) and not schedule.dated_by)):
            blank = Draft(benchmark, day, "", "overridden", {})
            if draft := _decided(drafts.get(key, blank), decision, schedule, office):
                drafts[key], replaced = draft, True
                failing.pop(key, None)
    return Screened(drafts, failing, replaced)


def _approved(failing: dict[str, Pending], ledger: Ledger, policy: Policy) -> list[str]:
    """An approval is of a value. Until that is published, a change that would need restating voids it."""
    stands = {
        key: key in ledger.published or not is_material(decision.value, pending.value, False, policy)
        for key, pending in failing.items()
        if (decision := ledger.decisions.get(key)) and decision.kind == "approve" and decision.value
    }
    if policy.holds_together and not all(stands.values()):
        return []
    return [key for key in stands if stands[key]]


def _noted(draft: Draft, decision: Decision) -> Draft:
    return replace(
        draft, detail={**draft.detail, "decision": {"kind": decision.kind, "reason": decision.reason}}
    )


def _decided(draft: Draft, decision: Decision, schedule: Schedule, office: Office) -> Draft | None:
    draft = _noted(draft, decision)
    if decision.value is not None:
        return replace(draft, value=decision.value, status="overridden")
    last = office.last_value(schedule.family, draft.benchmark, draft.day)
    if last is None:
        return None
    value = rounded_text(last[1], schedule.places_of(draft.benchmark))
    return replace(draft, value=value, status="carried", detail={**draft.detail, "carried_from": last[0]})
