"""Backlogs, long restores and deleted input, none of which may stop a service for good."""

import sys

import pytest
from confluent_kafka import TopicPartition

from ratefix.events import topics
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import extents
from tests.golden.make import has_read_the_journal, play
from tests.support.cluster import address_of, get
from tests.support.records import as_bytes, chicago, clock, flat_trades, trade
from tests.support.scenarios import TUE
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka

# A service's command line, where reading the state takes longer than the group waits for a poll.
SLOW_RESTORE = """
import time
from ratefix_services.cli import main
from ratefix_services.runtime import clients, worker

read_state, consumer = worker.read_state, clients.consumer

def slowly(*arguments):
    print("restoring slowly", flush=True)
    time.sleep(7)
    return read_state(*arguments)

def impatient(*arguments, **extra):
    if "session_timeout_ms" in extra:
        extra["max_poll_interval_ms"] = 3000
    return consumer(*arguments, **extra)

worker.read_state, clients.consumer = slowly, impatient
main()
"""


def delete_all_of(cluster, topic):
    """What retention does in the end."""
    (extent,) = extents(cluster.settings, topic)
    admin = clients.connect(cluster.settings)[0]
    for outcome in admin.delete_records([TopicPartition(topic, 0, extent.end)]).values():
        outcome.result()


def stop(process):
    process.terminate()
    assert process.wait(20) == 0


def test_a_backlog_of_200_000_trades_is_saved_in_records_of_bounded_size(start_cluster):
    cluster = start_cluster(partitions=1, grace_seconds=0, commit_seconds=10, intraday_seconds=0)
    pattern = as_bytes(trade(f"{TUE} 09:00", "SR1V4", 95.05, 1, id=f"{'x' * 40}%d"))
    with GatewayProducer(cluster.settings) as producer:
        for number in range(200_000):
            producer.produce(topics.TICKS, "SR1V4", pattern % number)
    first = cluster.serve("futures")["futures"]
    eventually(lambda: b'"ratefix.futures.ticks":200000' in b"".join(cluster.state("futures")))
    assert max(map(len, cluster.state("futures"))) < 2**20
    stop(first)
    cluster.serve("futures")
    with GatewayProducer(cluster.settings) as producer:
        producer.heartbeat("globex", chicago(f"{TUE} 14:05"))
    (summary,) = eventually(lambda: [raw for raw in cluster.raw(topics.JOURNAL) if b"SR1V4" in raw])
    assert b"200000" in summary


def test_a_restore_that_outlasts_the_poll_interval_ends_and_is_healthy_meanwhile(start_cluster):
    cluster = start_cluster(partitions=1)
    slow = cluster.spawn("slow", command=[sys.executable, "-c", SLOW_RESTORE, "serve", "futures"])
    eventually(lambda: "restoring slowly" in slow.log.read_text())
    assert get(f"{address_of(slow)}/healthz")[0] == 200
    assert get(f"{address_of(slow)}/readyz") == (503, "restoring its state\n")
    with GatewayProducer(cluster.settings) as producer:
        producer.produce(topics.TICKS, "SR1V4", b"{")
    cluster.wait_for(1, topics.REJECTS, 30)
    assert slow.log.read_text().count("restoring slowly") == 1


def test_deleted_transaction_markers_stop_no_service_and_indicative_skips_a_real_gap(start_cluster):
    cluster = start_cluster(partitions=1, grace_seconds=0)
    services = cluster.serve()
    play(cluster, [clock(f"{TUE} 08:59"), *flat_trades(TUE), clock(f"{TUE} 09:01")])

    # A transaction that is aborted leaves only offsets that hold no record.
    writer = clients.producer(cluster.settings, transactional_id="a-gateway")
    writer.init_transactions()
    writer.begin_transaction()
    writer.produce(topics.TICKS, b"{", "SR1V4")
    writer.flush()
    writer.abort_transaction()
    for name, topic in (("futures", topics.TICKS), ("indicative", topics.INTRADAY)):
        eventually(lambda n=name, t=topic: cluster.position(n, t) == extents(cluster.settings, t)[0].end, 20)
        stop(services[name])
        delete_all_of(cluster, topic)
    services = cluster.serve("futures", "indicative")
    play(cluster, [clock(f"{TUE} 09:02")])
    assert "are gone" not in services["indicative"].log.read_text()

    stop(services["indicative"])
    play(cluster, [*flat_trades(TUE, 95.9, "09:03", id="u"), clock(f"{TUE} 09:05")], ["fixing"])
    delete_all_of(cluster, topics.INTRADAY)
    again = cluster.serve("indicative")["indicative"]
    eventually(lambda: has_read_the_journal(cluster, "indicative"))
    assert "are gone from Kafka, and are skipped" in again.log.read_text()
