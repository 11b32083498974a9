"""What all families share: the time, the rulebook, the rate histories and the way out."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any

from msgspec import Struct

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Notice, Severity
from ratefix.instants import MINUTE, format_instant
from ratefix.machine.base import Message
from ratefix.machine.store import Store
from ratefix.publication.history import FRACTION_BELOW, SOFR, RateHistory, looks_like_a_fraction
from ratefix.publication.ledger import Ledger
from ratefix.publication.restatement import Cause
from ratefix.publication.schedule import Schedule
from ratefix.rulebook import Rulebook
from ratefix.series import SofrSeries

_format_stamp = lru_cache(maxsize=4)(format_instant)


class EventTime(Struct):
    """`clock` stays 0 until a wall clock writes to the journal, which is what makes the service live."""

    now: int = 0
    clock: int = 0


@dataclass(frozen=True, slots=True)
class Remark:
    """A notice that has not been sent yet."""

    code: str
    severity: Severity
    message: str
    benchmarks: Sequence[str] = ()
    detail: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Scope:
    """What is wanted of a run. Leaving something out changes no fixing that is still made."""

    only: Collection[str] | None = None
    workings: bool = True
    indicative: bool = False


def listed(names: Sequence[str], most: int = 11) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


class Office:
    """`on_rate` hears of each new or changed rate. `cause` is that of the review in hand."""

    def __init__(
        self,
        store: Store,
        rulebook: Rulebook,
        outbox: list[Message],
        scope: Scope,
        on_rate: Callable[[str, date, bool], None],
    ) -> None:
        self.store = store
        self.rulebook = rulebook
        self.outbox = outbox
        self.time = store.cell("time", EventTime)
        self.supplied = RateHistory(store, "supplied")
        self.own = RateHistory(store, "own")
        self.series = SofrSeries(self.supplied[SOFR], rulebook.sofr)
        self.cause: Cause | None = None
        self.scope, self._on_rate = scope, on_rate
        # For a day that an operator has skipped, the last value before it.
        self._bridges = RateHistory(store, "skipped")
        self._expected = store.cell("expected", list[str])
        self._ledgers: dict[str, Ledger] = {}

    @property
    def live(self) -> bool:
        return self.time.clock > 0

    def wants(self, benchmark: str) -> bool:
        return self.scope.only is None or benchmark in self.scope.only

    def expect_operator(self, family: str, day: date) -> None:
        if not self.is_attended(family, day):
            self._expected.append(f"{family}|{day}")

    def is_attended(self, family: str, day: date) -> bool:
        """Whether a failed check holds a fixing. A replay has no operator, unless its log has a decision."""
        return self.live or f"{family}|{day}" in self._expected

    def is_held(self, name: str, day: date) -> bool:
        return any(f"{name}|{day}" in ledger.peek(day).held for ledger in self._ledgers.values())

    def skip(self, schedule: Schedule, day: date) -> None:
        self.notify(
            Remark("skipped", "warning", f"{schedule.family} is not published on {day}"), schedule.family, day
        )
        for name in schedule.benchmarks if schedule.feeds_others else ():
            if last := self.last_value(schedule.family, name, day):
                self._bridges.set(name, day, last[1])
                self._on_rate(name, day, False)

    def is_skipped(self, name: str, day: date) -> bool:
        return day in self._bridges[name]

    def accruing_rate(self, name: str, day: date) -> Decimal | None:
        """The rate that applies on a day: on a skipped one, the rate before it."""
        rate = self.input_rate(name, day)
        return self._bridges[name].get(day) if rate is None else rate

    def ledger(self, family: str) -> Ledger:
        if family not in self._ledgers:
            self._ledgers[family] = Ledger(self.store, family)
        return self._ledgers[family]

    def set_supplied(self, name: str, day: date, value: Decimal) -> None:
        before = self.supplied[name].get(day)
        if before == value:
            return
        if before is not None:
            message = f"{name} for {day} was revised from {before} to {value}"
            self.notify(Remark("input_revised", "warning", message), day=day)
        if looks_like_a_fraction(name, day, value):
            message = f"{name} is under {FRACTION_BELOW}% in {day.year}: is it a fraction, not percent?"
            self.notify(Remark("suspect_units", "error", message))
        self.supplied.set(name, day, value)
        if name == SOFR:
            self.series.changed(day)
        self._on_rate(name, day, True)

    def set_own(self, name: str, day: date, value: Decimal) -> None:
        self.own.set(name, day, value)
        self._on_rate(name, day, False)

    def input_rate(self, name: str, day: date) -> Decimal | None:
        """What derived rates are made from: our own value, or a supplied one for a day that has none."""
        own, supplied = self.own[name].get(day), self.supplied[name].get(day)
        if own is None or (supplied is not None and self.rulebook.on(day).derived.prefer_supplied):
            return supplied
        return own

    def history_from(self, name: str) -> date | None:
        return min(filter(None, (self.own.first.get(name), self.supplied.first.get(name))), default=None)

    def last_value(self, family: str, benchmark: str, before: date) -> tuple[date, Decimal] | None:
        """The latest value before a day: our own, unless a later one has been supplied."""
        supplied, own = self.supplied[benchmark], self.ledger(family).before(benchmark, before)
        latest = max((day for day in supplied if day < before), default=None)
        if own and (latest is None or own.day >= latest):
            return own.day, Decimal(own.value)
        return None if latest is None else (latest, supplied[latest])

    def stamp(self) -> str:
        """The time to print on a record: its scheduled time, unless the wall clock is well past that."""
        late = self.time.clock - self.time.now > MINUTE
        return _format_stamp(self.time.clock if late else self.time.now)

    def send(self, topic: str, key: str, record: object) -> None:
        self.outbox.append(Message(topic, key, encode(record)))

    def notify(self, remark: Remark, family: str | None = None, day: date | None = None) -> None:
        notice = Notice(
            code=remark.code,
            severity=remark.severity,
            at=self.stamp(),
            message=remark.message,
            family=family,
            date=day,
            benchmarks=list(remark.benchmarks),
            detail=remark.detail,
        )
        self.send(topics.NOTICES, family or remark.code, notice)
