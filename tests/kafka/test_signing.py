"""Signatures on a live system."""

import json
import sys
from pathlib import Path

import pytest

from ratefix.events import topics
from ratefix_services.runtime import clients
from ratefix_services.runtime.layout import TOPICS
from tests.golden.make import play
from tests.support.keys import NEW, OLD, key_file, secret_of
from tests.support.records import clock, flat_sofr, flat_trades, write_lines
from tests.support.scenarios import MON, THU, TUE, WED
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka

SUBSCRIBER = Path(__file__).parents[2] / "examples/subscriber.py"
TRUST = ("--trust", OLD, "--trust", NEW)


def test_the_topic_passes_verify_through_kills_of_fixing_and_a_change_of_key(start_cluster, tmp_path):
    old, new = key_file(tmp_path, "old"), key_file(tmp_path, "new")
    # These services share the setting, and have no use for the file.
    cluster = start_cluster(partitions=1, grace_seconds=0, signing_key=tmp_path / "absent.key")
    cluster.serve("futures", "repo", "reference")
    play(cluster, [clock(f"{MON} 06:00"), *flat_sofr(TUE)], [])
    for key, day, next_day in ((old, MON, TUE), (old, TUE, WED), (new, WED, THU)):
        fixing = cluster.spawn("serve", f"--set=signing_key={key}", "fixing")
        sofr = flat_sofr(next_day, days=5)
        play(cluster, [*flat_trades(day), *sofr, clock(f"{next_day} 05:28"), clock(f"{next_day} 05:30")], [])
        eventually(lambda next_day=next_day: cluster.fixings("TERM-SOFR-1M", next_day))
        # The averages fall due as it dies.
        play(cluster, [clock(f"{next_day} 07:28"), clock(f"{next_day} 07:30")], [])
        fixing.kill()
    fixing = cluster.spawn("serve", f"--set=signing_key={new}", "fixing")
    play(cluster, [clock(f"{THU} 07:32")], ["fixing"])
    assert [each["signer"] for each in cluster.fixings("TERM-SOFR-1M")] == [OLD, OLD, NEW]

    received = cluster.ratefix("tail", "--json", "--no-follow").stdout.encode().splitlines()
    assert received == cluster.raw()
    done = cluster.ratefix("verify", write_lines(tmp_path / "received.jsonl", received), *TRUST)
    assert f"chains of {len(received):,} fixings\n" in done.stdout, done.stderr
    assert cluster.ratefix("verify", *TRUST).returncode == 0
    assert cluster.ratefix("verify", "--from", THU, "--trust", NEW).returncode == 0
    assert f"another key, {OLD}" in cluster.ratefix("verify", "--trust", NEW).stderr
    assert json.loads(cluster.ratefix("status", "--json").stdout)["signer"] == NEW

    names = [topic.name for topic in TOPICS] + [topics.state_topic("fixing")]
    written = [raw for name in names for raw in cluster.raw(name) if raw]
    written += [process.log.read_bytes() for process in cluster.processes]
    assert not [raw for raw in written for key in (old, new) if secret_of(key).encode() in raw]

    producer = clients.producer(cluster.settings)
    last = json.dumps(cluster.fixings("TERM-SOFR-1M")[-1] | {"value": "9.99"}, separators=(",", ":"))
    clients.produce(producer, topics.FIXINGS, None, last.encode())
    assert producer.flush(30) == 0
    subscriber = cluster.spawn("subscriber", command=[sys.executable, SUBSCRIBER, OLD, NEW])
    eventually(lambda: "refused" in subscriber.log.read_text())
    assert [line.split()[0][:7] for line in subscriber.log.read_text().splitlines()] == ["TERM-SO"] * 12 + [
        "refused"
    ]
