"""Collects the rates that could not be made on one day, and makes one notice for each cause."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date

from ratefix.errors import listed
from ratefix.events.keys import FixingKey
from ratefix.family.results import DraftNotice
from ratefix.family.view import RatesView
from ratefix.sofr import SOFR

TOO_SHORT = "history_too_short"
AWAITED = "input_awaited"


class Shortfalls:
    def __init__(self, view: RatesView, day: date) -> None:
        self._view = view
        self._day = day
        self._short: dict[str, None] = {}
        self._holes: dict[tuple[str, date], dict[str, None]] = defaultdict(dict)
        # The fixings that are not dated by this day: those of each hole, and under None those of `_short`.
        self._fixings: dict[tuple[str, date] | None, list[str]] = defaultdict(list)

    def too_short(self, benchmarks: Iterable[str]) -> None:
        self._short.update(dict.fromkeys(benchmarks))

    def missing(
        self,
        name: str,
        day: date,
        benchmarks: Collection[str],
        history_from: date | None,
        dated: date | None = None,
    ) -> None:
        """`history_from` is the first day that has a value of `name`. A missing day after it is a hole.

        `dated` is the date of the fixings that are left out, if that is not their publication day.
        """
        hole = None
        if history_from is None or day < history_from:
            self.too_short(benchmarks)
        else:
            hole = (name, day)
            self._holes[hole].update(dict.fromkeys(benchmarks))
        if dated:
            self._fixings[hole] += [FixingKey.of(benchmark, dated) for benchmark in benchmarks]

    def notices(self) -> list[DraftNotice]:
        notices = []
        if self._short:
            message = f"too short a history on {self._day} for {listed(list(self._short), 3)}"
            notices.append(
                DraftNotice(TOO_SHORT, "info", message, list(self._short), {}, self._fixings[None])
            )
        for (name, day), benchmarks in sorted(self._holes.items()):
            detail = {"name": name, "day": day}
            fixings = self._fixings[name, day]
            due = self._view.rulebook.sofr.after(day) if name == SOFR else day
            if (self._view.live and due == self._day) or self._view.is_held(name, day):
                message = f"{name} for {day} has not come; the rates that need it go out when it does"
                notices.append(DraftNotice(AWAITED, "info", message, list(benchmarks), detail, fixings))
            else:
                message = f"{name} for {day} is missing, so the rates that need it are left out"
                notices.append(
                    DraftNotice("input_missing", "error", message, list(benchmarks), detail, fixings)
                )
        return notices
