"""Describes the state of the fixing service, for `ratefix status`, `operate list` and the board."""

from datetime import date
from typing import Literal

from msgspec import UNSET

from ratefix.calendars import ONE_DAY, Calendar
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import FixingStatus, NextDue, PendingFixing, RateCover, SuppliedValue
from ratefix.events.signatures import Signer
from ratefix.publication.event_loop import EventTimeLoop
from ratefix.publication.ledger import Pending
from ratefix.publication.scheduler import FamilyScheduler
from ratefix.sofr import SOFR
from ratefix.term_sofr.rates import TENOR_MONTHS
from ratefix.timestamps import format_instant

_MOST_MISSING = 10
_MOST_PENDING = 2000


def pending_fixings(loop: EventTimeLoop) -> list[PendingFixing]:
    """The fixings, and the changes to SOFR, that wait for an operator."""
    fixings = []
    for scheduler in loop.schedulers.values():
        for record in scheduler.ledger.days.rows.values():
            for key, pending in record.held.items():
                fixings.append(_pending_fixing(key, "held", pending))
            for key, pending in record.flagged.items():
                fixings.append(_pending_fixing(key, "flagged", pending))
    return fixings + loop.supplied.pending()[-_MOST_PENDING:]


def _pending_fixing(key: FixingKey, state: Literal["held", "flagged"], pending: Pending) -> PendingFixing:
    return PendingFixing(key.benchmark, key.day, state, pending.value, pending.figures, pending.findings)


class StatusWriter:
    """Makes the status record.

    It remembers each history's holes, which take long to find and seldom change.
    """

    def __init__(self, loop: EventTimeLoop, signer: Signer | None = None) -> None:
        self._loop = loop
        self._signer = signer
        self._covers: dict[str, tuple[set[date], RateCover]] = {}

    def status(self, pending: list[PendingFixing]) -> FixingStatus:
        loop = self._loop
        rulebook = self._loop.context.rulebook
        unlisted = len(loop.supplied.pending()) - _MOST_PENDING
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
            signer=self._signer.public if self._signer else UNSET,
            unlisted=unlisted if unlisted > 0 else UNSET,
        )

    def supplied(self, everything: bool) -> list[SuppliedValue]:
        """The official values that have changed since the last call, or all of them."""
        rates = self._loop.rates
        keys = list(rates.unreported)
        if everything:
            keys += [(name, day) for name, day in rates.all_supplied() if name != SOFR]
        rates.unreported.clear()
        values = {(name, day): rates.supplied(name).get(day) for name, day in keys}
        return [SuppliedValue(*key, None if value is None else f"{value:f}") for key, value in values.items()]

    def _cover(self, name: str, calendar: Calendar) -> RateCover:
        days = self._loop.rates.days_of(name)
        known_days, cover = self._covers.get(name, (None, None))
        if cover is None or known_days != days:
            cover = _rate_cover(name, days, calendar)
            self._covers[name] = (days, cover)
        return cover


def _rate_cover(name: str, days: set[date], calendar: Calendar) -> RateCover:
    if not days:
        return RateCover(name, None, None, 0, [], 0)
    first = min(days)
    last = max(days)
    missing = [day for day in calendar.days(first, last + ONE_DAY) if day not in days]
    return RateCover(name, first, last, len(days), missing[-_MOST_MISSING:], len(missing))


def _next_due(scheduler: FamilyScheduler) -> NextDue:
    day = scheduler.cursor.next_day
    last_day = scheduler.cursor.last_day
    at = None
    if day and (last_day is None or day <= last_day):
        at = _time(scheduler.schedule.publication(day, scheduler.context.rulebook))
    late = [name for record in scheduler.ledger.days.values() for name in record.outstanding]
    return NextDue(scheduler.name, day, at, list(dict.fromkeys(late)))


def _time(instant: int) -> str | None:
    return format_instant(instant) if instant else None
