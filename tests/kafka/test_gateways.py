"""The examples, the New York Fed gateway and a producer that partitions wrongly, on a real broker."""

import csv
import sys
from pathlib import Path

import pytest

from ratefix.events import topics
from ratefix.events.partitioning import partition_for
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import read_all
from tests.support.fed import fed_server, rates
from tests.support.files import delimited, saved, table
from tests.support.pipeline import replay
from tests.support.processes import run
from tests.support.records import as_bytes, chicago, flat_sofr, flat_trades, trade
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_tables_reach_the_example_subscriber_and_the_export(start_cluster, tmp_path):
    cluster, parts = start_cluster(), (flat_sofr("2024-09-17"), flat_trades("2024-09-17"))
    cluster.serve()
    subscriber = cluster.spawn("subscriber", command=[sys.executable, EXAMPLES / "subscriber.py"])
    paths = [
        saved(tmp_path / str(n), delimited(table(each), ";").encode("utf-16")) for n, each in enumerate(parts)
    ]
    assert cluster.ratefix("feed", *paths, "--replay").returncode == 0
    expected = replay([*parts[0], *parts[1]]).fixings()
    lines = [
        f"{f['benchmark']} {f['date']} {f['value']} 0 {f['detail']['uncertainty_bp']} calculated"
        for f in expected
        if f["benchmark"].startswith("TERM-SOFR-")
    ]
    assert len(lines) == 4
    eventually(lambda: subscriber.log.read_text().splitlines() == lines, 90)
    cluster.wait_for(len(expected))
    exported = csv.DictReader(cluster.ratefix("export").stdout.splitlines())
    assert [(row["benchmark"], row["value"]) for row in exported] == [
        (f["benchmark"], f["value"]) for f in expected
    ]


def test_example_gateway_keys_its_trades_and_sends_heartbeats_everywhere(start_cluster):
    cluster = start_cluster()
    done = run([sys.executable, EXAMPLES / "gateway.py"], env=cluster.env)
    assert done.returncode == 0, done.stderr
    found = sorted((m.key() or b"", m.partition()) for m in read_all(cluster.settings, topics.TICKS))
    assert found == sorted([(b"", 0), (b"", 1), (b"", 2), (b"SR3Z4", partition_for("SR3Z4", 3))] * 3)


def test_producer_that_partitions_wrongly_is_caught(start_cluster):
    cluster = start_cluster()
    cluster.serve()
    wrong = (partition_for("SR3Z4", 3) + 1) % 3
    stray = clients.producer(cluster.settings)
    clients.produce(stray, topics.TICKS, "SR3Z4", as_bytes(trade("2024-09-17 09:00", "SR3Z4", 96)), wrong)
    stray.flush(30)
    with GatewayProducer(cluster.settings) as producer:
        producer.send(trade("2024-09-17 09:00", "SR3H5", 96))
        producer.heartbeat("globex", chicago("2024-09-17 09:05"))
    cluster.wait_for(1, topics.NOTICES)
    (notice,) = cluster.records(topics.NOTICES)
    assert (notice["code"], "SR3Z4" in notice["message"]) == ("wrong_partition", True)


def test_new_york_fed_gateway_rides_out_a_failure_and_sends_a_revision(start_cluster):
    cluster = start_cluster()
    with fed_server(rates(("2024-09-16", 5.38)), {"status": 503}, rates(("2024-09-16", 5.41))) as server:
        gateway = cluster.spawn("gateway", "nyfed", "--url", server.url, "--every", "0.2")
        eventually(lambda: len(server.paths) > 5)
        gateway.terminate()
        assert gateway.wait(20) == 0
        assert [each["value"] for each in cluster.records(topics.RATES)] == ["5.38", "5.41"]
        assert "sent records: 1;" in cluster.ratefix("gateway", "nyfed", "--url", server.url, "--once").stderr
