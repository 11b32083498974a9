"""Gathers the state of a running system from Kafka: what the services report, and how far behind they are."""

import time
from contextlib import closing
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.codec import VersionedReader
from ratefix.events.outputs import FixingStatus
from ratefix.timestamps import MINUTE
from ratefix_services.runtime import clients
from ratefix_services.runtime.releases import version_in_client_id, version_in_headers
from ratefix_services.runtime.subscriber import extents, read_backwards, reading
from ratefix_services.services import Service
from ratefix_services.settings import Settings

# A live fixing service reports each minute.
STALE = 3 * MINUTE

_read_status = VersionedReader[FixingStatus](FixingStatus, clients.MAX_MESSAGE_BYTES).read


class Report(NamedTuple):
    """A service's last record in the status topic, and the broker's time when it was written."""

    raw: bytes
    written_at: int


class Member(NamedTuple):
    """A process in a service's consumer group. One of a release before 0.3.0 has no `version`.

    `host` is the address from which it reached the broker. A process that stands by has no `partitions`.
    """

    host: str
    partitions: list[int]
    version: str | None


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


def caveats(status: FixingStatus, report: Report | None) -> list[str]:
    """Why a status is not the whole truth of this moment."""
    found = []
    if status.live and report and time.time_ns() - report.written_at > STALE:
        found.append("the fixing service or the clock has stopped, so all this is out of date")
    if status.unlisted:
        found.append(f"{status.unlisted:,} more supplied values are held than the status can list")
    return found


def members_of(settings: Settings, service: Service) -> list[Member]:
    """The processes in a service's consumer group. One that was killed stays for `session_seconds`."""
    admin = clients.connect(settings)[0]
    with reading(f"the group of {service.name}"):
        (outcome,) = admin.describe_consumer_groups([settings.on_broker(f"ratefix-{service.name}")]).values()
        try:
            group = outcome.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.GROUP_ID_NOT_FOUND:
                raise
            return []
    members = []
    for member in group.members:
        partitions = sorted({assigned.partition for assigned in member.assignment.topic_partitions})
        # Kafka writes an address with a slash before it.
        members.append(Member(member.host.lstrip("/"), partitions, version_in_client_id(member.client_id)))
    return sorted(members, key=lambda member: (member.host, member.partitions))


def processes_of(settings: Settings, service: Service) -> int:
    return len(members_of(settings, service))


def clock_versions(settings: Settings, since: int) -> dict[str | None, int]:
    """When a clock of each version last wrote, if that was after `since`. None is a release before 0.3.0."""
    last_heard: dict[str | None, int] = {}
    for message in read_backwards(settings, topics.STATUS):
        written_at = message.timestamp()[1] * 10**6
        if written_at < since:
            break
        if message.key() == b"clock":
            last_heard.setdefault(version_in_headers(message), written_at)
    return last_heard


def lag_of(settings: Settings, service: Service) -> int | None:
    """How many offsets of its input a service has not yet committed. None if it has never committed any."""
    held = extents(settings, *service.inputs)
    with (
        reading(f"the offsets of {service.name}"),
        closing(clients.consumer(settings, f"ratefix-{service.name}")) as group,
    ):
        keys = [TopicPartition(settings.on_broker(extent.topic), extent.partition) for extent in held]
        offsets = [position.offset for position in group.committed(keys, settings.broker_wait_seconds)]
    if max(offsets) < 0 and any(extent.end for extent in held):
        return None
    lag = 0
    for extent, offset in zip(held, offsets, strict=True):
        next_to_read = max(offset, extent.start)
        lag += max(extent.end - next_to_read, 0)
    return lag
