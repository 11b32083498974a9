"""Says what a reader must know before trusting a value: what is held or late, and what comes next."""

from collections.abc import Collection, Iterator
from datetime import date

from msgspec import Struct

from ratefix.catalog import SCHEDULE_OF, SCHEDULES
from ratefix.events.outputs import NextDue, PendingFixing
from ratefix.family.schedule import Schedule
from ratefix.publication.publisher import UPSTREAM_LAGGING
from ratefix.rulebook import Rulebook
from ratefix.timestamps import MINUTE, SECOND, format_instant, local_day, parse_instant
from ratefix_services.board.read_model import ReadModel

# A live fixing service reports each minute.
_STALLED_SECONDS = 120


class Attention(Struct):
    """A fixing that is not as it should be. It has no figure from the calculation, which may be secret yet.

    `state` is `held` by a failed check, `flagged` for restatement, or only `late`. `minutes_late` is None
    before its publication time, and for one that is out.
    """

    benchmark: str
    date: date
    state: str
    minutes_late: int | None = None
    failed_checks: list[str] = []


class Publication(Struct):
    family: str
    date: date
    at: str


class Situation(Struct):
    """`mode` is `live`, `replay`, or `waiting` for the fixing service's first report.

    `time` is the market time. A live service that has not reported for two minutes is `stalled`. The time
    then runs on by the board's own clock, so that what the service fails to publish still turns late.
    `without_input` has the expected families for which a live system has never had any input.
    """

    mode: str
    time: str | None = None
    stalled: bool = False
    next: list[Publication] = []
    attention: list[Attention] = []
    without_input: list[str] = []


def situation(
    model: ReadModel, rulebook: Rulebook, wall_seconds: float, expected: Collection[str] = ()
) -> Situation:
    status = model.status
    if status is None or status.at is None:
        return Situation("waiting")
    silence = wall_seconds - (model.status_written_at or wall_seconds)
    stalled = status.live and silence > _STALLED_SECONDS
    now = parse_instant(status.at)
    if stalled:
        now += int(silence) * SECOND
    attention: dict[tuple[str, date], Attention] = {}
    upcoming = []
    without_input = []
    for due in status.due:
        if due.family not in SCHEDULES:
            continue
        for late in _late(model, due, now, rulebook):
            attention[late.benchmark, late.date] = late
        if due.date and due.at and parse_instant(due.at) > now:
            upcoming.append(Publication(due.family, due.date, due.at))
        if status.live and not due.date and due.family in expected:
            without_input.append(due.family)
    # Where the service says why a fixing is not out, that replaces the bare `late`.
    for waiting in status.pending:
        attention[waiting.benchmark, waiting.date] = _pending(waiting, now, rulebook)
    return Situation(
        mode="live" if status.live else "replay",
        time=format_instant(now),
        stalled=stalled,
        next=sorted(upcoming, key=lambda publication: publication.at),
        attention=list(attention.values()),
        without_input=without_input,
    )


def _pending(waiting: PendingFixing, now: int, rulebook: Rulebook) -> Attention:
    schedule = SCHEDULE_OF.get(waiting.benchmark)
    minutes = None
    if schedule and waiting.state == "held" and not schedule.dated_by:
        minutes = _minutes_late(schedule, waiting.date, now, rulebook)
    # A wait for an upstream service is kept like a hold, but it needs no operator.
    if UPSTREAM_LAGGING in waiting.findings:
        return Attention(waiting.benchmark, waiting.date, "late", minutes)
    return Attention(waiting.benchmark, waiting.date, waiting.state, minutes, list(waiting.findings))


def _minutes_late(schedule: Schedule, day: date, now: int, rulebook: Rulebook) -> int | None:
    overdue = now - schedule.publication(day, rulebook)
    return overdue // MINUTE if overdue >= 0 else None


def _late(model: ReadModel, due: NextDue, now: int, rulebook: Rulebook) -> Iterator[Attention]:
    """The benchmarks that have no fixing for the last day on which one should have come."""
    schedule = SCHEDULES[due.family]
    if due.date is None:
        return
    calendar = schedule.calendar(rulebook)
    day = calendar.preceding(local_day(now, schedule.zone))
    if schedule.publication(day, rulebook) > now:
        day = calendar.before(day)
    # A replay that has ended owes nothing for the days after its last.
    if not due.at:
        day = min(day, calendar.before(due.date))
    minutes = _minutes_late(schedule, day, now, rulebook)
    for name in schedule.benchmarks:
        last = max(model.days(name), default=None)
        # A rate in arrears does not come every day, so only the service can tell that one is owed.
        is_late = name in due.late if last is None or schedule.dated_by else last < day
        if is_late:
            yield Attention(name, day, "late", minutes)
