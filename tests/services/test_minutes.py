import json
from random import Random

import pytest

from ratefix.timestamps import floor_minute, parse_instant
from ratefix_services.gateways.minute_buckets import price_minutes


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
