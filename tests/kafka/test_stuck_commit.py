"""A commit that never returns does not keep a service from its partitions."""

from threading import Event, Thread

import pytest

from ratefix.events import topics
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.monitoring.health import Health
from ratefix_services.runtime import worker
from ratefix_services.runtime.task import Task
from ratefix_services.services import SERVICES
from tests.support.records import rate

pytestmark = pytest.mark.kafka


def test_the_next_session_takes_over_from_one_whose_commit_hangs(start_cluster, monkeypatch):
    cluster = start_cluster(partitions=1)
    has_hung, released, stop = Event(), Event(), Event()
    usual_commit = Task.commit

    def commit(task, membership):
        if has_hung.is_set():
            return usual_commit(task, membership)
        has_hung.set()
        return released.wait(200)

    monkeypatch.setattr(Task, "commit", commit)
    monkeypatch.setattr(worker, "_COMMIT_SECONDS", 3)
    monkeypatch.setattr(worker, "_CLOSE_SECONDS", 1)
    with GatewayProducer(cluster.settings) as producer:
        producer.send(rate("2024-09-16", "4.00"))
    arguments = (SERVICES["reference"], cluster.settings, stop, Health("reference"))
    service = Thread(target=worker.run_service, args=arguments, daemon=True)
    service.start()
    try:
        cluster.wait_for(1, topics.JOURNAL, seconds=30)
    finally:
        released.set()
        stop.set()
        service.join(30)
    assert [record["type"] for record in cluster.records(topics.JOURNAL)] == ["rate"]
