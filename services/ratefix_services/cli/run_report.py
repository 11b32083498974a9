"""Keeps account of what a run makes, and prints it."""

import sys

from ratefix.events.outputs import Notice, read_fixing
from ratefix.machine.base import DUPLICATE, Message, Tally
from ratefix_services.calculation.concerns import Concerns
from ratefix_services.calculation.outcome import Outcome
from ratefix_services.calculation.selection import Selection
from ratefix_services.cli import display
from ratefix_services.files.export import Write
from ratefix_services.terminal.messages import say


class Report(Outcome):
    """Prints what a run makes, and knows whether it went well."""

    def __init__(
        self, selection: Selection, as_json: bool, export: Write | None, strict: bool = False
    ) -> None:
        super().__init__(selection)
        self._export = export
        self.fixings = display.FixingPrinter(as_json, quiet=export is not None)
        self.rejected = 0
        self.errors = 0
        self._strict = strict
        self._concerns = Concerns(selection)

    def take_fixing(self, raw: bytes) -> None:
        self.fixings.print(raw)
        self._concerns.add_fixing(read_fixing(raw))
        if self._export:
            self._export(raw)

    def take_reject(self, message: Message) -> None:
        self.rejected += 1
        display.show_rejects(message)

    def take_notice(self, notice: Notice) -> None:
        if notice.severity == "error":
            self.errors += 1
        self._concerns.add_notice(notice)

    def finish(self, tally: Tally) -> int:
        """Sums up, and gives the exit status."""
        sys.stdout.flush()
        for line in self._concerns.notices.lines():
            say(line)
        for line in (*self._concerns.left_out(), *self.why_none()):
            say(f"info: {line}")
        say(self._totals(tally))
        if not self.fixings.count and not self.errors:
            say("error: the input determines none of the fixings that were asked for")
        doubted = self._strict and self._concerns.doubted
        return 1 if self.rejected or self.errors or doubted or not self.fixings.count else 0

    def _totals(self, tally: Tally) -> str:
        parts = [f"fixings: {self.fixings.count:,}", f"rejected records: {self.rejected:,}"]
        for reason, fixings in self._concerns.doubted.items():
            parts.append(f"{reason}: {len(fixings):,}")
        if tally[DUPLICATE]:
            parts.append(f"duplicates: {tally[DUPLICATE]:,}")
        ineligible = []
        for outcome, count in sorted(tally.items()):
            kind, _, reason = outcome.partition(":")
            if kind == "ineligible":
                ineligible.append(f"{count:,} {reason}")
        if ineligible:
            parts.append("ineligible: " + ", ".join(ineligible))
        return "; ".join(parts)
