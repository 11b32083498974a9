"""The topics, with their partitions and retention, and their creation."""

import time
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.cimpl import NewTopic

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix_services.runtime.clients import MAX_MESSAGE_BYTES, BrokerUnavailable, connect, describe
from ratefix_services.services import SERVICES
from ratefix_services.settings import Settings

_DAY_MS = 86_400_000
# Small segments and an eager cleaner keep a state topic near its live size, and so a restart short.
_STATE_CONFIG = {
    "cleanup.policy": "compact",
    "segment.ms": "600000",
    "segment.bytes": str(16 * 1024 * 1024),
    "min.cleanable.dirty.ratio": "0.2",
    "delete.retention.ms": "3600000",
}


@dataclass(frozen=True, slots=True)
class Topic:
    """`retention_days` of None is for ever. A topic that is not `partitioned` has one partition.

    A `compacted` topic keeps only the last record of each key.
    """

    name: str
    retention_days: int | None
    partitioned: bool = False
    compacted: bool = False

    @property
    def config(self) -> dict[str, str]:
        if self.compacted:
            return _STATE_CONFIG
        retention = -1 if self.retention_days is None else self.retention_days * _DAY_MS
        return {"retention.ms": str(retention), "retention.bytes": "-1"}


TOPICS = (
    Topic(topics.TICKS, 35, partitioned=True),
    Topic(topics.REPO_TRADES, 35, partitioned=True),
    Topic(topics.RATES, 35),
    Topic(topics.COMMANDS, 365),
    Topic(topics.JOURNAL, None),
    Topic(topics.FIXINGS, None),
    Topic(topics.NOTICES, None),
    Topic(topics.WORKINGS, None),
    Topic(topics.SETTINGS, None),
    Topic(topics.STATUS, None, compacted=True),
    Topic(topics.INTRADAY, 2),
    Topic(topics.INDICATIVE, 2),
    Topic(topics.REJECTS, 365),
)


# Each topic that the board reads, and the Faust table in which it keeps it.
BOARD_TABLES = {
    topic: topic.removeprefix("ratefix.")
    for topic in (
        topics.FIXINGS,
        topics.NOTICES,
        topics.WORKINGS,
        topics.INTRADAY,
        topics.INDICATIVE,
        topics.REJECTS,
    )
}
BOARD_ID = "ratefix-board"


def changelog_topic(table: str) -> str:
    """As Faust names it."""
    return f"{BOARD_ID}-{table}-changelog"


def ensure_topics(settings: Settings, wait: float | None = None) -> dict[str, int]:
    """Creates the topics that are missing, and gives the number of partitions of each."""
    admin, existing = connect(settings, wait)
    counts = {t.name: existing.get(t.name) or (settings.partitions if t.partitioned else 1) for t in TOPICS}
    configs = {topic.name: topic.config for topic in TOPICS}
    for service in SERVICES.values():
        counts[topics.state_topic(service.name)] = counts[service.inputs[0]]
        configs[topics.state_topic(service.name)] = _STATE_CONFIG
    for table in BOARD_TABLES.values():
        counts[changelog_topic(table)], configs[changelog_topic(table)] = 1, _STATE_CONFIG
    _check(counts, existing)
    missing = [name for name in counts if not existing.get(name)]
    if not missing or not settings.create_topics:
        return {name: count for name, count in counts.items() if name not in missing}
    size = {"max.message.bytes": str(MAX_MESSAGE_BYTES)}
    requests = [NewTopic(n, counts[n], settings.replication, config=configs[n] | size) for n in missing]
    for name, outcome in admin.create_topics(requests, request_timeout=settings.broker_wait_seconds).items():
        try:
            outcome.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise BrokerUnavailable(f"cannot create {name}: {describe(error)}") from None
    deadline = time.monotonic() + settings.broker_wait_seconds
    while not all((existing := connect(settings, wait)[1]).get(name) for name in counts):
        if time.monotonic() > deadline:
            raise BrokerUnavailable("the topics were created, but the broker does not list them")
        time.sleep(0.1)
    # Another process may have created them first, with its own counts.
    return {name: existing[name] for name in counts}


def partitions_of(topic: str, counts: dict[str, int]) -> int:
    if topic not in counts:
        raise BrokerUnavailable(f"{topic} does not exist or may not be read: run `ratefix topics`")
    return counts[topic]


def _check(counts: dict[str, int], existing: dict[str, int]) -> None:
    needed = counts | {topic.name: 1 for topic in TOPICS if not topic.partitioned}
    for name, count in needed.items():
        if existing.get(name, count) not in (0, count):
            raise RatefixError(f"{name} has {existing[name]} partitions and must have {count}")
