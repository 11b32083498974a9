"""Keeps account of what a user should know about a run, for the command line and the Python API alike."""

from collections.abc import Iterator

from ratefix.errors import listed
from ratefix.events.outputs import Fixing, Notice
from ratefix.family.shortfalls import TOO_SHORT
from ratefix_services.calculation.notice_digest import NoticeDigest
from ratefix_services.calculation.selection import Selection

_MARKED = "marked as possibly wrong"
_ON_FALLBACK = "resting on a fallback"


class Concerns:
    """`doubted` names the fixings for which a strict run fails, under the reason for it."""

    def __init__(self, selection: Selection) -> None:
        self._wanted = selection.benchmarks
        self.notices = NoticeDigest()
        self._doubted: dict[str, list[str]] = {_MARKED: [], _ON_FALLBACK: []}
        self._too_short: dict[str, None] = {}

    @property
    def doubted(self) -> dict[str, list[str]]:
        return {reason: fixings for reason, fixings in self._doubted.items() if fixings}

    def add_fixing(self, fixing: Fixing) -> None:
        if fixing.warning:
            self._doubted[_MARKED].append(f"{fixing.benchmark} for {fixing.date}")
        if fixing.rests_on_fallback:
            self._doubted[_ON_FALLBACK].append(f"{fixing.benchmark} for {fixing.date}")

    def add_notice(self, notice: Notice) -> None:
        if notice.code != TOO_SHORT:
            self.notices.add(notice)
            return
        for benchmark in notice.benchmarks:
            if self._wanted is None or benchmark in self._wanted:
                self._too_short[benchmark] = None

    def left_out(self) -> Iterator[str]:
        if short := list(self._too_short):
            yield f"left out on the days for which the history is too short: {listed(short, 3)}"
