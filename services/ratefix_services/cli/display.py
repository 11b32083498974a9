"""Fixings, notices and rejects as a person reads them."""

import sys
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Notice, Position, Reject, read_fixing, read_reject
from ratefix.machine.base import Message, rejection
from ratefix_services.cli.common import printable, say
from ratefix_services.cli.progress import clear_bar


@dataclass(frozen=True, slots=True)
class Selection:
    """The benchmarks and dates that the user asked for. A field that is None sets no limit."""

    benchmarks: Collection[str] | None = None
    first: date | None = None
    last: date | None = None

    def has_day(self, day: date | None) -> bool:
        return day is None or (self.first or day) <= day <= (self.last or day)

    def has_key(self, key: str) -> bool:
        """Whether the fixing with this message key (`benchmark|date`) was asked for."""
        fixing = FixingKey(key)
        if self.benchmarks is not None and fixing.benchmark not in self.benchmarks:
            return False
        return not (self.first or self.last) or self.has_day(fixing.day)

    def has_notice(self, notice: Notice) -> bool:
        if (
            self.benchmarks is not None
            and notice.benchmarks
            and set(notice.benchmarks).isdisjoint(self.benchmarks)
        ):
            return False
        # An input of another day can still be in the fixings that are wanted.
        return notice.code == "input_revised" or self.has_day(notice.date)


def _write_now(line: bytes) -> int:
    clear_bar()
    written = sys.stdout.buffer.write(line)
    sys.stdout.buffer.flush()
    return written


class FixingPrinter:
    """Writes fixing records to standard output, as they are or as rows under one header."""

    def __init__(self, as_json: bool, quiet: bool = False) -> None:
        self._as_json, self._quiet = as_json, quiet
        self._write = _write_now if sys.stdout.isatty() else sys.stdout.buffer.write
        self.count = 0

    def print(self, raw: bytes) -> None:
        self.count += 1
        if self._as_json:
            self._write(raw + b"\n")
        if self._as_json or self._quiet:
            return
        if self.count == 1:
            self._row("benchmark", "date", "value", "status", "published")
        fixing = read_fixing(raw)
        revision = f"  revision {fixing.revision}" if fixing.revision else ""
        notes = revision + (f"  WARNING: {fixing.warning}" if fixing.warning else "")
        if source := fixing.detail.get("rests_on_fallback"):
            notes += f"  rests on a fallback: {source}"
        self._row(
            fixing.benchmark, str(fixing.date), fixing.value, fixing.status, fixing.published_at + notes
        )

    def _row(self, benchmark: str, day: str, value: str, status: str, published: str) -> None:
        self._write(
            printable(f"{benchmark:<22} {day:<10} {value:>11}  {status:<12} {published}").encode() + b"\n"
        )


def notice_line(notice: Notice) -> str:
    return f"{notice.severity}: {notice.message}"


def reject_line(reject: Reject) -> str:
    return f"{reject.position}: rejected: {reject.message}"


def show_rejects(message: Message) -> None:
    if message.topic == topics.REJECTS:
        say(reject_line(read_reject(message.value)))


class Refusals:
    """Shows and counts the records that a reader refuses."""

    count = 0

    def __call__(self, position: Position, raw: bytes, error: BadRecord) -> None:
        self.count += 1
        show_rejects(rejection("run", position, raw, error))
