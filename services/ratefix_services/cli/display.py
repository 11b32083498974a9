"""Fixings, notices and rejects as a person reads them."""

import sys
from collections.abc import Iterable

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.outputs import Fixing, Position, read_fixing, read_reject
from ratefix.family.quality_words import grounds_of, grounds_text, range_text
from ratefix.machine.base import Message, rejection
from ratefix_services.calculation.wording import reject_line
from ratefix_services.terminal.messages import printable, say
from ratefix_services.terminal.progress import clear_bar

# New columns go after the old ones, so that a script which counts columns still works.
_ROW = "{:<22} {:<10} {:>11}  {:<12} {:<20}  {:>9}  {:<9}  {}"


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
            self._row("benchmark", "date", "value", "status", "published", "range", "rests on", "")
        fixing = read_fixing(raw)
        self._row(
            fixing.benchmark,
            str(fixing.date),
            fixing.value,
            fixing.status,
            fixing.published_at,
            range_text(fixing.uncertainty_bp),
            grounds_text(grounds_of(fixing)),
            _notes(fixing),
        )

    def _row(self, *cells: str) -> None:
        self._write(printable(_ROW.format(*cells).rstrip()).encode() + b"\n")


def _notes(fixing: Fixing) -> str:
    notes = []
    if fixing.revision:
        notes.append(f"revision {fixing.revision}")
    if fixing.warning:
        notes.append(f"WARNING: {fixing.warning}")
    if source := fixing.detail.get("rests_on_fallback"):
        notes.append(f"rests on a fallback: {source}")
    return "  ".join(notes)


def show_omissions(omissions: Iterable[str]) -> None:
    """The one way in which a command says that its answer is partial."""
    for omission in omissions:
        say(f"warning: left out: {omission}")


def show_rejects(message: Message) -> None:
    if message.topic == topics.REJECTS:
        say(reject_line(read_reject(message.value)))


class Refusals:
    """Shows and counts the records that a reader refuses."""

    count = 0

    def __call__(self, position: Position, raw: bytes, error: BadRecord) -> None:
        self.count += 1
        show_rejects(rejection("run", position, raw, error))
