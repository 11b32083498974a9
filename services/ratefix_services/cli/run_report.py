"""Keeps account of what a run makes, and prints it."""

import sys
from abc import ABC, abstractmethod
from datetime import date

from ratefix.catalog import SCHEDULE_OF, SCHEDULES, is_derived
from ratefix.errors import listed
from ratefix.events import topics
from ratefix.events.outputs import Notice, read_fixing, read_notice
from ratefix.family.shortfalls import TOO_SHORT
from ratefix.machine.base import DUPLICATE, Message, Tally
from ratefix_services.cli import display
from ratefix_services.cli.common import say
from ratefix_services.cli.coverage import Coverage
from ratefix_services.cli.notice_digest import NoticeDigest
from ratefix_services.gateways.export import Write


class Outcome(ABC):
    """Sorts a run's output into what was asked for and what was not. A subclass takes the first."""

    def __init__(self, selection: display.Selection) -> None:
        self._selection = selection
        self.dates = (selection.first or date.min, selection.last or date.max)
        self.coverage: Coverage | None = None
        self._families_shown: set[str] = set()
        # By family, the first and last date of the fixings that were wanted but for their date.
        self._other_dates: dict[str, tuple[date, date]] = {}

    @abstractmethod
    def take_fixing(self, raw: bytes) -> None: ...

    @abstractmethod
    def take_reject(self, message: Message) -> None: ...

    @abstractmethod
    def take_notice(self, notice: Notice) -> None: ...

    def show(self, message: Message) -> None:
        if message.topic == topics.FIXINGS:
            name, _, day = message.key.partition("|")
            if not self._selection.has_key(message.key):
                self._note_other_date(name, date.fromisoformat(day))
            else:
                self._families_shown.add(SCHEDULE_OF[name].family)
                self.take_fixing(message.value)
        elif message.topic == topics.REJECTS:
            self.take_reject(message)
        elif message.topic == topics.NOTICES:
            notice = read_notice(message.value)
            if self._selection.has_notice(notice):
                self.take_notice(notice)

    def why_none(self) -> list[str]:
        """Explains each family that gave nothing, if it was asked for by name or nothing came at all."""
        wanted = self._selection.benchmarks
        if not self.coverage or (self._families_shown and not wanted):
            return []
        families = {SCHEDULE_OF[name].family for name in wanted} if wanted else set(SCHEDULES)
        asked = self._selection.first or self._selection.last
        lines = self.coverage.why_none(families - self._families_shown, self._other_dates, asked)
        return [f"no fixing of {line}" for line in lines]

    def _note_other_date(self, name: str, day: date) -> None:
        wanted, family = self._selection.benchmarks, SCHEDULE_OF[name].family
        # A derived family makes few fixings of other dates, so those say nothing of what it could make.
        if (wanted is None or name in wanted) and not is_derived(family):
            first, last = self._other_dates.get(family, (day, day))
            self._other_dates[family] = min(first, day), max(last, day)


class Report(Outcome):
    """Prints what a run makes, and knows whether it went well."""

    def __init__(
        self, selection: display.Selection, as_json: bool, export: Write | None, strict: bool = False
    ) -> None:
        super().__init__(selection)
        self._export = export
        self.fixings = display.FixingPrinter(as_json, quiet=export is not None)
        self.rejected = 0
        self.errors = 0
        self._strict, self._marked, self._on_fallback = strict, 0, 0
        self._notices = NoticeDigest()
        self._too_short: dict[str, None] = {}

    def take_fixing(self, raw: bytes) -> None:
        self.fixings.print(raw)
        fixing = read_fixing(raw)
        self._marked += "warning" in fixing.detail
        self._on_fallback += fixing.rests_on_fallback
        if self._export:
            self._export(raw)

    def take_reject(self, message: Message) -> None:
        self.rejected += 1
        display.show_rejects(message)

    def take_notice(self, notice: Notice) -> None:
        self.errors += notice.severity == "error"
        if notice.code == TOO_SHORT:
            wanted = self._selection.benchmarks
            self._too_short.update(
                dict.fromkeys(b for b in notice.benchmarks if wanted is None or b in wanted)
            )
        else:
            self._notices.add(notice)

    def finish(self, tally: Tally) -> int:
        """Sums up, and gives the exit status."""
        sys.stdout.flush()
        for line in self._notices.lines():
            say(line)
        if short := list(self._too_short):
            say(f"info: left out on the days for which the history is too short: {listed(short, 3)}")
        for line in self.why_none():
            say(f"info: {line}")
        left_out = [
            (key.partition(":")[2], n) for key, n in sorted(tally.items()) if key.startswith("inelig")
        ]
        parts = [f"fixings: {self.fixings.count:,}", f"rejected records: {self.rejected:,}"]
        parts += [f"marked as possibly wrong: {self._marked:,}"] * bool(self._marked)
        parts += [f"resting on a fallback: {self._on_fallback:,}"] * bool(self._on_fallback)
        parts += [f"duplicates: {tally[DUPLICATE]:,}"] * bool(tally[DUPLICATE])
        if left_out:
            parts.append("ineligible: " + ", ".join(f"{count:,} {reason}" for reason, count in left_out))
        say("; ".join(parts))
        if not self.fixings.count and not self.errors:
            say("error: the input determines none of the fixings that were asked for")
        doubted = self._strict and (self._marked or self._on_fallback)
        return int(bool(self.rejected or self.errors or doubted or not self.fixings.count))
