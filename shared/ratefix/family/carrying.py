"""What applies to any value that is carried on from an earlier day."""

from datetime import date
from typing import Any

from ratefix.calendars import Calendar
from ratefix.family.results import Check
from ratefix.family.view import RatesView


def carried_mark(view: RatesView, benchmark: str, source_day: date) -> dict[str, Any]:
    """The `detail` that passes on the mark of the value of `source_day`, and what that value rests on."""
    return view.last_doubt(benchmark, source_day).carried(benchmark, source_day)


def stale_value_check(
    benchmark: str, day: date, source_day: date, calendar: Calendar, limit_days: int
) -> Check:
    """A fallback stands on yesterday's value. After a long gap in a replay, the last one is much older."""
    passed = source_day >= calendar.before(day, limit_days)
    finding = f"it starts from the value of {source_day}, which is over {limit_days} business days old"
    return Check(benchmark, "stale_value", passed, {"from": source_day, "limit_days": limit_days}, finding)
