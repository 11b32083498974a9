"""Turns what the machines have committed into metrics. The machines themselves know nothing of these."""

import time
from collections.abc import Iterable, Mapping, Sequence
from math import sqrt

from ratefix.catalog import SCHEDULE_OF
from ratefix.events import topics
from ratefix.events.outputs import read_fixing, read_notice, read_workings
from ratefix.machine.base import Machine, Message
from ratefix.machine.upstream import Upstream
from ratefix.publication.event_loop import EventTimeLoop
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.markets import VENUES
from ratefix.term_sofr.family import SCHEDULE as TERM_SOFR
from ratefix.term_sofr.window import window_on
from ratefix.timestamps import SECOND, local_day
from ratefix_services.fixing.machine import FixingMachine
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.metrics import Meters

# These gauges describe the partitions that a process serves, so they are cleared when it gives those up.
OF_THE_PARTITIONS = (
    metrics.LAG,
    metrics.EVENT_TIME,
    metrics.FEED_AGE,
    metrics.MARKET_OPEN,
    metrics.HELD,
    metrics.LATE,
    metrics.FLAGGED,
    metrics.NEXT_DUE,
    metrics.STREAK,
    metrics.VALUE,
    metrics.RESIDUAL,
)
_STARTED = time.time()


def count_commit(meters: Meters, outcomes: Mapping[str, int], output: Iterable[Message]) -> None:
    """Counts the input outcomes, fixings, notices and checks of one commit."""
    for outcome, count in outcomes.items():
        # A bust that never met its trade is moved out of `used` later, and a counter cannot go down.
        if count > 0:
            kind, _, reason = outcome.partition(":")
            meters.add(metrics.RECORDS, count, kind, reason)
    for message in output:
        if message.topic == topics.FIXINGS:
            fixing = read_fixing(message.value)
            meters.add(metrics.FIXINGS, 1, SCHEDULE_OF[fixing.benchmark].family, fixing.status)
        elif message.topic == topics.NOTICES:
            meters.add(metrics.NOTICES, 1, read_notice(message.value).code)
        elif message.topic == topics.WORKINGS:
            sheet = read_workings(message.value)
            for check in sheet.workings["checks"]:
                meters.add(metrics.CHECKS, 1, sheet.family, check["result"])
            errors = [float(contract["residual_bp"]) for contract in sheet.workings.get("contracts", ())]
            if errors:
                meters.set(metrics.RESIDUAL, sqrt(sum(error**2 for error in errors) / len(errors)))


def gauge_machines(meters: Meters, machines: Sequence[Machine]) -> None:
    """Sets the gauges that show the machines' present state."""
    if upstream := [machine for machine in machines if isinstance(machine, Upstream)]:
        meters.set(metrics.EVENT_TIME, min(machine.time.now for machine in upstream) / SECOND)
        for source in upstream[0].context.sources:
            heard = min(machine.time.heartbeats.get(source, 0) for machine in upstream) / SECOND
            meters.set(metrics.FEED_AGE, time.time() - (heard or _STARTED), source)
            meters.set(metrics.MARKET_OPEN, is_open(upstream[0], source, time.time_ns()), source)
    for machine in machines:
        if isinstance(machine, FixingMachine):
            _gauge_publication(meters, machine.loop)


def is_open(machine: Upstream, source: str, now: int) -> bool:
    """Whether the source's ticks or trades can count just now."""
    if source in VENUES:
        session = Eligibility(machine.rulebook).session(source, now)
        return bool(session.terms) and session.opens <= now < session.closes
    day = local_day(now, TERM_SOFR.zone)
    window = window_on(day, machine.rulebook)
    return machine.rulebook.sifma.is_open(day) and window.start <= now < window.end


def _gauge_publication(meters: Meters, loop: EventTimeLoop) -> None:
    meters.set(metrics.EVENT_TIME, loop.context.time.now / SECOND)
    for family, scheduler in loop.schedulers.items():
        days = list(scheduler.ledger.days.values())
        meters.set(metrics.HELD, sum(len(day.held) for day in days), family)
        meters.set(metrics.LATE, sum(len(day.outstanding) for day in days), family)
        meters.set(metrics.FLAGGED, sum(len(day.flagged) for day in days), family)
        if next_day := scheduler.cursor.next_day:
            due_at = scheduler.schedule.publication(next_day, loop.context.rulebook)
            meters.set(metrics.NEXT_DUE, due_at / SECOND, family)
        for benchmark, head in scheduler.ledger.chain_heads.items():
            meters.set(metrics.VALUE, float(head.latest.value), benchmark)
            if not scheduler.family.derived:
                meters.set(metrics.STREAK, head.latest.streak, benchmark)
