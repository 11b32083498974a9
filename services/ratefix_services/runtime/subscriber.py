"""Reads a topic's committed records."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import takewhile
from threading import Event
from typing import NamedTuple

from confluent_kafka import OFFSET_BEGINNING, KafkaException, Message, TopicPartition

from ratefix_services.runtime import clients
from ratefix_services.runtime.layout import partitions_of
from ratefix_services.settings import Settings


class Extent(NamedTuple):
    """The offsets that a partition holds: from `start` up to `end`."""

    topic: str
    partition: int
    start: int
    end: int


@contextmanager
def reading(*names: str) -> Iterator[None]:
    """Turns a Kafka error inside the block into BrokerUnavailable, with the topics' names in the message."""
    try:
        yield
    except KafkaException as error:
        raise clients.BrokerUnavailable(
            f"cannot read {', '.join(names)}: {clients.describe(error)}"
        ) from None


def _beginnings(settings: Settings, names: Sequence[str]) -> list[TopicPartition]:
    counts = clients.connect(settings)[1]
    return [
        TopicPartition(settings.on_broker(name), partition, OFFSET_BEGINNING)
        for name in names
        for partition in range(partitions_of(name, counts))
    ]


def extents(settings: Settings, *names: str) -> list[Extent]:
    """The offsets that each partition of these topics holds.

    The topics are queried one after another in the order given, so the result is not a snapshot of one
    moment.
    """
    with reading(*names), closing(clients.consumer(settings)) as reader:
        return [
            Extent(
                settings.plain_name(start.topic),
                start.partition,
                *clients.watermarks(reader, start, settings.broker_wait_seconds),
            )
            for start in _beginnings(settings, names)
        ]


def read_all(settings: Settings, *names: str) -> Iterator[Message]:
    """Yields every committed record of these topics, from the start to the present end."""
    starts = _beginnings(settings, names)
    reader = clients.consumer(settings, enable_partition_eof=True, fetch_wait_max_ms=10)
    with reading(*names), closing(reader):
        yield from clients.read_to_end(reader, starts, settings.broker_wait_seconds)


def read_backwards(settings: Settings, topic: str, chunk: int = 2000) -> Iterator[Message]:
    """The committed records of a topic's first partition, newest first."""
    extent = extents(settings, topic)[0]
    reader = clients.consumer(settings, enable_partition_eof=True, fetch_wait_max_ms=10)
    with reading(topic), closing(reader):
        for end in range(extent.end, extent.start, -chunk):
            start = TopicPartition(settings.on_broker(topic), 0, max(end - chunk, extent.start))
            found = clients.read_to_end(reader, [start], settings.broker_wait_seconds)
            yield from reversed(list(takewhile(partial(_is_before, end), found)))


def _is_before(offset: int, message: Message) -> bool:
    return (message.offset() or 0) < offset


def follow(
    settings: Settings, names: Sequence[str], stop: Event, after: Sequence[Extent] = ()
) -> Iterator[list[Message]]:
    """Yields batches of records until `stop` is set. A batch may be empty.

    It begins at the end of each extent in `after` or, with no extents, at the start of the topics.
    """
    if after:
        starts = [
            TopicPartition(settings.on_broker(extent.topic), extent.partition, extent.end) for extent in after
        ]
    else:
        starts = _beginnings(settings, names)
    with reading(*names), closing(clients.consumer(settings)) as reader:
        clients.assign(reader, starts)
        while not stop.is_set():
            messages = reader.consume(1000, 0.05)
            if error := clients.first_error(messages):
                raise KafkaException(error)
            yield messages
