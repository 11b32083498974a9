"""Checks the hash chains of fixings and of journal entries."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.codec import FORMAT
from ratefix.events.outputs import Fixing, Position
from ratefix.events.seal import is_intact
from ratefix_services.audit.period import Period
from ratefix_services.audit.trail import Difference, Record, Trail


class Link(NamedTuple):
    position: Position
    hash: str
    in_period: bool


class Chains:
    """Damage raises Difference if it is in the period. Other damage goes to `warn`."""

    def __init__(self, trail: Trail, period: Period, warn: Callable[[str], None]) -> None:
        self._from_start = not trail.opening.state
        self._period = period
        self._warn = warn
        self._heads: dict[str, Link] = {}
        # A broken link has two ends, and either may be at fault. These are the ends that are in the period.
        self.loose_ends: dict[Position, str] = {}

    def add(self, record: Record, chain: str, previous: str | None, digest: str, in_period: bool) -> None:
        head = self._heads.get(chain)
        link = Link(record.position, digest, in_period)
        self._heads[chain] = link
        if not is_intact(record.value):
            self.damaged(f"{named(record)} has been altered", in_period)
        # In a cut trail, the first record of a chain follows one that is not there.
        elif (head or self._from_start) and previous != (head.hash if head else None):
            message = f"the record of {chain} before {named(record)} is missing or has been altered"
            self.damaged(message, in_period and head is not None and head.in_period)
            self.loose_ends |= {end.position: message for end in (head, link) if end and end.in_period}

    def damaged(self, message: str, in_period: bool) -> None:
        if in_period or self._period.is_whole:
            raise Difference(message)
        self._warn(message)


@dataclass
class Published:
    """The positions of a period's fixings, unless it has them all, and those with a broken link."""

    positions: set[Position] = field(default_factory=set)
    loose_ends: dict[Position, str] = field(default_factory=dict)


def check_fixing_chains(trail: Trail, period: Period, warn: Callable[[str], None]) -> Published:
    chains = Chains(trail, period, warn)
    published = Published(loose_ends=chains.loose_ends)
    for record in trail.records(topics.FIXINGS):
        try:
            fixing = record.read(Fixing)
        except Difference as error:
            # If it was a fixing of the period, the replay will miss it.
            chains.damaged(str(error), False)
            continue
        if fixing.format > FORMAT and is_intact(record.value):
            raise RatefixError(f"{named(record)} has format {fixing.format}, and this release reads {FORMAT}")
        in_period = period.has_fixing(fixing)
        chains.add(record, fixing.benchmark, fixing.previous, fixing.hash, in_period)
        if in_period and not period.is_whole:
            published.positions.add(record.position)
    return published


def named(record: Record) -> str:
    if record.position.topic != topics.FIXINGS:
        return str(record.position)
    fixing = record.read(Fixing)
    return f"{record.position} ({fixing.benchmark} for {fixing.date})"
