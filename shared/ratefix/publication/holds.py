"""Decides which of a day's values may go out. It applies operators' decisions, and finds failed checks."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

from msgspec.structs import replace

from ratefix.conventions import Policy
from ratefix.decimals import rounded_text
from ratefix.events.keys import FixingKey
from ratefix.family.carrying import carried_mark
from ratefix.family.results import Check, Determination, Draft
from ratefix.family.schedule import Schedule
from ratefix.family.view import RatesView
from ratefix.publication.ledger import Decision, Ledger, Pending
from ratefix.publication.restatement import is_material


@dataclass(frozen=True, slots=True)
class Screened:
    """The drafts as operators have left them.

    `failing` has those that failed a check and that no operator has cleared, and `failed_checks` the checks
    against each. `replaced` says whether an operator put another value in the place of any.
    """

    drafts: dict[FixingKey, Draft]
    failing: dict[FixingKey, Pending]
    replaced: bool
    failed_checks: dict[FixingKey, list[Check]]


def screen(
    day: date, determination: Determination, schedule: Schedule, ledger: Ledger, view: RatesView
) -> Screened:
    drafts = {FixingKey.of(draft.benchmark, draft.day): draft for draft in determination.drafts}
    policy = schedule.policy_on(day, view.rulebook)
    failed = [check for check in determination.checks if check.passed is False]
    against = {
        key: checks
        for key, draft in (drafts.items() if failed else ())
        if (checks := [each for each in failed if policy.holds_together or each.benchmark == draft.benchmark])
    }
    failing = {key: _pending(drafts[key], checks) for key, checks in against.items()}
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
    return Screened(drafts, failing, replaced, {key: against[key] for key in failing})


def _pending(draft: Draft, checks: list[Check]) -> Pending:
    """Where rates are held together, a check that failed on several of them is given as this one's."""
    own = [check for check in checks if check.benchmark == draft.benchmark]
    findings = {check.name: f"{check.finding}{check.disclosure}" for check in (*checks, *own)}
    return Pending(
        draft.value, {name: value for check in own for name, value in check.figures.items()}, findings
    )


def describe_failures(
    screened: Screened, keys: Iterable[FixingKey], disclose: bool
) -> tuple[str, dict[str, Any]]:
    """The text and the `detail` of a notice about the checks that some fixings failed.

    The text gives the first finding of each check. It has values of fixings only if `disclose` is true.
    """
    by_name: dict[str, dict[str, Check]] = defaultdict(dict)
    for key in keys:
        for check in screened.failed_checks[key]:
            by_name[check.name][check.benchmark] = check
    first = [next(iter(checks.values())) for checks in by_name.values()]
    text = " ".join(
        f"Check {each.name}: {each.finding}{each.disclosure if disclose else ''}." for each in first
    )
    suspects = {
        name
        for checks in by_name.values()
        for each in checks.values()
        for name in each.figures.get("suspects", ())
    }
    return text, {
        "checks": {name: list(checks) for name, checks in by_name.items()},
        "suspects": sorted(suspects),
    }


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
    # The calculated value is replaced, so whatever it inherited no longer applies.
    inherited = ("warning", "rests_on_fallback")
    draft = _noted(
        replace(draft, detail={k: v for k, v in draft.detail.items() if k not in inherited}), decision
    )
    if decision.value is not None:
        return replace(draft, value=decision.value, status="overridden")
    last = view.last_value(draft.benchmark, draft.day)
    if last is None:
        return None
    value = rounded_text(last[1], schedule.places_of(draft.benchmark))
    detail = {**draft.detail, "carried_from": last[0], **carried_mark(view, draft.benchmark, last[0])}
    return replace(draft, value=value, status="carried", detail=detail)
