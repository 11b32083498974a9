"""Says what a fixing decided, as opposed to how its record is worded.

`verify` compares a recalculation on these alone, so that a later release may reword a message or add a field.
"""

from typing import Any

from ratefix.events.outputs import Fixing

_FIELDS = ("benchmark", "date", "revision", "value", "status", "published_at", "settings")
# The prices and volumes behind a value. A record that has lost one differs.
_INPUTS = ("prices", "index_volume", "initial_volume")
# Further figures in `detail`. A release may add them to a family, so they count only where they were
# published.
_FIGURES = (
    "start",
    "end",
    "sampling_day",
    "publication_day",
    "sofr_date",
    "spread",
    "source",
    "source_value",
    "base_date",
    "base_level",
    "carried_from",
    "shift",
    "currency",
    "day_count",
    "estimated_meetings",
    "substituted_sofr",
    "uncertainty_bp",
)


def first_difference(published: Fixing, recalculated: Fixing) -> tuple[str, Any, Any] | None:
    """The name of the first decision in which two fixings differ, with what each has for it."""
    theirs = _decided(published)
    ours = _decided(recalculated)
    theirs |= {name: published.detail[name] for name in _FIGURES if name in published.detail}
    ours |= {name: recalculated.detail.get(name) for name in _FIGURES}
    for name, their_value in theirs.items():
        our_value = ours[name]
        if their_value == our_value:
            continue
        if name == "prices" and isinstance(their_value, dict) and our_value:
            for symbol in their_value | our_value:
                if their_value.get(symbol) != our_value.get(symbol):
                    return f"prices, for {symbol},", their_value.get(symbol), our_value.get(symbol)
        return name, their_value, our_value
    return None


def _decided(fixing: Fixing) -> dict[str, Any]:
    decision = fixing.detail.get("decision")
    # An operator's own words are a fact, unlike ours.
    _, _, operators_reason = (fixing.reason or "").partition("operator: ")
    return (
        {name: getattr(fixing, name) for name in _FIELDS}
        | {name: fixing.detail.get(name) for name in _INPUTS}
        | {
            "warning": "warning" in fixing.detail,
            "rests_on": fixing.rests_on,
            "decision": decision.get("kind") if isinstance(decision, dict) else decision,
            "decision's reason": decision.get("reason") if isinstance(decision, dict) else None,
            "operator's reason": operators_reason.partition("; ")[0],
        }
    )
