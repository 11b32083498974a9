"""A gateway's producer loses no record, and clients put up with a slow broker and with users' settings."""

import socket
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from ratefix.events import topics
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from ratefix_services.runtime.clients import BrokerUnavailable
from ratefix_services.runtime.topic_audit import find_flaws
from tests.support.records import chicago, trade
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka


# With this setting, any record that fails is a fatal error of the producer.
@pytest.mark.parametrize("kafka", [{}, {"enable.idempotence": True, "enable.gapless.guarantee": True}])
def test_no_heartbeat_passes_a_record_that_the_broker_refused(start_cluster, kafka):
    cluster = start_cluster(partitions=1)
    cluster.set_config(topics.TICKS, "max.message.bytes", "300")
    producer = GatewayProducer(cluster.settings.model_copy(update={"kafka": kafka}))
    producer.send(trade("2024-09-17 09:00", "SR3Z4", 96, note=[*range(500)]))

    def heartbeat_goes():
        with suppress(BrokerUnavailable):
            producer.heartbeat("globex", chicago("2024-09-17 09:05"))
            producer.flush()
            return True
        return False

    assert [heartbeat_goes() for _ in range(3)] == [False] * 3
    cluster.set_config(topics.TICKS, "max.message.bytes", "100000")
    eventually(heartbeat_goes)
    assert [record["type"] for record in cluster.records(topics.TICKS)] == ["trade", "heartbeat"]


@contextmanager
def slow_proxy(address, seconds):
    """Passes connections on to a broker, and holds back each answer."""
    host, port = address.split(":")

    def copy(source, target, delay):
        with suppress(OSError), source, target:
            while data := source.recv(1 << 16):
                time.sleep(delay)
                target.sendall(data)

    def serve():
        with suppress(OSError):
            while True:
                client = listener.accept()[0]
                broker = socket.create_connection((host, int(port)))
                for arguments in ((client, broker, 0), (broker, client, seconds)):
                    threading.Thread(target=copy, args=arguments, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"


def test_a_slow_broker_is_reached_although_a_dead_one_gets_less_time(start_cluster):
    cluster = start_cluster(partitions=1)
    with slow_proxy(cluster.settings.servers, 1.1) as address:
        counts = clients.connect(cluster.settings.model_copy(update={"bootstrap": address}), wait=1)[1]
    assert counts[topics.TICKS] == 1


def test_a_worker_runs_with_a_users_group_protocol_and_log_level(start_cluster):
    cluster = start_cluster(partitions=1)
    fixing = cluster.spawn(
        "serve", "--set=kafka.group_protocol=consumer", "--set=kafka.log_level=3", "fixing"
    )
    assert eventually(lambda: "serving partitions" in fixing.log.read_text())


def test_a_status_topic_that_expires_is_a_flaw(start_cluster):
    cluster = start_cluster(partitions=1)
    cluster.set_config(topics.STATUS, "cleanup.policy", "delete")
    (flaw,) = find_flaws(cluster.settings, [topics.STATUS])
    assert (flaw.key, flaw.wanted) == ("cleanup.policy", "compact")
