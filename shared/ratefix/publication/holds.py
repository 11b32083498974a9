"""Decides which of a day's values may go out. It applies operators' decisions, and finds failed checks."""

from dataclasses import dataclass
from datetime import date

from msgspec.structs import replace

from ratefix.conventions import Policy
from ratefix.decimals import rounded_text
from ratefix.events.keys import FixingKey
from ratefix.family.results import Determination, Draft
from ratefix.family.schedule import Schedule
from ratefix.family.view import RatesView
from ratefix.publication.ledger import Decision, Ledger, Pending
from ratefix.publication.restatement import is_material


@dataclass(frozen=True, slots=True)
class Screened:
    """The drafts as operators have left them.

    `failing` has those that failed a check and that no operator has cleared. `replaced` says whether an
    operator put another value in the place of any.
    """

    drafts: dict[FixingKey, Draft]
    failing: dict[FixingKey, Pending]
    replaced: bool


def screen(
    day: date, determination: Determination, schedule: Schedule, ledger: Ledger, view: RatesView
) -> Screened:
    drafts = {FixingKey.of(draft.benchmark, draft.day): draft for draft in determination.drafts}
    policy = schedule.policy_on(day, view.rulebook)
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
        if decision.kind != "approve" and (key in drafts or (key.day == day and not schedule.dated_by)):
            blank = Draft(key.benchmark, day, "", "overridden", {})
            if draft := _decided(drafts.get(key, blank), decision, schedule, view):
                drafts[key], replaced = draft, True
                failing.pop(key, None)
    return Screened(drafts, failing, replaced)


def _approved(failing: dict[FixingKey, Pending], ledger: Ledger, policy: Policy) -> list[FixingKey]:
    """An operator approves one value. If it moves materially before it is published, the approval lapses."""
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


def _decided(draft: Draft, decision: Decision, schedule: Schedule, view: RatesView) -> Draft | None:
    """The draft with the operator's value, or with the last one.

    None where there is no last value to carry.
    """
    draft = _noted(draft, decision)
    if decision.value is not None:
        return replace(draft, value=decision.value, status="overridden")
    last = view.last_value(draft.benchmark, draft.day)
    if last is None:
        return None
    value = rounded_text(last[1], schedule.places_of(draft.benchmark))
    return replace(draft, value=value, status="carried", detail={**draft.detail, "carried_from": last[0]})
