"""The board's tables in memory, and the queries on them. Storing a record a second time is harmless."""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import msgspec

from ratefix.events.codec import encode
from ratefix.events.keys import key_text
from ratefix.events.outputs import (
    Fixing,
    FixingStatus,
    FuturesAggregate,
    Indicative,
    Notice,
    RepoAggregate,
    RepoPart,
    SuppliedValue,
    Workings,
    read_fixing,
    read_notice,
    read_reject,
    read_workings,
)

KEPT_REJECTS = 200
_KEPT_DAYS = timedelta(days=7)
_EXCERPT_BYTES = 300
_LATEST = "latest"

_read_indicative = msgspec.json.Decoder(Indicative).decode
_read_aggregate = msgspec.json.Decoder(FuturesAggregate | RepoAggregate | RepoPart).decode
_read_status = msgspec.json.Decoder(FixingStatus).decode
_read_supplied = msgspec.json.Decoder(SuppliedValue).decode

Table = MutableMapping[str, bytes]


class _Kind(msgspec.Struct):
    type: str | None = None


_read_kind = msgspec.json.Decoder(_Kind).decode


class Log:
    """A table of records keyed by their Kafka offset, so that a reader can resume after any offset."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.offsets = sorted(map(int, table))

    def add(self, offset: int, raw: bytes) -> bool:
        """Stores a record, and returns whether its offset is new."""
        is_new = str(offset) not in self._table
        self._table[str(offset)] = raw
        if is_new:
            insort(self.offsets, offset)
        return is_new

    def __getitem__(self, offset: int) -> bytes:
        return self._table[str(offset)]

    @property
    def last(self) -> int:
        return self.offsets[-1] if self.offsets else -1

    def after(self, offset: int, most: int) -> list[int]:
        start = bisect_right(self.offsets, offset)
        return self.offsets[start : start + most]


class ReadModel:
    """The tables, and the indexes over them, which `rebuild` makes from what the tables hold."""

    def __init__(self, tables: Mapping[str, Table]) -> None:
        self._tables = tables
        # Counts the changes to each table, and to the supplied values.
        self.versions = dict.fromkeys([*tables, "supplied"], 0)
        self.status: FixingStatus | None = None
        # When the fixing service wrote that status, in seconds since the epoch. None if that is not known.
        self.status_written_at: float | None = None
        self.supplied: dict[str, dict[date, Decimal]] = defaultdict(dict)
        self.rebuild()

    def rebuild(self) -> None:
        self.fixings = Log(self._tables["fixings"])
        self.notices = Log(self._tables["notices"])
        self._sheets = Log(self._tables["workings"])
        self._revisions: dict[str, dict[date, list[int]]] = defaultdict(dict)
        self._sheets_of: dict[tuple[str, date], list[int]] = defaultdict(list)
        self._pruned_for = date.min
        for offset in self.fixings.offsets:
            self._index_fixing(offset, read_fixing(self.fixings[offset]))
        for offset in self._sheets.offsets:
            self._index_sheet(offset, read_workings(self._sheets[offset]))

    def put(self, table: str, offset: int, raw: bytes, written_at: float | None = None) -> None:
        """Stores a record in a table.

        If the record does not match its schema, this raises msgspec.DecodeError and stores nothing.
        """
        upsert: Callable[[int, bytes], None] = getattr(self, f"_put_{table}")
        status = self.status
        upsert(offset, raw)
        if self.status is not status:
            self.status_written_at = written_at
        self.versions[table] += 1

    def _put_status(self, _: int, raw: bytes) -> None:
        """The clock's records in this topic are of no use here."""
        kind = _read_kind(raw).type
        if kind is None:
            self.status = _read_status(raw)
        elif kind == "supplied":
            given = _read_supplied(raw)
            if given.value is None:
                self.supplied[given.benchmark].pop(given.date, None)
            else:
                self.supplied[given.benchmark][given.date] = msgspec.convert(given.value, Decimal)
            self.versions["supplied"] += 1

    def _put_fixings(self, offset: int, raw: bytes) -> None:
        fixing = read_fixing(raw)
        if self.fixings.add(offset, raw):
            self._index_fixing(offset, fixing)

    def _put_notices(self, offset: int, raw: bytes) -> None:
        read_notice(raw)
        self.notices.add(offset, raw)

    def _put_workings(self, offset: int, raw: bytes) -> None:
        sheet = read_workings(raw)
        if self._sheets.add(offset, raw):
            self._index_sheet(offset, sheet)

    def _put_rejects(self, offset: int, raw: bytes) -> None:
        reject = read_reject(raw)
        shown = {name: getattr(reject, name) for name in ("service", "reason", "message", "size")}
        shown |= {
            "position": str(reject.position),
            "excerpt": reject.raw[:_EXCERPT_BYTES].decode(errors="replace"),
        }
        self._tables["rejects"][str(offset % KEPT_REJECTS)] = encode({"offset": offset, **shown})

    def _put_intraday(self, _: int, raw: bytes) -> None:
        figures = _read_aggregate(raw)
        if not isinstance(figures, RepoPart):
            name = figures.symbol if isinstance(figures, FuturesAggregate) else figures.benchmark
            self._tables["intraday"][key_text((figures.date, name))] = raw
            self._prune(figures.date)

    def _put_indicative(self, _: int, raw: bytes) -> None:
        rates = _read_indicative(raw)
        table = self._tables["indicative"]
        held = _read_indicative(table[_LATEST]) if _LATEST in table else rates
        # Both `indicative` and `fixing` write these records, so the last to arrive need not be the latest.
        if (rates.date, rates.determined, rates.elapsed) >= (held.date, held.determined, held.elapsed):
            table[_LATEST] = raw
        point = {
            name: getattr(rates, name) for name in ("at", "elapsed", "determined", "rates", "uncertainty_bp")
        }
        table[key_text((rates.date, "close" if rates.determined else rates.at[:16]))] = encode(point)
        self._prune(rates.date)

    def _prune(self, day: date) -> None:
        if day > self._pruned_for:
            self._pruned_for = day
            oldest = str(max(day, date.min + _KEPT_DAYS) - _KEPT_DAYS)
            for table in (self._tables["intraday"], self._tables["indicative"]):
                for key in [key for key in table if key < oldest]:
                    del table[key]

    def _index_fixing(self, offset: int, fixing: Fixing) -> None:
        self._revisions[fixing.benchmark].setdefault(fixing.date, []).append(offset)

    def _index_sheet(self, offset: int, sheet: Workings) -> None:
        self._sheets_of[sheet.family, sheet.date].append(offset)

    def days(self, benchmark: str) -> list[date]:
        return sorted(self._revisions.get(benchmark, ()))

    def revisions(self, benchmark: str, day: date) -> list[Fixing]:
        return [read_fixing(raw) for raw in self.records(benchmark, day)]

    def records(self, benchmark: str, day: date) -> list[bytes]:
        """Each revision of a fixing, byte for byte as it was published."""
        return [self.fixings[offset] for offset in self._revisions.get(benchmark, {}).get(day, ())]

    def sheet_days(self, family: str) -> list[date]:
        return sorted(day for name, day in self._sheets_of if name == family)

    def sheets(self, family: str, day: date) -> list[Workings]:
        return [read_workings(self._sheets[offset]) for offset in self._sheets_of.get((family, day), ())]

    def notices_newest_first(self, before: int | None = None) -> Iterator[tuple[int, Notice]]:
        offsets = (offset for offset in reversed(self.notices.offsets) if before is None or offset < before)
        return ((offset, read_notice(self.notices[offset])) for offset in offsets)

    def rejects(self) -> list[dict[str, Any]]:
        return sorted(
            map(msgspec.json.decode, self._tables["rejects"].values()), key=lambda reject: -reject["offset"]
        )

    def intraday(self) -> list[msgspec.Raw]:
        return [msgspec.Raw(raw) for _, raw in sorted(self._tables["intraday"].items())]

    def indicative(self) -> tuple[Indicative | None, list[msgspec.Raw]]:
        """The latest record, and its day's rates at each minute."""
        table = self._tables["indicative"]
        if _LATEST not in table:
            return None, []
        latest = _read_indicative(table[_LATEST])
        return latest, [msgspec.Raw(table[key]) for key in sorted(table) if key.startswith(str(latest.date))]
