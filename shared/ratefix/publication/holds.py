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
from ratefix.family.quality import resting_on, without_quality
from ratefix.family.results import MARKS_ALONE, Check, Determination, Draft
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
    day: date,
    determination: Determination,
    schedule: Schedule,
    ledger: Ledger,
    view: RatesView,
    attended: bool = True,
) -> Screened:
    """`attended` says that a failed check holds a fixing for an operator, and does not just mark it."""
    drafts = {FixingKey.of(draft.benchmark, draft.day): draft for draft in determination.drafts}
    policy = schedule.policy_on(day, view.rulebook)
    against = _failed_checks(drafts, determination.checks, policy, attended)
    failing = {key: _pending(drafts[key], checks) for key, checks in against.items()}
    for key in _approved(failing, ledger, policy):
        del failing[key]
        drafts[key] = approved(_noted(drafts[key], ledger.decisions[key]), day, view)
    replaced = False
    for key, decision in ledger.decisions.items():
        if decision.kind == "approve":
            continue
        # An operator may also give a value to one of the day's fixings that could not be calculated.
        if key in drafts or _is_due(key, day, schedule, view):
            blank = Draft(key.benchmark, key.day, "", "overridden", {})
            if draft := _decided(drafts.get(key, blank), decision, schedule, view):
                drafts[key] = draft
                replaced = True
                failing.pop(key, None)
    return Screened(drafts, failing, replaced, {key: against[key] for key in failing})


def _is_due(key: FixingKey, day: date, schedule: Schedule, view: RatesView) -> bool:
    if schedule.dated_by and not view.rulebook.corrects("overrides_follow", key.day):
        return False
    return schedule.publication_day(key, view.rulebook) == day


def _failed_checks(
    drafts: dict[FixingKey, Draft], checks: list[Check], policy: Policy, attended: bool
) -> dict[FixingKey, list[Check]]:
    """The failed checks that count against each draft. A draft with none is left out."""
    failed = [check for check in checks if check.passed is False]
    if not failed:
        return {}
    against = {}
    for key, draft in drafts.items():
        counted = [check for check in failed if _counts_against(check, draft, policy, attended)]
        if counted:
            against[key] = counted
    return against


def _counts_against(check: Check, draft: Draft, policy: Policy, attended: bool) -> bool:
    if check.benchmark == draft.benchmark:
        return True
    return policy.holds_together and (attended or check.name not in MARKS_ALONE)


def approved(draft: Draft, day: date, view: RatesView) -> Draft:
    """The draft of a value that failed a check, and that an operator lets out all the same."""
    if not view.rulebook.corrects("quality_follows", day):
        return draft
    return replace(draft, detail=resting_on(draft.detail, ["approved"]))


def _pending(draft: Draft, checks: list[Check]) -> Pending:
    """Where rates are held together, a check that failed on several of them is given as this one's."""
    own = [check for check in checks if check.benchmark == draft.benchmark]
    findings = {check.name: f"{check.finding}{check.disclosure}" for check in (*checks, *own)}
    figures = {name: value for check in own for name, value in check.figures.items()}
    return Pending(draft.value, figures, findings)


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
    sentences = []
    suspects: set[str] = set()
    for checks in by_name.values():
        first = next(iter(checks.values()))
        disclosure = first.disclosure if disclose else ""
        sentences.append(f"Check {first.name}: {first.finding}{disclosure}.")
        for check in checks.values():
            suspects.update(check.figures.get("suspects", ()))
    return " ".join(sentences), {
        "checks": {name: list(checks) for name, checks in by_name.items()},
        "suspects": sorted(suspects),
    }


def _approved(failing: dict[FixingKey, Pending], ledger: Ledger, policy: Policy) -> list[FixingKey]:
    """An operator approves one value. If it moves materially before it is published, the approval lapses."""
    stands = {}
    for key, pending in failing.items():
        decision = ledger.decisions.get(key)
        if decision and decision.kind == "approve" and decision.value:
            stands[key] = key in ledger.published or not is_material(
                decision.value, pending.value, False, policy
            )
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
    draft = _noted(replace(draft, detail=without_quality(draft.detail)), decision)
    if decision.value is not None:
        return replace(draft, value=decision.value, status="overridden")
    last = view.last_value(draft.benchmark, draft.day)
    if last is None:
        return None
    last_day, last_value = last
    value = rounded_text(last_value, schedule.places_of(draft.benchmark))
    detail = {**draft.detail, "carried_from": last_day, **carried_mark(view, draft.benchmark, last_day)}
    return replace(draft, value=value, status="carried", detail=detail)
