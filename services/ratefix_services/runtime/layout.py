"""The topics, with their partitions and retention, and their creation."""

import time
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from ratefix.errors import RatefixError, quoted
from ratefix.events import topics
from ratefix_services.runtime.clients import MAX_MESSAGE_BYTES, BrokerUnavailable, connect, describe
from ratefix_services.services import SERVICES
from ratefix_services.settings import BadSettings, Settings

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

    A `compacted` topic keeps only the last record of each key. On one that `takes_clock` records, the broker
    stamps each with its own time, against which the clock's is checked.
    """

    name: str
    retention_days: int | None
    partitioned: bool = False
    compacted: bool = False
    takes_clock: bool = False

    @property
    def config(self) -> dict[str, str]:
        stamps = {"message.timestamp.type": "LogAppendTime"} if self.takes_clock else {}
        if self.compacted:
            return _STATE_CONFIG | stamps
        retention = -1 if self.retention_days is None else self.retention_days * _DAY_MS
        return {"cleanup.policy": "delete", "retention.ms": str(retention), "retention.bytes": "-1"} | stamps


TOPICS = (
    Topic(topics.TICKS, 35, partitioned=True, takes_clock=True),
    Topic(topics.REPO_TRADES, 35, partitioned=True, takes_clock=True),
    Topic(topics.RATES, 35, takes_clock=True),
    Topic(topics.COMMANDS, 365),
    Topic(topics.JOURNAL, None, takes_clock=True),
    Topic(topics.FIXINGS, None),
    Topic(topics.NOTICES, None),
    Topic(topics.WORKINGS, None),
    Topic(topics.SETTINGS, None),
    Topic(topics.STATUS, None, compacted=True, takes_clock=True),
    Topic(topics.INTRADAY, 2),
    Topic(topics.INDICATIVE, 2),
    Topic(topics.REJECTS, 365),
)


# Each topic that the board reads, and the name of its view of it.
BOARD_TABLES = {
    topic: topic.removeprefix("ratefix.")
    for topic in (
        topics.FIXINGS,
        topics.NOTICES,
        topics.WORKINGS,
        topics.INTRADAY,
        topics.INDICATIVE,
        topics.REJECTS,
        topics.STATUS,
    )
}
BOARD_ID = "ratefix-board"


def changelog_topic(table: str) -> str:
    """As Faust names it."""
    return f"{BOARD_ID}-{table}-changelog"


def topic_configs(settings: Settings) -> dict[str, dict[str, str]]:
    """Each topic's Kafka settings, with the user's `topic_settings` applied.

    An empty value drops a setting.
    """
    configs = {topic.name: topic.config for topic in TOPICS}
    configs |= {topics.state_topic(service): _STATE_CONFIG for service in SERVICES}
    tables = {name: table for name, table in settings.topic_settings.items() if isinstance(table, dict)}
    if unknown := tables.keys() - {"state", *(name.removeprefix("ratefix.") for name in configs)}:
        raise BadSettings(f"topic_settings has a table for {quoted(min(unknown))}, which is no topic")
    for name, config in configs.items():
        short = name.removeprefix("ratefix.")
        given = {key: value for key, value in settings.topic_settings.items() if key not in tables}
        # The table `state` is for every state topic, and one such as `state.repo` overrides it.
        given |= tables.get(short.partition(".")[0], {})
        given |= tables.get(short, {})
        changes = {
            key.replace("_", "."): str(value).lower() if isinstance(value, bool) else str(value)
            for key, value in given.items()
        }
        merged = config | {"max.message.bytes": str(MAX_MESSAGE_BYTES)} | changes
        configs[name] = {key: value for key, value in merged.items() if value}
    return configs


def replicas_wanted(settings: Settings, admin: AdminClient) -> int:
    """Three, or as many as the cluster has brokers if that is fewer. -1 leaves it to the broker."""
    if settings.replication is not None:
        return settings.replication
    return min(len(admin.list_topics(timeout=settings.broker_wait_seconds).brokers), 3)


def ensure_topics(settings: Settings, wait: float | None = None) -> dict[str, int]:
    """Creates the topics that are missing, and gives the number of partitions of each, by its plain name."""
    admin, existing = connect(settings, wait)
    counts = {}
    for topic in TOPICS:
        wanted = settings.partitions if topic.partitioned else 1
        counts[topic.name] = existing.get(topic.name) or wanted
    counts |= {topics.state_topic(service.name): counts[service.inputs[0]] for service in SERVICES.values()}
    _check(counts, existing)
    missing = [name for name in counts if not existing.get(name)]
    if not missing or not settings.create_topics:
        return {name: count for name, count in counts.items() if name not in missing}
    _create(settings, admin, {name: counts[name] for name in missing})
    deadline = time.monotonic() + settings.broker_wait_seconds
    while True:
        existing = connect(settings, wait)[1]
        if all(existing.get(name) for name in counts):
            # Another process may have created them first, with its own counts.
            return {name: existing[name] for name in counts}
        if time.monotonic() > deadline:
            raise BrokerUnavailable("the topics were created, but the broker does not list them")
        time.sleep(0.1)


def _create(settings: Settings, admin: AdminClient, counts: dict[str, int]) -> None:
    configs = topic_configs(settings)
    replicas = replicas_wanted(settings, admin)
    in_sync = {}
    # With two of three in sync, one broker can be lost with no loss of a record and no pause.
    if replicas >= 3 and not _drops(settings, "min.insync.replicas"):
        in_sync["min.insync.replicas"] = "2"
    requests = [
        NewTopic(settings.on_broker(name), count, replicas, config=in_sync | configs[name])
        for name, count in counts.items()
    ]
    for name, outcome in admin.create_topics(requests, request_timeout=settings.broker_wait_seconds).items():
        try:
            outcome.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                refused = error.args[0].code() in (KafkaError.INVALID_CONFIG, KafkaError.POLICY_VIOLATION)
                hint = "; topic_settings can change or drop a setting" if refused else ""
                raise BrokerUnavailable(f"cannot create {name}: {describe(error)}{hint}") from None


def partitions_of(topic: str, counts: dict[str, int]) -> int:
    if topic not in counts:
        raise BrokerUnavailable(
            f"{topic} does not exist or may not be read: check topic_prefix, or run `ratefix topics`"
        )
    return counts[topic]


def _drops(settings: Settings, key: str) -> bool:
    return "" in (settings.topic_settings.get(key), settings.topic_settings.get(key.replace(".", "_")))


def _check(counts: dict[str, int], existing: dict[str, int]) -> None:
    needed = counts | {topic.name: 1 for topic in TOPICS if not topic.partitioned}
    for name, count in needed.items():
        if existing.get(name, count) not in (0, count):
            raise RatefixError(f"{name} has {existing[name]} partitions and must have {count}")
