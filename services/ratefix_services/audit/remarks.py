"""Says in sentences where a fixing's value came from, above all when its workings alone would mislead."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from ratefix.events.outputs import Fixing
from ratefix.family.quality_words import grounds_in_sentences
from ratefix_services.audit.explain_range import range_remarks

Revisions = Callable[[str, date], Sequence[Fixing]]
"""Gives our own revisions of a benchmark for a day."""

_MEANINGS = {
    "calculated": "It is calculated by the methodology.",
    "estimated": "It is made from settlement prices or bars, and not from a whole day's ticks.",
    "prior_inputs": "It is a fallback: the day had no futures prices, so the last that there were stand in.",
    "shifted": "It is a fallback: the last value, moved as its inputs moved.",
    "carried": "It is a fallback: the last value again.",
    "overridden": "An operator set this value.",
}
_DECISIONS = {
    "approve": "A check failed, and an operator approved the value",
    "carry": "The calculated value was set aside, so the workings are not of this one",
    "override": "The calculated value was set aside, so the workings are not of this one",
}


def is_replaced(fixing: Mapping[str, Any]) -> bool:
    """Whether a decision put another value in the place of the calculated one."""
    return bool(fixing["detail"].get("decision", {}).get("kind") in ("carry", "override"))


def remarks(fixing: Fixing, workings: Mapping[str, Any], ours: Revisions) -> Iterator[str]:
    detail = fixing.detail
    yield _MEANINGS[fixing.status]
    if "cause" in detail:
        yield f"The cause: {detail['cause']}."
    if decision := detail.get("decision"):
        yield f"{_DECISIONS[decision['kind']]}. The reason given: {decision['reason']}"
    if "carried_from" in detail:
        yield from _if_supplied(
            fixing.benchmark, date.fromisoformat(detail["carried_from"]), fixing.value, ours
        )
    if "source_value" in detail:
        yield from _if_supplied(detail["source"], fixing.date, detail["source_value"], ours)
    yield from grounds_in_sentences(fixing)
    yield from range_remarks(fixing, workings)
    rows = workings.get("accruals")
    if rows and "base_date" in detail and str(rows[0]["day"]) > detail["base_date"]:
        yield f"The daily table has only the days since {rows[0]['day']}, and its growth counts from then."


def _if_supplied(benchmark: str, day: date, used: str, ours: Revisions) -> Iterator[str]:
    own = ours(benchmark, day)
    if own and all(Decimal(revision.value) != Decimal(used) for revision in own):
        yield f"It takes the official {benchmark} that was supplied for {day}, and not our {own[-1].value}."


def failures_of_others(benchmark: str, checks: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """For a family whose rates are held together, the checks that only another of them failed."""
    failed = [check for check in checks if check["passed"] is False]
    own = {check["name"] for check in failed if check["benchmark"] == benchmark}
    others = {check["name"]: check for check in failed if check["name"] not in own}
    for name, check in others.items():
        yield f"It is checked together with {check['benchmark']}, which failed the check {name}."
