"""The rates that could not be made on one day, by cause."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from ratefix.publication.history import SOFR
from ratefix.publication.office import Office, Remark, listed

TOO_SHORT = "history_too_short"
AWAITED = "input_awaited"


class Shortfalls:
    def __init__(self, office: Office, day: date) -> None:
        self._office, self._day = office, day
        self._short: dict[str, None] = {}
        self._holes: dict[tuple[str, date], dict[str, None]] = defaultdict(dict)

    def too_short(self, benchmarks: Iterable[str]) -> None:
        self._short.update(dict.fromkeys(benchmarks))

    def missing(self, name: str, day: date, benchmarks: Iterable[str], history_from: date | None) -> None:
        """`history_from` is the first day that has a value of `name`. A missing day after it is a hole."""
        if history_from is None or day < history_from:
            self.too_short(benchmarks)
        else:
            self._holes[name, day].update(dict.fromkeys(benchmarks))

    def remarks(self) -> list[Remark]:
        remarks = []
        if self._short:
            message = f"too short a history on {self._day} for {listed(list(self._short), 3)}"
            remarks.append(Remark(TOO_SHORT, "info", message, list(self._short)))
        for (name, day), benchmarks in sorted(self._holes.items()):
            detail = {"name": name, "day": day}
            due = self._office.rulebook.sofr.after(day) if name == SOFR else day
            if (self._office.live and due == self._day) or self._office.is_held(name, day):
                message = f"{name} for {day} has not come; the rates that need it go out when it does"
                remarks.append(Remark(AWAITED, "info", message, list(benchmarks), detail))
            else:
                message = f"{name} for {day} is missing, so the rates that need it are left out"
                remarks.append(Remark("input_missing", "error", message, list(benchmarks), detail))
        return remarks
