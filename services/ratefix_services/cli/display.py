"""Fixings, notices and rejects as a person reads them."""

import sys

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.outputs import Position, read_fixing, read_reject
from ratefix.machine.base import Message, rejection
from ratefix_services.calculation.wording import reject_line
from ratefix_services.terminal.messages import printable, say
from ratefix_services.terminal.progress import clear_bar


def _write_now(line: bytes) -> int:
    clear_bar()
    written = sys.stdout.buffer.write(line)
    sys.stdout.buffer.flush()
    return written


class FixingPrinter:
    """Writes fixing records to standard output, as they are or as rows under one header."""

    def __init__(self, as_json: bool, quiet: bool = False) -> None:
        self._as_json = as_json
        self._quiet = quiet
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


def show_rejects(message: Message) -> None:
    if message.topic == topics.REJECTS:
        say(reject_line(read_reject(message.value)))


class Refusals:
    """Shows and counts the records that a reader refuses."""

    count = 0

    def __call__(self, position: Position, raw: bytes, error: BadRecord) -> None:
        self.count += 1
        show_rejects(rejection("run", position, raw, error))
