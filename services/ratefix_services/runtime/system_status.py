"""Gathers the state of a running system from Kafka: what the services report, and how far behind they are."""

from contextlib import closing
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.codec import VersionedReader
from ratefix.events.outputs import FixingStatus
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import extents, read_backwards, reading
from ratefix_services.services import Service
from ratefix_services.settings import Settings

_read_status = VersionedReader[FixingStatus](FixingStatus, clients.MAX_MESSAGE_BYTES).read


class Report(NamedTuple):
    """A service's last record in the status topic, and the broker's time when it was written."""

    raw: bytes
    written_at: int


def last_report(settings: Settings, service: str) -> Report | None:
    for message in read_backwards(settings, topics.STATUS):
        if message.key() == service.encode():
            return Report(message.value() or b"", message.timestamp()[1] * 10**6)
    return None


def status_in(report: Report | None) -> FixingStatus:
    if report is None:
        raise RatefixError(
            f"{topics.STATUS} is empty: the fixing service has not run, or is of an earlier release"
        )
    return _read_status(report.raw)


def last_status(settings: Settings) -> FixingStatus:
    return status_in(last_report(settings, "fixing"))


def processes_of(settings: Settings, service: Service) -> int:
    """How many processes are in a service's consumer group.

    One that was killed stays for `session_seconds`.
    """
    admin = clients.connect(settings)[0]
    with reading(f"the group of {service.name}"):
        (outcome,) = admin.describe_consumer_groups([settings.on_broker(f"ratefix-{service.name}")]).values()
        try:
            return len(outcome.result().members)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.GROUP_ID_NOT_FOUND:
                raise
            return 0


def lag_of(settings: Settings, service: Service) -> int | None:
    """How many offsets of its input a service has not yet committed. None if it has never committed any."""
    held = extents(settings, *service.inputs)
    with (
        reading(f"the offsets of {service.name}"),
        closing(clients.consumer(settings, f"ratefix-{service.name}")) as group,
    ):
        keys = [TopicPartition(settings.on_broker(each.topic), each.partition) for each in held]
        offsets = [each.offset for each in group.committed(keys, settings.broker_wait_seconds)]
    if max(offsets) < 0 and any(each.end for each in held):
        return None
    return sum(max(each.end - max(offset, each.start), 0) for each, offset in zip(held, offsets, strict=True))
