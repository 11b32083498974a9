"""The audit trail of a running system. It has a module of its own, so that `run` need not import Kafka."""

from collections.abc import Iterator
from contextlib import closing

from confluent_kafka import TopicPartition

from ratefix.events import topics
from ratefix_services.audit.trail import Opening, Record, Trail
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import extents, read_all, reading
from ratefix_services.settings import Settings


def topic_records(settings: Settings, topic: str) -> Iterator[Record]:
    for message in read_all(settings, topic):
        yield Record(clients.position_of(topic, message), message.value() or b"")


class KafkaTrail(Trail):
    """The topics as they were when it was made, so the services may go on running."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.opening = Opening()
        clients.connect(settings)
        with (
            reading("the fixing service's offsets"),
            closing(clients.consumer(settings, "ratefix-fixing")) as group,
        ):
            (committed,) = group.committed(
                [TopicPartition(settings.on_broker(topics.JOURNAL), 0)], settings.broker_wait_seconds
            )
        self.settled = max(committed.offset, 0)
        # In this order, so that the journal holds the cause of every fixing.
        names = (topics.FIXINGS, topics.NOTICES, topics.WORKINGS, topics.SETTINGS, topics.JOURNAL)
        self._ends = {extent.topic: extent.end for extent in extents(settings, *names)}

    def records(self, topic: str) -> Iterator[Record]:
        end = self._ends.get(topic)
        return (
            record
            for record in topic_records(self._settings, topic)
            if end is None or (record.position.offset or 0) < end
        )

    def is_whole(self, topic: str) -> bool:
        return not any(extent.start for extent in extents(self._settings, topic))
