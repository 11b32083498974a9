import base64
import json
import os
import signal

import pytest

from ratefix.events import topics
from ratefix.events.partitioning import partition_for
from ratefix_services.gateways.feeder import Feeder
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.local.broker import free_port
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import read_all
from tests.support.pipeline import Output, ratefix, timeline_of
from tests.support.records import as_bytes, in_bursts, quote, simulated, trade, write_lines
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka


def embedded(*files):
    done = ratefix("run", *files, "--json")
    assert done.returncode == 0, done.stderr
    return [line.encode() for line in done.stdout.splitlines()]


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    records = in_bursts(simulated("2024-09-17", 3, 8000))
    path = write_lines(tmp_path_factory.mktemp("input") / "days.jsonl", records)
    return path, embedded(path)


@pytest.mark.parametrize("partitions", [1, 6])
def test_services_publish_what_run_prints(start_cluster, three_days, partitions):
    path, expected = three_days
    cluster = start_cluster(partitions=partitions)
    cluster.serve()
    assert cluster.ratefix("feed", path, "--replay").returncode == 0
    assert cluster.wait_for(len(expected)) == expected
    assert sum(raw.startswith(b'{"benchmark":"RFR-') for raw in expected) == 3 * 13
    tailed = cluster.ratefix("tail", "--json", "--no-follow")
    assert tailed.stdout.encode().splitlines() == expected
    short = cluster.ratefix("tail", "--count", len(expected) + 1, "--timeout", 0.2)
    assert (short.returncode, f"of {len(expected) + 1} records came" in short.stderr) == (1, True)


def test_services_killed_in_mid_day_change_nothing(start_cluster, three_days):
    path, expected = three_days
    cluster = start_cluster(partitions=6)
    services = cluster.serve()
    feeder = Feeder(cluster.settings, print)
    # 10:10 in Chicago on the second and the third day, in the middle of an interval.
    kills = {1726672200 * 10**9: ["futures", "repo"], 1726758600 * 10**9: ["fixing", "reference"]}
    for batch in timeline_of(path.read_bytes().splitlines(), cluster.settings, Output()).batches():
        for time in [time for time in kills if time < batch.time]:
            feeder.producer.flush()
            cluster.wait_for_time(time)
            for name in kills.pop(time):
                services[name].kill()
                services |= cluster.serve(name)
        feeder.send_batch(batch)
    feeder.producer.flush()
    assert not kills
    assert cluster.wait_for(len(expected)) == expected


@pytest.mark.parametrize("day", ["2022-06-01", "2024-09-17", "2026-04-14"])
def test_real_settlements_give_the_same_fixings_through_kafka(start_cluster, reference, tmp_path, day):
    # Eight years of derived rates would only slow this down, so SOFR is cut to the months around the day.
    rows = (reference / "sofr.csv").read_text().splitlines()
    middle = next(number for number, row in enumerate(rows) if row.startswith(day))
    (tmp_path / "sofr.csv").write_text("\n".join([rows[0], *rows[middle - 80 : middle + 5]]))
    files = reference / "term-sofr" / f"{day}.jsonl", tmp_path / "sofr.csv"
    expected = ratefix("run", *files, "--json", "--only", "TERM-SOFR-*").stdout
    cluster = start_cluster()
    cluster.serve("reference", "fixing")
    assert cluster.ratefix("feed", *files, "--replay").returncode == 0
    tailed = cluster.ratefix("tail", "--json", "--only", "TERM-SOFR-*", "--count", 4)
    assert len(expected.splitlines()) == 4
    assert tailed.stdout == expected


def test_bad_records_reach_the_rejects_topic_with_bytes_and_offset(start_cluster):
    cluster = start_cluster(partitions=1)
    cluster.serve("futures")
    good = trade("2024-09-17 09:00", "SR1V4", 95.05)
    sent = [b"\xff\xfe", as_bytes(good), as_bytes(good | {"size": 0}), b" " * 900_000, None]
    with GatewayProducer(cluster.settings) as producer:
        for raw in sent:
            producer.produce(topics.TICKS, "SR1V4", raw)
    rejects = [json.loads(raw) for raw in cluster.wait_for(4, topics.REJECTS)]
    assert [(each["position"]["offset"], each["reason"]) for each in rejects] == [
        (0, "not_json"),
        (2, "bad_value"),
        (3, "too_large"),
        (4, "not_json"),
    ]
    assert base64.b64decode(rejects[0]["raw"]) == sent[0]


