"""Chooses the curve that the board shows, and the one of the day before to compare it with."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

from ratefix.term_sofr.family import SCHEDULE
from ratefix_services.board.read_model import ReadModel


class Curve(NamedTuple):
    """`day` is the publication day. `basis` is `indicative`, `published`, or `doubted` if a check failed."""

    day: date
    sampling_day: date
    basis: str
    fit: dict[str, Any]


def curves(model: ReadModel) -> Iterator[Curve]:
    """The last curve of each day that has one, newest first."""
    days = model.sheet_days(SCHEDULE.family)
    running, _ = model.indicative()
    if running and running.date > max(days, default=date.min):
        pending = model.status.pending if model.status else []
        is_held = any(
            fixing.date == running.date and fixing.benchmark in SCHEDULE.benchmarks for fixing in pending
        )
        yield Curve(running.date, running.sampling_day, "doubted" if is_held else "indicative", running.curve)
    for day in reversed(days):
        sheet = model.sheets(SCHEDULE.family, day)[-1].workings
        # A fit to the prices of the day before says nothing new.
        if "contracts" in sheet and sheet["prices_from"] != "prior_inputs":
            basis = "doubted" if any(check["passed"] is False for check in sheet["checks"]) else "published"
            yield Curve(day, date.fromisoformat(sheet["sampling_day"]), basis, sheet)
