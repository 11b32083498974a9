"""One repo trade with its duplicates, amendments and cancel. `trade_ids.py` says which records those are."""

from datetime import date

from msgspec import field

from ratefix.errors import BadRecord
from ratefix.events.codec import encode
from ratefix.events.inputs import RepoTrade
from ratefix.machine.store import State
from ratefix.repo.eligibility import Eligibility
from ratefix.timestamps import parse_instant

RATE_LIMITS = (-25, 30)


def validate(trade: RepoTrade) -> None:
    lowest, highest = RATE_LIMITS
    if not lowest <= trade.rate <= highest:
        raise BadRecord("absurd_price", f"rate {trade.rate:g} is outside {lowest} to {highest} percent")
    if trade.collateral == "special" and not (trade.isin and trade.security):
        raise BadRecord("missing_field", "special collateral needs `isin` and `security`")
    if trade.received_at is not None:
        parse_instant(trade.received_at)


class Booking(State, array_like=True):
    """Everything received for one venue and trade id. `stamps` are the times of its versions, in order.

    The latest version gives the terms, and the earliest gives the time at which the trade was made.
    """

    stamps: list[int] = field(default_factory=list)
    latest: RepoTrade | None = None
    cancelled_at: int | None = None

    def with_version(self, trade: RepoTrade, stamp: int) -> "Booking":
        # The time and id are normalised, so that two copies compare equal. Two versions with the same time
        # may differ. We keep the one that sorts first, so arrival order cannot matter.
        trade.ts = stamp
        trade.id = str(trade.id)
        held = self.latest
        stands = (
            held is None or stamp > self.stamps[-1] or (stamp == held.ts and encode(trade) < encode(held))
        )
        return Booking(sorted({*self.stamps, stamp}), trade if stands else held, self.cancelled_at)

    def cancelled(self, stamp: int) -> "Booking":
        return Booking(self.stamps, self.latest, stamp)

    def counted(self, eligibility: Eligibility) -> tuple[RepoTrade, date] | None:
        """The trade and the day that it counts for, or None if it is absent, cancelled or ineligible."""
        if self.latest is None or self.cancelled_at is not None:
            return None
        verdict = eligibility.judge(self.latest, self.stamps[0])
        return None if isinstance(verdict, str) else (self.latest, verdict)
