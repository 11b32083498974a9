"""The last few SOFR fixings, which say where a curve should start."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ratefix import fomc
from ratefix.rulebook import Rulebook

# Enough that one spike in SOFR decides nothing.
_FIXINGS = 5


class RecentSofr(NamedTuple):
    """Rates in percent, newest first. `since_meeting` has those that show the last FOMC meeting's move."""

    rates: dict[date, float]
    since_meeting: dict[date, float]


def recent_sofr(sampling_day: date, sofr: Mapping[date, Decimal], rulebook: Rulebook) -> RecentSofr:
    calendar = rulebook.sofr
    days = [calendar.before(calendar.preceding(sampling_day), back + 1) for back in range(_FIXINGS)]
    rates = {day: float(sofr[day]) for day in days if day in sofr}
    if not rates:
        return RecentSofr({}, {})
    schedule = rulebook.on(sampling_day).fomc
    announced = (*schedule.announced, *schedule.added)
    meetings = fomc.meetings(min(rates), sampling_day, announced, schedule.cancelled)
    last_meeting = max((meeting.day for meeting in meetings if meeting.day < sampling_day), default=date.min)
    return RecentSofr(rates, {day: rate for day, rate in rates.items() if day > last_meeting})
