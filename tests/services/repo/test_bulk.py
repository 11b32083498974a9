"""The repo service's fast path, and its compact state."""

import json
from functools import partial
from random import Random

import pytest

from ratefix.events import topics
from ratefix.machine.base import Machine
from ratefix.timestamps import DAY, HOUR, MINUTE, parse_instant
from ratefix_services.settings import Settings
from tests.support.pipeline import MemoryTask
from tests.support.records import simulated


def feed(seed, days=4):
    """Simulated trades in time order, with flaws, ids that come again, and time that runs on for weeks."""
    random = Random(seed)
    records = [json.loads(raw) for raw in simulated("2024-10-24", days, 500, markets=("repo",))]
    records = sorted(records, key=lambda each: parse_instant(each["ts"]))
    flaws = [{"rate": 99}, {"isin": None}, {"venue": "X"}, {"id": "again"}, {"id": 7}, {"ts": "soon"}]
    flaws += [
        {"received_at": "never"},
        {"received_at": records[0]["ts"]},
        {"pad": "x" * 600},
        {"country": "US"},
        {"country": "Germany"},
        {"currency": "SEK"},
        {"security": "paper"},
        {"collateral": "other"},
    ]
    sent = []
    for record in records:
        stamp = parse_instant(record["ts"])
        if random.random() < 0.2:
            moved = stamp - stamp % (30 * MINUTE) + random.randrange(-20, 20) * HOUR - random.randrange(2)
            record |= random.choice(
                [*flaws, *[{"ts": moved}] * 20, {"ts": stamp - 9 * DAY}, {"ts": stamp + 9 * DAY}]
            )
        sent.append(record)
        if random.random() < 0.03:
            sent.append({"type": "clock" if seed % 2 else "heartbeat", "source": "replay", "ts": stamp})
    return sent + [{"type": "heartbeat", "source": "replay", "ts": stamp + n * DAY} for n in range(30)]


@pytest.mark.parametrize("seed", range(4))
def test_the_bulk_path_does_exactly_what_handling_each_record_does(seed):
    records = feed(seed)
    bulk, plain = (MemoryTask("repo", Settings(), 0, 1 + seed // 2) for _ in range(2))
    plain.machine.consume = partial(Machine.consume, plain.machine)
    for start in range(0, len(records), 250):
        batch = [*records[start : start + 250], None]
        assert bulk.consume(batch) == plain.consume(batch)
        assert bulk.commit() == plain.commit()
    assert len(bulk.machine.tally) > 12


def test_restarts_change_no_summary_and_leave_no_trade_behind():
    records, summaries = feed(0), []
    for restarts in (False, True):
        task, journal = MemoryTask("repo", Settings()), []
        for start in range(0, len(records), 150):
            output = task.consume(records[start : start + 150])
            journal += [json.loads(each.value) for each in output if each.topic == topics.JOURNAL]
            task.restart() if restarts else task.commit()
        summaries.append(
            [(each["day"], each["ladders"], each["venue_days"]) for each in journal if "ladders" in each]
        )
        assert [key for key in task.saved if "/" in key and not key.startswith("first_days/")] == []
    assert summaries[0] == summaries[1] != []


def test_new_trades_are_saved_in_a_few_records():
    task = MemoryTask("repo", Settings())
    task.consume(simulated("2024-09-17", 1, 4000, markets=("repo",)))
    assert len(task.commit()) < 4000 / 20
