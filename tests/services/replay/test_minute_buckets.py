import json
from collections import defaultdict
from random import Random

import pytest

from ratefix.events import topics
from ratefix.timestamps import floor_minute, parse_instant
from ratefix_services.replay.minute_buckets import price_minutes
from ratefix_services.settings import Settings
from tests.support.pipeline import Output, timeline_of


@pytest.mark.parametrize("separators", [(",", ":"), (", ", ": ")])
@pytest.mark.parametrize("more", [{}, {"received_at": 1}])
def test_the_short_cut_finds_the_minute_that_parsing_does(separators, more):
    random, records = Random(1), []
    for _ in range(600):
        ending = random.choice(["Z", ".5Z", ".123456789Z", ".1234567891234Z", "-05:00", ".123456789+01:00"])
        record = {
            "type": random.choice(["quote", "trade", "bust", "quotes"]),
            "ts": f"2024-09-17T12:0{random.randrange(3)}:59{ending}",
        }
        record |= {"Z": 1} | (more if random.random() < 0.1 else {})
        records.append(dict(reversed(record.items())) if random.random() < 0.1 else record)
    expected = [
        floor_minute(parse_instant(each["ts"]))
        if each["type"] in ("quote", "trade") and "received_at" not in each
        else 0
        for each in records
    ]
    raws = [json.dumps(each, separators=separators).encode() for each in records]
    assert price_minutes([*raws, b"", b"{"]).tolist() == [*expected, 0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_a_replay_keeps_the_order_of_the_lines_within_each_minute(seed):
    random, records = Random(seed), []
    for number in range(300):
        ts, received_at = (f"2024-09-17T12:0{random.randrange(4)}:30Z" for _ in "ab")
        kind = random.choice(["quote", "trade", "bust", "repo", "repo_cancel"])
        late = {"received_at": received_at} if random.random() < 0.3 else {}
        records.append({"type": kind, "ts": ts, "symbol": "SR1V4", "venue": "MTS", "id": number} | late)
    sent = defaultdict(list)
    for batch in timeline_of(records, Settings(), Output()).batches():
        sent[batch.topic] += [each for each in map(json.loads, batch.records) if "id" in each]
    by_minute = sorted(records, key=lambda each: each.get("received_at", each["ts"]))
    assert sent[topics.REPO_TRADES] == [each for each in by_minute if "repo" in each["type"]]
    assert sent[topics.TICKS] == [each for each in by_minute if "repo" not in each["type"]]


def test_a_tick_with_a_stray_venue_keeps_its_place_when_its_block_is_sorted():
    records = [
        {"ts": f"2024-09-17T12:0{number % 2}:30Z", "type": "trade", "symbol": "SR1V4", "id": number}
        for number in range(8)
    ]
    records[4]["venue"] = None
    batches = timeline_of(records, Settings(), Output()).batches()
    sent = [json.loads(raw) for batch in batches for raw in batch.records]
    assert [record["id"] for record in sent if "id" in record] == [0, 2, 4, 6, 1, 3, 5, 7]
