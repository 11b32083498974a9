"""A live repo fixing takes the trades that had arrived by its scheduled time, whichever service is down."""

import pytest

from ratefix.events import topics
from ratefix.timestamps import SECOND, format_instant, parse_instant
from ratefix_services.audit.verify import verify
from tests.support.pipeline import System, replay
from tests.support.records import as_bytes, repo, venue_heartbeats
from tests.support.trails import Topics

DAY = "2026-11-11"
DUE = parse_instant(f"{DAY}T16:15:00Z")
REPO = ["repo/0", "repo/1", "repo/2"]
SETTINGS = {"intraday_seconds": 0, "conventions": {"repo": {"checks": []}}}
# Seconds from the publication time. The clock ticks every 20, and six trades follow each tick.
TIMES = range(-200, 300, 20)
# The ten lots before that time are at 3.00 to 3.09, and all 25 of them at 3.00 to 3.24.
ON_TIME = "3.045"
IN_THE_END = "3.120"


def trades(seconds):
    rate = round(3 + TIMES.index(seconds) / 100, 2)
    ts = format_instant(DUE + (seconds + 1) * SECOND)
    return [repo(DAY, DAY, "2026-11-12", rate, id=f"{seconds}-{n}", ts=ts) for n in range(6)]


def live(origins, down_from, down_until, restarts=False):
    """The clock's record reaches the journal first. A partition that is down reads its backlog on return."""
    system = System(3, **SETTINGS).at(f"{DAY} 10:10").send(*venue_heartbeats(DAY))
    backlogs = {}
    for task in system.upstream_tasks():
        if task.machine.origin in origins:
            backlogs[task] = []
    for seconds in TIMES:
        for task, backlog in backlogs.items():
            if seconds == down_from:
                task.consume = lambda records, backlog=backlog: backlog.extend(records) or []
            if seconds == down_until:
                del task.consume
                system.pump(task.consume(backlog))
        tick = as_bytes({"type": "clock", "ts": DUE + seconds * SECOND})
        system.raw[topics.JOURNAL].append(tick)
        system.pump(system.fixing_task.consume([tick]))
        for topic in topics.TIMED_INPUTS:
            system.deliver(topic, [tick], to_all=True)
        system.send(*trades(seconds))
        if restarts:
            system.restart()
    return system.at(f"{DAY} 10:23")


def outcome(output):
    fixing = output.fixing("RFR-DE", DAY)
    flagged = output.notices("restatement_flagged")[-1]["detail"][f"RFR-DE|{DAY}"]
    return fixing["value"], fixing["status"], fixing["detail"], flagged["recalculated"]


@pytest.fixture(scope="module")
def replayed():
    records = [trade for seconds in TIMES for trade in trades(seconds)]
    found = outcome(replay([*records, *venue_heartbeats(DAY)], conventions=SETTINGS["conventions"]))
    assert (found[0], found[-1]) == (ON_TIME, IN_THE_END)
    return found


@pytest.mark.parametrize("origins", [REPO, ["repo/1"], ["reference/0"]])
@pytest.mark.parametrize("down_from", [-180, -80, 0])
def test_a_fixing_that_waits_equals_the_replays(replayed, origins, down_from):
    system = live(origins, down_from, 180, restarts=down_from == -80)
    assert outcome(system) == replayed
    assert system.notices("upstream_lagging")[0]["detail"] == {"partitions": origins}
    assert verify(Topics(system.raw)).fixings == 2


def test_a_first_fixing_equals_the_replays_though_nothing_of_its_day_came_in_time(replayed):
    assert outcome(live(REPO, -200, 180)) == replayed


@pytest.mark.parametrize("origins", [[], ["repo/1"]])
def test_a_wait_of_under_a_minute_raises_no_notice_and_keeps_the_scheduled_time(replayed, origins):
    system = live(origins, -20, 40)
    assert (outcome(system), system.notices("upstream_lagging")) == (replayed, [])
    assert system.fixing("RFR-DE", DAY)["published_at"] == f"{DAY}T16:15:00Z"


def test_with_no_service_down_the_fixing_does_not_wait_for_the_grace_period():
    system = System(**SETTINGS).at(f"{DAY} 10:12").send(*venue_heartbeats(DAY), *trades(-200))
    assert system.at(f"{DAY} 10:15").fixing("RFR-DE", DAY)["value"] == "3.000"
