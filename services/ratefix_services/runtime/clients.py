"""Kafka clients. Every one is made here, so that each gets the connection settings."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from ratefix.errors import RatefixError
from ratefix.events.outputs import Position
from ratefix_services.settings import BadSettings, Settings

log = logging.getLogger("ratefix.kafka")

MAX_MESSAGE_BYTES = 8 * 1024 * 1024
_REFUSALS = (KafkaError._AUTHENTICATION, KafkaError._SSL, KafkaError.SASL_AUTHENTICATION_FAILED)
_NO_LEADER = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_PARTITION,
)


class BrokerUnavailable(RatefixError):
    """Kafka cannot be reached or used just now."""


def _dotted(options: Mapping[str, Any]) -> dict[str, Any]:
    """Turns underscores in option names into librdkafka's dots. Callbacks and `log_level` keep theirs."""
    dotted = {name if callable(value) else name.replace("_", "."): value for name, value in options.items()}
    if "log.level" in dotted:
        dotted["log_level"] = dotted.pop("log.level")
    return dotted


def connection(settings: Settings) -> dict[str, Any]:
    """The configuration that all clients share.

    The user's settings under `kafka` are passed to librdkafka, and may be written with underscores for dots.
    """
    return {
        "bootstrap.servers": settings.servers,
        "client.id": "ratefix",
        "socket.nagle.disable": True,
        "reconnect.backoff.max.ms": 1000,
        "retry.backoff.ms": 20,
        "enable.metrics.push": False,
        # librdkafka would log every failed attempt of every client. We report each failure once ourselves.
        "log_level": 0,
        **_dotted(settings.kafka),
    }


def _client(kind: Any, config: dict[str, Any]) -> Any:
    try:
        return kind(config)
    except KafkaException as error:
        raise BadSettings(f"bad Kafka setting: {describe(error)}") from None


def producer(settings: Settings, **extra: Any) -> Producer:
    config = {
        "compression.type": "lz4",
        "linger.ms": 5,
        "message.max.bytes": MAX_MESSAGE_BYTES,
        **connection(settings),
        "enable.idempotence": True,
        "partitioner": "murmur2_random",
        **_dotted(extra),
    }
    made: Producer = _client(Producer, config)
    return made


def consumer(settings: Settings, group: str = "ratefix-reader", **extra: Any) -> Consumer:
    """Makes a consumer that reads committed records only, and never commits offsets by itself."""
    config = {
        "fetch.wait.max.ms": 50,
        "fetch.queue.backoff.ms": 10,
        "queued.max.messages.kbytes": 16 * 1024,
        **connection(settings),
        # A worker needs the same partition of each of its topics, and chooses its own session's length.
        "group.protocol": "classic",
        "group.id": settings.on_broker(group),
        "isolation.level": "read_committed",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.offset.reset": "earliest",
        **_dotted(extra),
    }
    made: Consumer = _client(Consumer, config)
    return made


def connect(settings: Settings, wait: float | None = None) -> tuple[AdminClient, dict[str, int]]:
    """An admin client that has reached a broker, and the number of partitions of each topic.

    `wait` cuts short the wait for a broker that is down. One that is only slow gets `broker_wait_seconds`.
    """
    errors: list[KafkaError] = []
    admin: AdminClient = _client(AdminClient, {**connection(settings), "error_cb": errors.append})
    started = time.monotonic()
    timeout = 1.0
    while True:
        try:
            found = admin.list_topics(timeout=timeout).topics
            ours = (name for name in found if name.startswith(settings.topic_prefix))
            return admin, {settings.plain_name(name): len(found[name].partitions) for name in ours}
        except KafkaException as error:
            admin.poll(0)
            for reported in errors:
                if reported.code() in _REFUSALS:
                    raise BrokerUnavailable(
                        f"Kafka at {settings.servers} refused us: {reported.str()}"
                    ) from None
            is_down = any(other.code() != KafkaError._TIMED_OUT for other in errors)
            patience = wait if is_down and wait is not None else settings.broker_wait_seconds
            left = started + patience - time.monotonic()
            if not is_down:
                timeout = min(2 * timeout, max(left, 1))
            if left <= 0:
                specific = [other for other in errors if other.code() != KafkaError._ALL_BROKERS_DOWN]
                cause = specific[0].str() if specific else describe(error)
                raise BrokerUnavailable(f"cannot reach Kafka at {settings.servers}: {cause}") from None


def describe(error: Exception) -> str:
    cause = error.args[0] if error.args else error
    return cause.str() if isinstance(cause, KafkaError) else str(error)


def produce(
    sender: Producer,
    topic: str,
    key: str | bytes | None,
    value: bytes | None,
    partition: int = -1,
    **options: Any,
) -> None:
    """Queues a message. If the producer's queue is full, it waits for room."""
    while True:
        try:
            sender.produce(topic, value, key, partition, **options)
        except BufferError:
            sender.poll(0.05)
        else:
            return


def position_of(topic: str, message: Message) -> Position:
    """`topic` is the plain name of the message's topic."""
    milliseconds = message.timestamp()[1]
    appended_at = milliseconds * 10**6 if milliseconds > 0 else None
    return Position(topic, message.partition(), message.offset(), appended_at=appended_at)


def first_error(messages: Sequence[Message]) -> KafkaError | None:
    # Every tick passes through here, so the loop is left to `map` and `filter` for speed.
    return next(filter(None, map(Message.error, messages)), None)


def assign(reader: Consumer, starts: Sequence[TopicPartition]) -> None:
    """Assigns partitions to a consumer, after fetching their topics' metadata."""
    # Asked to read a partition whose leader it does not know yet, the client waits half a second to retry.
    for topic in {start.topic for start in starts}:
        reader.list_topics(topic, timeout=10)
    reader.assign(list(starts))


def watermarks(reader: Consumer, partition: TopicPartition, patience: float) -> tuple[int, int]:
    """A partition's first offset and its end. It waits for a leader, which a new topic lacks for a moment."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return reader.get_watermark_offsets(partition, patience)
        except KafkaException as error:
            if error.args[0].code() not in _NO_LEADER or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def read_to_end(
    reader: Consumer,
    starts: Sequence[TopicPartition],
    patience: float,
) -> Iterator[Message]:
    """Yields the committed records of these partitions, from `starts` to the end of each.

    `reader` must have `enable.partition.eof` set. Raises BrokerUnavailable if nothing arrives for `patience`
    seconds.
    """
    assign(reader, starts)
    unfinished = {(start.topic, start.partition) for start in starts}
    deadline = time.monotonic() + patience
    while unfinished:
        messages = reader.consume(2000, 0.02)
        if messages:
            deadline = time.monotonic() + patience
        elif time.monotonic() > deadline:
            raise BrokerUnavailable(f"no answer from Kafka while reading {min(unfinished)[0]}")
        for message in messages:
            error = message.error()
            if error is None:
                yield message
            elif error.code() == KafkaError._PARTITION_EOF:
                unfinished.discard((message.topic() or "", message.partition() or 0))
            else:
                raise KafkaException(error)
