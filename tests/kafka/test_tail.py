"""`tail` and `export` say what they leave out of a topic."""

import signal

from confluent_kafka import Producer, TopicPartition

from ratefix.events import topics
from ratefix_services.runtime import clients
from tests.support.pipeline import replay
from tests.support.records import flat_sofr
from tests.support.tools import eventually


def test_tail_says_what_was_removed_unreadable_or_not_reached(start_cluster):
    cluster = start_cluster(partitions=1)
    fixings = replay(flat_sofr("2024-09-17", days=45), {"SOFR-AVG-30D"}).raw[topics.FIXINGS][:4]
    producer = Producer(clients.connection(cluster.settings))

    def send(*records):
        for raw in records:
            producer.produce(topics.FIXINGS, raw)
        assert producer.flush(60) == 0

    send(*fixings[:2])
    whole = cluster.ratefix("tail", "--json", "--count", 2)
    assert (whole.returncode, whole.stdout.encode().splitlines(), whole.stderr) == (0, fixings[:2], "")
    hurried = cluster.ratefix("tail", "--timeout", 0)
    assert (hurried.returncode, "offset 0 on, as it stopped before their end" in hurried.stderr) == (0, True)

    admin, _ = clients.connect(cluster.settings)
    for outcome in admin.delete_records([TopicPartition(topics.FIXINGS, 0, 1)]).values():
        outcome.result()
    for call in (["tail", "--no-follow"], ["export"]):
        assert "which Kafka has removed" in cluster.ratefix(*call).stderr
    assert cluster.ratefix("tail", "--new", "--timeout", 0).stderr == ""

    send(b"{}")
    short = cluster.ratefix("tail", "--json", "--no-follow", "--count", 2)
    assert (short.returncode, "only 1 of 2 records came" in short.stderr) == (1, True)
    assert "offset 2 is not as its schema says" in short.stderr

    # Each record comes once, across the change from stored records to new ones.
    following = cluster.spawn("tail", "--count", "9", "--json")
    eventually(lambda: fixings[1] in following.log.read_bytes())
    send(*fixings[2:])
    eventually(lambda: fixings[3] in following.log.read_bytes())
    following.send_signal(signal.SIGINT)
    assert (following.wait(60), "only 3 of 9 records came" in following.log.read_text()) == (1, True)
