"""Describes the state of the fixing service, for `ratefix status`, `operate list` and the board."""

from datetime import date

from ratefix.calendars import ONE_DAY, Calendar
from ratefix.events.outputs import FixingStatus, NextDue, PendingFixing, RateCover, SuppliedValue
from ratefix.publication.event_loop import EventTimeLoop
from ratefix.publication.scheduler import FamilyScheduler
from ratefix.sofr import SOFR
from ratefix.term_sofr.rates import TENOR_MONTHS
from ratefix.timestamps import format_instant

_MOST_MISSING, _MOST_PENDING = 10, 2000


def pending_fixings(loop: EventTimeLoop) -> list[PendingFixing]:
    """The fixings, and the changes to SOFR, that wait for an operator."""
    fixings = [
        PendingFixing(
            key.benchmark,
            key.day,
            "held" if pending is day.held else "flagged",
            each.value,
            each.figures,
            each.findings,
        )
        for scheduler in loop.schedulers.values()
        for day in scheduler.ledger.days.rows.values()
        for pending in (day.held, day.flagged)
        for key, each in pending.items()
    ]
    return fixings + loop.supplied.pending()[-_MOST_PENDING:]


class StatusWriter:
    """Makes the status record.

    It remembers each history's holes, which take long to find and seldom change.
    """

    def __init__(self, loop: EventTimeLoop) -> None:
        self._loop = loop
        self._covers: dict[str, tuple[set[date], RateCover]] = {}

    def status(self, pending: list[PendingFixing]) -> FixingStatus:
        loop, rulebook = self._loop, self._loop.context.rulebook
        return FixingStatus(
            pending=pending,
            live=loop.context.live,
            at=_time(loop.context.time.now),
            partitions={origin: _time(at) for origin, at in loop.buffer.watermarks().items()},
            feeds={source: format_instant(at) for source, at in sorted(loop.buffer.heard.items())},
            history=[
                self._cover(SOFR, rulebook.sofr),
                *(self._cover(name, rulebook.sifma) for name in TENOR_MONTHS),
            ],
            due=[_next_due(scheduler) for scheduler in loop.schedulers.values()],
        )

    def supplied(self, everything: bool) -> list[SuppliedValue]:
        """The official values that have changed since the last call, or all of them."""
        rates = self._loop.rates
        keys = [
            *rates.unreported,
            *(key for key in (rates.all_supplied() if everything else ()) if key[0] != SOFR),
        ]
        rates.unreported.clear()
        values = {(name, day): rates.supplied(name).get(day) for name, day in keys}
        return [SuppliedValue(*key, None if value is None else f"{value:f}") for key, value in values.items()]

    def _cover(self, name: str, calendar: Calendar) -> RateCover:
        days = self._loop.rates.days_of(name)
        if name not in self._covers or self._covers[name][0] != days:
            first, last = min(days, default=None), max(days, default=None)
            missing = (
                [day for day in calendar.days(first, last + ONE_DAY) if day not in days]
                if first and last
                else []
            )
            self._covers[name] = (
                days,
                RateCover(name, first, last, len(days), missing[-_MOST_MISSING:], len(missing)),
            )
        return self._covers[name][1]


def _next_due(scheduler: FamilyScheduler) -> NextDue:
    day, late = (
        scheduler.cursor.next_day,
        [name for each in scheduler.ledger.days.values() for name in each.outstanding],
    )
    is_due = day is not None and day <= (scheduler.cursor.last_day or day)
    at = scheduler.schedule.publication(day, scheduler.context.rulebook) if day and is_due else 0
    return NextDue(scheduler.name, day, _time(at), list(dict.fromkeys(late)))


def _time(instant: int) -> str | None:
    return format_instant(instant) if instant else None
