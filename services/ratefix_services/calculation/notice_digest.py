"""Condenses the notices of a run, so that one that repeats from day to day is one line with a count."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

from ratefix.events.outputs import Notice
from ratefix_services.calculation.wording import notice_line

# Notices of one code get a line for each different wording, up to this many. The last line takes all the
# rest.
_LINES_PER_CODE = 4
_FIGURES = re.compile(r"(?<![A-Z])-?[0-9][0-9.:-]*(?![0-9A-Z])")


@dataclass(slots=True)
class _Line:
    first: Notice
    messages: set[str] = field(default_factory=set)
    days: set[date] = field(default_factory=set)

    def __str__(self) -> str:
        if len(self.messages) == 1:
            return notice_line(self.first)
        until = f", up to {max(self.days)}" if self.days else ""
        return f"{notice_line(self.first)} [and {len(self.messages) - 1:,} more `{self.first.code}`{until}]"


class NoticeDigest:
    """Two notices are alike if they have one code, severity and wording, apart from dates and figures."""

    def __init__(self) -> None:
        self._lines: dict[tuple[str, str], _Line] = {}
        self._wordings: Counter[str] = Counter()

    def add(self, notice: Notice) -> None:
        kind = f"{notice.severity} {notice.code}"
        key = (kind, _FIGURES.sub("#", notice.message))
        if key not in self._lines:
            self._wordings[kind] += 1
            if self._wordings[kind] >= _LINES_PER_CODE:
                key = (kind, "")
        line = self._lines.setdefault(key, _Line(notice))
        line.messages.add(notice.message)
        if notice.date:
            line.days.add(notice.date)

    def lines(self) -> Iterator[str]:
        return map(str, self._lines.values())

    def warnings(self) -> list[str]:
        """The lines of warnings and errors, without those that only inform."""
        return [str(line) for line in self._lines.values() if line.first.severity != "info"]
