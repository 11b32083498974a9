"""The records that gateways send to the input topics. Unknown fields are ignored."""

import datetime
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, Struct

from ratefix.timestamps import checked_day

Stamp = Annotated[str | int, Meta(description="RFC 3339 with an offset, or nanoseconds since the epoch")]
Name = Annotated[str, Meta(min_length=1, max_length=128)]
# The bounds also keep out NaN and infinity. Each instrument has narrower ones.
Number = Annotated[float, Meta(ge=-1e6, le=1e6)]
Nominal = Annotated[float, Meta(ge=0.01, le=1e13)]
Sequence = Annotated[int, Meta(ge=0, le=2**63 - 1)]

# The source named in a replay's heartbeats. Such a heartbeat counts for all expected sources at once.
REPLAY_SOURCE = "replay"


class Trade(Struct, tag="trade", gc=False, omit_defaults=True):
    """A futures trade, in index points and lots. Its id is unique for the symbol and day.

    A `bar` stands for all the trades of up to 30 minutes from `ts`, and makes the day's rates an estimate.
    """

    ts: Stamp
    symbol: Name
    id: Name | int
    price: Number
    size: Annotated[int, Meta(gt=0, le=10**9)]
    bar: bool = False


class Bust(Struct, tag="bust", gc=False):
    """Cancels the trade with this symbol and id."""

    ts: Stamp
    symbol: Name
    id: Name | int


class Quote(Struct, tag="quote", gc=False, omit_defaults=True):
    """An instrument's best bid and ask: in index points for an outright, in basis points for a strategy.

    Of two quotes with the same `ts`, the one with the higher `seq` is the later.
    """

    ts: Stamp
    symbol: Name
    bid: Number | None
    ask: Number | None
    bid_size: Annotated[int, Meta(ge=0)] | None = None
    ask_size: Annotated[int, Meta(ge=0)] | None = None
    seq: Sequence = 0


class RepoTrade(Struct, tag="repo", gc=False, omit_defaults=True):
    """A repo trade, with its rate in percent.

    A record with the same venue and id and a later `ts` amends the trade.
    """

    ts: Stamp
    venue: Name
    id: Name | int
    country: Name
    currency: Name
    collateral: Name
    start: datetime.date
    end: datetime.date
    rate: Number
    nominal: Nominal
    cleared: bool
    fixed_rate: bool
    on_book: bool
    isin: Name | None = None
    security: Name | None = None
    received_at: Stamp | None = None


class RepoCancel(Struct, tag="repo_cancel", gc=False):
    """Cancels every version of the trade with this venue and id."""

    ts: Stamp
    venue: Name
    id: Name | int


class Settlement(Struct, tag="settlement", omit_defaults=True):
    """A contract's daily settlement price in index points, with the day's `high` and `low` if they are known.

    A range that makes no sense does not spoil the price, so those two may hold anything.
    """

    date: datetime.date
    symbol: Name
    price: Number
    received_at: Stamp | None = None
    high: Any = None
    low: Any = None


class Rate(Struct, tag="rate", omit_defaults=True):
    """SOFR in percent, or the official value of a benchmark. A later record for the same day revises it."""

    name: Name
    date: datetime.date
    value: Decimal
    received_at: Stamp | None = None


class Heartbeat(Struct, tag="heartbeat"):
    """A promise that `source` has sent this partition everything stamped before `ts`."""

    ts: Stamp
    source: Name


class Clock(Struct, tag="clock"):
    """Wall-clock time, from the clock service."""

    ts: Stamp
    format: int = 1


class Gap(Struct, frozen=True):
    """Publication days that a replay leaves out, as it has no input for them.

    Several families can share a gap, and only one of them has `notify` set.
    """

    first: datetime.date
    last: datetime.date
    notify: bool = True


class Span(Struct, frozen=True):
    """A family's first and last publication days."""

    first: datetime.date
    last: datetime.date
    gaps: list[Gap] = []


class Replay(Struct, tag="replay"):
    """Opens a replay: the days for which each family has input, and the services that will be fed."""

    spans: dict[Name, Span]
    services: list[Name]
    format: int = 1

    def check(self) -> None:
        for span in self.spans.values():
            for day in (span.first, span.last, *(day for gap in span.gaps for day in (gap.first, gap.last))):
                checked_day(day)
