"""Decides what happens to a published value when a later calculation disagrees with it.

One rule covers Term SOFR §8.2, RepoFunds §8.2, Return Indices §4.2 and Cash Fallbacks §3.4. Each family's
`Policy` supplies the threshold and the deadlines.
"""

from datetime import date, time
from decimal import Decimal
from enum import Enum
from zoneinfo import ZoneInfo

from msgspec import Struct

from ratefix.conventions import Policy
from ratefix.timestamps import MINUTE, instant_at

_MAX_REASONS = 3


class Cause(Struct, frozen=True, forbid_unknown_fields=True):
    """Why published results are being calculated again, and the instant at which that became known."""

    at: int
    reasons: tuple[str, ...]
    is_sofr_revision: bool = False

    def joined(self, other: "Cause") -> "Cause":
        reasons = tuple(sorted({*self.reasons, *other.reasons})[:_MAX_REASONS])
        return Cause(min(self.at, other.at), reasons, self.is_sofr_revision or other.is_sofr_revision)

    def __str__(self) -> str:
        return "; ".join(self.reasons)


class Verdict(Enum):
    """What is done about a changed value. Each member's value is the code of the notice that reports it."""

    RESTATE = "restated"
    FLAG = "restatement_flagged"
    IMMATERIAL = "change_recorded"
    TOO_LATE = "change_past_deadline"


def is_material(published: str, value: str, is_level: bool, policy: Policy) -> bool:
    """Whether the change from `published` to `value` reaches the policy's threshold.

    For a rate, the change is the difference in basis points. For an index level, it is the relative change,
    in basis points of the published level.
    """
    change = abs(Decimal(value) - Decimal(published))
    change_bp = change / Decimal(published) * 10_000 if is_level else change * 100
    if policy.threshold_included:
        return bool(change) and change_bp >= policy.threshold_bp
    return change_bp > policy.threshold_bp


def verdict(
    material: bool, cause: Cause, by_operator: bool, day: date, zone: ZoneInfo, policy: Policy
) -> Verdict:
    """Decides whether a change is restated, flagged for an operator, or only recorded.

    The policy's deadlines are times on the publication day `day`, and are compared with `cause.at`. Where the
    policy never restates automatically, an operator may restate even an immaterial change.
    """

    def before(deadline: time | None, extra: int = 0) -> bool:
        return deadline is None or cause.at < instant_at(day, deadline, zone) + extra

    def within(last_minute: time | None) -> bool:
        return before(last_minute, extra=MINUTE)

    at_discretion = by_operator and not policy.automatic
    if not material and not at_discretion:
        return Verdict.IMMATERIAL
    if not within(policy.last_minute):
        return Verdict.TOO_LATE
    if cause.is_sofr_revision and policy.revision_last_minute is not None:
        in_time = within(policy.revision_last_minute)
    else:
        in_time = before(policy.automatic_before)
    if by_operator or (policy.automatic and in_time):
        return Verdict.RESTATE
    return Verdict.FLAG
