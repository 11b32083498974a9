"""Journal entries: all that the fixing service knows. Instants are nanoseconds since the epoch."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from ratefix.events.codec import VersionedReader
from ratefix.events.commands import Command
from ratefix.events.inputs import Clock, Name, Replay
from ratefix.timestamps import LATEST, MINUTE

HALF_HOUR = 30 * MINUTE
Count = Annotated[int, Meta(ge=0)]


def _check_finite(number: Decimal) -> None:
    if not number.is_finite() or abs(number.adjusted()) > 12:
        raise ValueError("the number is out of range")


class Entry(Struct, kw_only=True):
    """`origin` is a service and partition, `seq` counts its entries, and `at` is when this takes effect.

    `previous` is the hash of the origin's entry before.
    """

    format: Literal[1] = 1
    origin: Annotated[str, Meta(pattern=r"^[a-z]+/[0-9]+$")] = "none/0"
    seq: Count = 0
    at: Annotated[int, Meta(ge=0, le=LATEST)] = 0
    previous: str | None = None
    hash: str = ""

    @property
    def service(self) -> str:
        return self.origin.partition("/")[0]


class Progress(Entry, tag="progress"):
    """No later entry of this origin takes effect before `at`. `tally` counts its input by outcome.

    `heard` has the time of each gateway's last heartbeat. `read_to`, where it is given, says that all input
    that arrived before that time is in the journal.
    """

    partitions: Annotated[int, Meta(ge=1, le=10_000)]
    tally: dict[str, int]
    heard: dict[str, int] = {}
    read_to: Annotated[int, Meta(ge=0, le=LATEST)] | UnsetType = UNSET


class Snapshot(Struct, frozen=True):
    """The quote in force, in billionths of the instrument's own unit."""

    ts: int
    seq: int
    bid: int | None
    ask: int | None

    def recency(self) -> tuple[int, int, bool, int, bool, int]:
        """Later is greater. With equal stamps and numbers the prices decide, so arrival order cannot."""
        return (self.ts, self.seq, self.bid is not None, self.bid or 0, self.ask is not None, self.ask or 0)


class Sample(Struct, frozen=True, omit_defaults=True):
    """One instrument in one interval. `notional` sums lots times billionths of a point."""

    trades: Count = 0
    volume: Count = 0
    notional: Count = 0
    quote: Snapshot | None = None
    # How many of the trades are bars.
    bars: Count = 0


class IntervalSummary(Entry, tag="interval"):
    """A closed observation interval in one partition. A later summary of it replaces this one."""

    day: date
    interval: Count
    samples: dict[Name, Sample]


class Sums(Struct, frozen=True, array_like=True, gc=False):
    """Repo trades. `volume` is in hundredths, and `weighted` sums that times billionths of a percent."""

    trades: int = 0
    volume: int = 0
    weighted: int = 0


class Ladder(Struct):
    """One country's eligible repo trades. `specials` is keyed by rate, in billionths of a percent.

    `generals` splits `general` by rate in the same way. The first release did not write it.
    `specials_by_start` splits `specials` by settlement date, on a day whose dates are filtered apart.
    """

    general: Sums = Sums()
    specials: dict[int, Sums] = {}
    isins: dict[str, Sums] = {}
    generals: dict[int, Sums] = {}
    specials_by_start: dict[date, dict[int, Sums]] = {}


class VenueDay(Struct):
    """What one venue sent on one of the trade dates that feed a benchmark day.

    Bit `n` of a mask stands for the `n`th half hour of that date, in the market's own time. `heartbeats` and
    `trades` mark when any came, and `own_trades` when one came for this benchmark day. `volume` is that of
    the eligible ones, in hundredths.
    """

    venue: Name
    trade_date: date
    heartbeats: Count = 0
    trades: Count = 0
    own_trades: Count = 0
    eligible: Sums = Sums()


class RepoSummary(Entry, tag="repo"):
    """A market's closed day in one partition, with the venues heard from. A later summary replaces it.

    `venue_days` is None where they were not recorded. `conflicts` names up to 20 trades, as country, venue
    and id, that came in two versions with nothing to tell which is the later.
    """

    currency: Name
    day: date
    venues: list[Name]
    ladders: dict[Name, Ladder]
    venue_days: list[VenueDay] | None = None
    conflicts: list[tuple[str, str, str]] = []


class SettlementEntry(Entry, tag="settlement"):
    day: date
    symbol: Name
    price: Decimal
    high: Decimal | None = None
    low: Decimal | None = None

    def __post_init__(self) -> None:
        for price in (self.price, self.high, self.low):
            if price is not None:
                _check_finite(price)


class RateEntry(Entry, tag="rate"):
    name: Name
    day: date
    value: Decimal

    def __post_init__(self) -> None:
        _check_finite(self.value)


class CommandEntry(Entry, tag="command"):
    """`operators` is for the reader's convenience. The fixing service goes by the signatures."""

    command: Command
    operators: list[str]


class ReplayEntry(Entry, tag="replay"):
    plan: Replay


Input = IntervalSummary | RepoSummary | SettlementEntry | RateEntry | CommandEntry
JournalRecord = Input | ReplayEntry | Progress | Clock

MAX_ENTRY_BYTES = 8 * 1024 * 1024
read_entry = VersionedReader[JournalRecord](JournalRecord, MAX_ENTRY_BYTES).read
