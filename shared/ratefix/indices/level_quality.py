"""Says what a return index's level rests on, and whether it is marked.

A level is made from every rate since its chain began, but one day's rate hardly moves it. A mark that stayed
for ever would tell nobody anything.
"""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from ratefix.family.quality import resting_on
from ratefix.family.results import inherited_warning
from ratefix.family.view import RatesView

# In basis points of the level.
MATERIAL_BP = Decimal("0.1")
# The search for a sound rate to compare a doubtful one with goes this many business days each way.
_FURTHEST_DAYS = 250


def level_quality(view: RatesView, name: str, start: date, confirmed: date, day: date) -> dict[str, Any]:
    """The `detail` of the level of `day`, in a chain that has accrued the Term SOFR `name` since `start`.

    `confirmed` is the last day on which the level is known to have been right.
    """
    doubtful = [rate_day for rate_day in view.doubtful_days(name) if confirmed <= rate_day < day]
    if not view.rulebook.corrects("quality_follows", day):
        return _of_every_day(view, name, doubtful)
    if start == day:
        return {}
    detail = _of_rate_accrued(view, name, view.rulebook.sifma.before(day))
    marked = [rate_day for rate_day in doubtful if view.input_doubt(name, rate_day).marked]
    if confirmed == day:
        detail.pop("warning", None)
    elif "warning" not in detail and _could_move_level(view, name, marked, day):
        detail |= inherited_warning(name, marked[0])
    return detail


def _of_every_day(view: RatesView, name: str, doubtful: list[date]) -> dict[str, Any]:
    """Before version 3 of the conventions, a level kept the earliest mark and fallback of its chain."""
    detail: dict[str, Any] = {}
    for rate_day in reversed(doubtful):
        detail |= view.input_doubt(name, rate_day).derived(name, rate_day)
    return detail


def _of_rate_accrued(view: RatesView, name: str, rate_day: date) -> dict[str, Any]:
    if view.input_rate(name, rate_day) is not None:
        return view.input_doubt(name, rate_day).derived(name, rate_day)
    # An operator skipped the day, so the rate before it stands in.
    while _is_passed_over(view, name, rate_day):
        rate_day = view.rulebook.sifma.before(rate_day)
    return resting_on(view.input_doubt(name, rate_day).derived(name, rate_day), ["fallback"])


def _is_passed_over(view: RatesView, name: str, day: date) -> bool:
    """Whether the day accrues the rate before it, as it was skipped and no rate was supplied."""
    return view.is_skipped(name, day) and view.input_rate(name, day) is None


def _could_move_level(view: RatesView, name: str, marked: list[date], day: date) -> bool:
    """Whether the marked rates together could move a level materially."""
    sifma = view.rulebook.sifma
    move_bp = Decimal(0)
    for rate_day in marked:
        rate = view.accruing_rate(name, rate_day)
        standard = next(_standards(view, name, rate_day, day), None)
        if rate is None or standard is None:
            return True
        end = sifma.after(rate_day)
        while end < day and _is_passed_over(view, name, end):
            end = sifma.after(end)
        days = (end - rate_day).days
        move_bp += abs(rate - standard) * 100 * days / 360
        if move_bp > MATERIAL_BP:
            return True
    return False


def _standards(view: RatesView, name: str, rate_day: date, today: date) -> Iterator[Decimal]:
    """What a doubtful rate may be judged by: the official rate, the last sound one, or else the next."""
    if rate_day in view.supplied(name):
        yield view.supplied(name)[rate_day]
    sifma = view.rulebook.sifma
    for step in (sifma.before, sifma.after):
        other_day = rate_day
        for _ in range(_FURTHEST_DAYS):
            other_day = step(other_day)
            rate = view.accruing_rate(name, other_day)
            if rate is None or other_day >= today:
                break
            doubt = view.input_doubt(name, other_day)
            if not (doubt.marked or doubt.fallback or _is_passed_over(view, name, other_day)):
                yield rate