def test_partition_rule_is_the_one_that_librdkafka_applies(start_cluster):
    cluster = start_cluster(partitions=7)
    with GatewayProducer(cluster.settings) as producer:
        for length in range(1, 40):
            producer.send(quote("2024-09-17 09:00", "é" * (length % 3) + "x" * length, 1, 2))
    placed = {m.key().decode(): m.partition() for m in read_all(cluster.settings, topics.TICKS)}
    assert len(placed) == 39
    assert placed == {key: partition_for(key, 7) for key in placed}


def test_service_whose_state_was_deleted_waits_and_publishes_nothing_twice(start_cluster, three_days):
    path, expected = three_days
    cluster = start_cluster(partitions=1)
    services = cluster.serve()
    cluster.ratefix("feed", path, "--replay")
    cluster.wait_for(len(expected))
    services["fixing"].terminate()
    assert services["fixing"].wait(20) == 0
    admin, _ = clients.connect(cluster.settings)
    admin.delete_topics(["ratefix.state.fixing"])["ratefix.state.fixing"].result()
    again = cluster.serve("fixing")["fixing"]
    eventually(lambda: "ratefix.state.fixing does not go so far" in again.log.read_text())
    assert cluster.raw() == expected


def test_up_runs_its_own_kafka_and_restarts_a_killed_service(start_cluster, three_days, tmp_path):
    path, expected = three_days
    cluster, port = start_cluster(), free_port()
    del cluster.env["RATEFIX_BOOTSTRAP"], cluster.env["RATEFIX_SNAPSHOT_SECRET"]
    up = cluster.spawn("up", f"--port={port}", f"--dir={tmp_path / 'données'}", "--replay")
    eventually(lambda: "started fixing" in up.log.read_text(), 120)
    started = next(line for line in up.log.read_text().splitlines() if "started fixing" in line)
    os.kill(int(json.loads(started)["message"].split()[-1]), signal.SIGKILL)
    there = f"--bootstrap=127.0.0.1:{port}"
    assert cluster.ratefix("feed", path, "--replay", there).returncode == 0
    tailed = cluster.ratefix("tail", "--json", "--count", len(expected), there)
    assert tailed.stdout.encode().splitlines() == expected
    up.send_signal(signal.SIGINT)
    assert up.wait(60) == 0
    assert "cannot reach Kafka" in cluster.ratefix("tail", there, "--set", "broker_wait_seconds=1").stderr


def test_clock_reaches_every_input_partition_and_the_journal(start_cluster):
    cluster = start_cluster(partitions=3, clock_seconds=1)
    cluster.serve("clock")
    cluster.wait_for(2, topics.JOURNAL)
    reached = {(m.topic(), m.partition()) for m in read_all(cluster.settings, topics.TICKS, topics.RATES)}
    assert reached == {(topics.TICKS, 0), (topics.TICKS, 1), (topics.TICKS, 2), (topics.RATES, 0)}
    assert {record["type"] for record in cluster.records(topics.JOURNAL)} == {"clock"}


def test_real_bars_give_the_same_fixings_through_kafka(start_cluster, reference, tmp_path):
    rows = (reference / "sofr.csv").read_text().splitlines()
    (tmp_path / "sofr.csv").write_text(
        "\n".join([rows[0], *(row for row in rows if row.startswith("2026-0"))])
    )
    files = tmp_path / "sofr.csv", *(reference / "term-sofr").glob("*2026-04-14.*")
    expected = ratefix("run", *files, "--json", "--only", "TERM-SOFR-*").stdout
    cluster = start_cluster()
    cluster.serve("futures", "reference", "fixing")
    assert cluster.ratefix("feed", *files, "--replay").returncode == 0
    tailed = cluster.ratefix("tail", "--json", "--only", "TERM-SOFR-*", "--count", 4)
    assert (tailed.stdout, expected.count('"estimated"')) == (expected, 4)
