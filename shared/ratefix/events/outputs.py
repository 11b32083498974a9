"""What subscribers read. Instants are RFC 3339 in UTC, and exact decimals are strings."""

import datetime
from typing import Any, Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType

from ratefix.calendars import Holidays
from ratefix.events.journal import Ladder

Status = Literal["calculated", "estimated", "prior_inputs", "shifted", "carried", "overridden"]
FALLBACK_STATUSES = ("prior_inputs", "shifted", "carried")
# What a fixing can rest on, in the order in which `detail.rests_on` lists them.
GROUNDS = ("approved", "estimated", "excluded", "fallback", "overridden")
Severity = Literal["info", "warning", "error"]


class Fixing(Struct, gc=False):
    """A published value. `settings` is the version of the conventions that made it.

    `reason` says why a revision was made. `previous` is the `hash` of the benchmark's record before this one.
    A signed record has the public key of its `signer` and a `signature`, which are written before `hash`.
    """

    benchmark: str
    date: datetime.date
    value: str
    revision: int
    status: Status
    published_at: str
    detail: dict[str, Any]
    settings: str
    reason: str | None = None
    previous: str | None = None
    format: int = 1
    hash: str = ""
    signer: str | UnsetType = UNSET
    signature: str | UnsetType = UNSET

    @property
    def warning(self) -> str | None:
        """Why the value may be wrong, if it is marked."""
        if "warning" not in self.detail:
            return None
        failed = ", ".join(self.detail.get("failed_checks", ()))
        return f"{self.detail['warning']}: {failed}" if failed else str(self.detail["warning"])

    @property
    def rests_on(self) -> list[str]:
        """What is true of the values that it was made from, and an approval or exclusion of its own."""
        return list(self.detail.get("rests_on", ()))

    @property
    def uncertainty_bp(self) -> float | None:
        """The distance within which the official value should lie nine times in ten, where that is known."""
        found: float | None = self.detail.get("uncertainty_bp")
        return found

    @property
    def rests_on_fallback(self) -> bool:
        """Whether it is a fallback, or was made from one."""
        return self.status in FALLBACK_STATUSES or "rests_on_fallback" in self.detail


class Notice(Struct):
    """Something that a person should know. `date` is the publication day that it concerns.

    A rate in arrears is dated long before that day. So `fixings` has the key of each one that was left out.
    """

    code: str
    severity: Severity
    at: str
    message: str
    family: str | None = None
    date: datetime.date | None = None
    benchmarks: list[str] = []
    detail: dict[str, Any] = {}
    format: int = 1
    fixings: list[str] = []


class Workings(Struct):
    """How a family's fixings for one publication day were reached."""

    family: str
    date: datetime.date
    at: str
    workings: dict[str, Any]
    format: int = 1


class SettingsRecord(Struct):
    """What the fixing service works by, once it has read `after_records` journal records.

    The first release wrote none of the fields after `format`.
    """

    after_records: int
    at: str
    editions: list[dict[str, Any]]
    operators: dict[str, str]
    operators_required: int
    format: int = 1
    holidays: Holidays | None = None
    skip_journal_offsets: list[int] | None = None
    max_clock_lead_seconds: int = 0


class PendingFixing(Struct):
    """A value that waits for an operator. `findings` say which checks failed, and `figures` by how much."""

    benchmark: str
    date: datetime.date
    state: Literal["held", "flagged"]
    value: str
    figures: dict[str, Any]
    findings: dict[str, str] = {}


class RateCover(Struct):
    """The days for which a daily rate is known. `missing` has the latest ten holes between them."""

    name: str
    first: datetime.date | None
    last: datetime.date | None
    days: int
    missing: list[datetime.date]
    missing_days: int


class NextDue(Struct):
    """A family's next publication. `at` is None where it has had no input, or a replay has ended."""

    family: str
    date: datetime.date | None
    at: str | None
    late: list[str]


class FixingStatus(Struct):
    """How far the fixing service has come, and what it is waiting for. Each record replaces the one before.

    `at` is its event time. `partitions` has the time that each upstream partition has reported, and `feeds`
    that of each gateway's last heartbeat. `signer` is the public key with which fixings are signed, if they
    are. `unlisted` counts any held values for which `pending` has no room.
    """

    pending: list[PendingFixing]
    live: bool = False
    at: str | None = None
    partitions: dict[str, str | None] = {}
    feeds: dict[str, str] = {}
    history: list[RateCover] = []
    due: list[NextDue] = []
    format: int = 1
    signer: str | UnsetType = UNSET
    unlisted: int | UnsetType = UNSET


class SuppliedValue(Struct, tag="supplied"):
    """An official value that a user has supplied, once in force. `value` is None if it was withdrawn."""

    benchmark: str
    date: datetime.date
    value: str | None
    format: int = 1


class FuturesAggregate(Struct, tag="futures"):
    """An instrument so far: the running interval, the day, and the latest quote. Never a snapshot."""

    symbol: str
    date: datetime.date
    at: str
    interval: int
    trades: int
    volume: int
    vwap: str | None
    day_volume: int
    day_vwap: str | None
    bid: str | None
    ask: str | None
    format: int = 1


class RepoAggregate(Struct, tag="repo_rate"):
    """A repo rate from all trades so far, with the specials filter applied. It is not a benchmark."""

    benchmark: str
    date: datetime.date
    at: str
    rate: str | None
    index_volume: int
    initial_volume: int
    analytics: dict[str, Any]
    is_benchmark: bool = False
    format: int = 1


class RepoPart(Struct, tag="repo_part"):
    """One partition's share of a country's trades so far. The indicative service joins the shares."""

    country: str
    date: datetime.date
    at: str
    partition: int
    ladder: Ladder
    format: int = 1


class Indicative(Struct):
    """Term SOFR as it forms, for publication on `date`. It is never a fixing.

    `elapsed` is the share of the sampling window that has passed. A `determined` record is from the fixing
    service after the close: what will be published, unless a check or a correction intervenes. `edges` bound
    the window's intervals, and `volumes` are the lots of those that have begun. `uncertainty_bp` has each
    rate's range, which allows for the rest of the day.
    """

    date: datetime.date
    sampling_day: datetime.date
    at: str
    elapsed: float
    determined: bool
    rates: dict[str, str]
    curve: dict[str, Any]
    edges: list[str]
    volumes: list[int]
    indicative: bool = True
    format: int = 1
    uncertainty_bp: dict[str, float] = {}


class Position(Struct, frozen=True, omit_defaults=True):
    """Where a record came from: a topic, partition and offset, or a file and line.

    `appended_at` is its Kafka timestamp in nanoseconds. On our input topics that is the broker's own time.
    """

    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    file: str | None = None
    line: int | None = None
    appended_at: int | None = None

    def __str__(self) -> str:
        if self.file is not None:
            return f"{self.file}:{self.line}"
        return f"{self.topic}[{self.partition}] offset {self.offset}"


class Reject(Struct):
    """A refused record. `raw` holds its bytes, or the first 512 KiB of them where `size` is greater."""

    service: str
    position: Position
    reason: str
    message: str
    size: int
    raw: bytes
    format: int = 1


read_fixing = msgspec.json.Decoder(Fixing).decode
read_notice = msgspec.json.Decoder(Notice).decode
read_workings = msgspec.json.Decoder(Workings).decode
read_reject = msgspec.json.Decoder(Reject).decode
