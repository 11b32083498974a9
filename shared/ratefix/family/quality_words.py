"""Puts a fixing's range, and what it rests on, into the words that every table, export and page uses."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct

from ratefix.events.outputs import Fixing


class _Ground(NamedTuple):
    noun: str
    meaning: str


_GROUNDS = {
    "approved": _Ground("an approval", "an operator let out this value, or one behind it, despite a check"),
    "estimated": _Ground("an estimate", "a value behind it was estimated from settlement prices or bars"),
    "excluded": _Ground("an exclusion", "an operator excluded some of the input"),
    "fallback": _Ground("a fallback", "a value behind it is a stand-in, made from an earlier day"),
    "overridden": _Ground("an override", "a value behind it was overridden by an operator"),
}


class Quality(Struct):
    """How far out a fixing may be, and what it rests on.

    The official value should lie within `uncertainty_bp` of it nine times in ten. That is null where no range
    is known. `rests_on` has some of approved, estimated, excluded, fallback and overridden, in that order.
    `range` and `phrases` say the same for a person, with one phrase for each entry of `rests_on`.
    """

    uncertainty_bp: float | None
    rests_on: list[str]
    range: str | None
    phrases: list[str]


def quality_of(fixing: Fixing) -> Quality:
    grounds = grounds_of(fixing)
    phrases = [f"rests on {_noun(ground)}" for ground in grounds]
    return Quality(fixing.uncertainty_bp, grounds, range_text(fixing.uncertainty_bp) or None, phrases)


def grounds_of(fixing: Fixing) -> list[str]:
    """What a fixing rests on. Before version 3 of the conventions, other fields told two of the grounds."""
    if "rests_on" in fixing.detail:
        return fixing.rests_on
    grounds = []
    if fixing.detail.get("decision", {}).get("kind") == "approve":
        grounds.append("approved")
    if "rests_on_fallback" in fixing.detail:
        grounds.append("fallback")
    return grounds


def grounds_text(grounds: list[str]) -> str:
    """The grounds as one cell of a table."""
    return ", ".join(grounds)


def range_text(uncertainty_bp: float | None) -> str:
    return "" if uncertainty_bp is None else f"±{uncertainty_bp:.2f} bp"


def grounds_in_sentences(fixing: Fixing) -> Iterator[str]:
    for ground in grounds_of(fixing):
        meaning = f": {_GROUNDS[ground].meaning}" if ground in _GROUNDS else ""
        yield f"It rests on {_noun(ground)}{meaning}."


def _noun(ground: str) -> str:
    """A later release may add a ground, which is then shown under its own name."""
    return _GROUNDS[ground].noun if ground in _GROUNDS else ground
