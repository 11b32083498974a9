"""Checks the settings of topics that already exist, as a wrong one loses records in silence."""

import logging
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType  # type: ignore[attr-defined]

from ratefix_services.runtime.clients import BrokerUnavailable, connect, describe
from ratefix_services.runtime.layout import replicas_wanted, topic_configs
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.topics")

_RETENTION = ("retention.ms", "retention.bytes")


class Flaw(NamedTuple):
    """A topic's setting that is not what it should be. A service does not start on a `fatal` one."""

    topic: str
    key: str
    found: str
    wanted: str
    consequence: str
    fatal: bool = False

    def __str__(self) -> str:
        return f"{self.topic} has {self.key}={self.found} where it needs {self.wanted}, so {self.consequence}"


def find_flaws(settings: Settings, names: Collection[str]) -> list[Flaw]:
    """Raises KafkaException, as where the user may not read the topics' settings."""
    admin = connect(settings)[0]
    wanted = topic_configs(settings)
    resources = [ConfigResource(ResourceType.TOPIC, settings.on_broker(name)) for name in names]
    flaws: list[Flaw] = []
    outcomes = admin.describe_configs(resources, request_timeout=settings.broker_wait_seconds)
    for resource, outcome in outcomes.items():
        found = {key: str(entry.value) for key, entry in outcome.result().items()}
        flaws += _flaws(resource.name, found, wanted[settings.plain_name(resource.name)])
    return flaws + list(_too_few_replicas(settings, admin, names))


def _flaws(topic: str, found: Mapping[str, str], wanted: Mapping[str, str]) -> Iterator[Flaw]:
    policy = found.get("cleanup.policy", "delete")
    is_state = ".state." in topic
    expires = "delete" in policy and any(found.get(key, "-1") != "-1" for key in _RETENTION)
    if expires and (is_state or wanted.get("cleanup.policy") == "compact"):
        consequence = "Kafka deletes records that are still in use"
        yield Flaw(topic, "cleanup.policy", policy, "compact", consequence, is_state)
    elif "compact" in policy and wanted.get("cleanup.policy") == "delete":
        yield Flaw(
            topic, "cleanup.policy", policy, "delete", "Kafka keeps only the last record of each key", True
        )
    for key, needed in wanted.items():
        value = found.get(key, needed)
        if key in _RETENTION and _keeps_less(value, needed):
            yield Flaw(topic, key, value, needed, "records are deleted early")
        elif key == "message.timestamp.type" and value != needed:
            yield Flaw(topic, key, value, needed, "a wrong clock is checked only against its own host")
        elif key == "max.message.bytes" and int(value) < int(needed):
            yield Flaw(topic, key, value, needed, "a large record can stop its service")


def _keeps_less(found: str, wanted: str) -> bool:
    """Compares two limits of retention, where -1 is no limit."""
    if found == "-1":
        return False
    return int(wanted) < 0 or int(found) < int(wanted)


def _too_few_replicas(settings: Settings, admin: AdminClient, names: Collection[str]) -> Iterator[Flaw]:
    wanted = replicas_wanted(settings, admin)
    listed = admin.list_topics(timeout=settings.broker_wait_seconds).topics
    for topic in map(settings.on_broker, names):
        partitions = listed[topic].partitions.values()
        fewest = min((len(partition.replicas) for partition in partitions), default=wanted)
        if fewest < wanted:
            yield Flaw(topic, "replicas", str(fewest), str(wanted), "the loss of a broker can lose records")


def check_topics(settings: Settings, names: Collection[str]) -> None:
    """Logs each flaw. A fatal one raises BrokerUnavailable, so a service waits until it is mended."""
    try:
        flaws = find_flaws(settings, names)
    except KafkaException as error:
        if error.args[0].code() != KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise
        log.warning("the topics' settings are not checked: %s", describe(error))
        return
    for flaw in flaws:
        if flaw.fatal:
            raise BrokerUnavailable(f"{flaw}: run `ratefix topics --mend`")
        log.warning("%s", flaw)


def mend(settings: Settings, flaws: Collection[Flaw]) -> list[Flaw]:
    """Sets what can be set, and gives the rest. More replicas need Kafka's own tool for reassignment."""
    admin = connect(settings)[0]
    rest = []
    for flaw in flaws:
        if flaw.key == "replicas":
            rest.append(flaw)
            continue
        entry = ConfigEntry(flaw.key, flaw.wanted, incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource(ResourceType.TOPIC, flaw.topic, incremental_configs=[entry])
        admin.incremental_alter_configs([resource])[resource].result()
    return rest
