"""Reads a topic's committed records."""

from collections.abc import Iterator, Sequence
from threading import Event

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaException, Message, TopicPartition

from ratefix_services.runtime import clients
from ratefix_services.runtime.layout import partitions_of
from ratefix_services.settings import Settings


def _starts(settings: Settings, names: Sequence[str], offset: int) -> list[TopicPartition]:
    counts = clients.connect(settings)[1]
    return [
        TopicPartition(name, each, offset) for name in names for each in range(partitions_of(name, counts))
    ]


def read_all(settings: Settings, *names: str) -> Iterator[Message]:
    """From the start to the present end."""
    starts = _starts(settings, names, OFFSET_BEGINNING)
    reader = clients.consumer(settings, enable_partition_eof=True, fetch_wait_max_ms=10)
    try:
        yield from clients.read_to_end(reader, starts, settings.broker_wait_seconds)
    except KafkaException as error:
        raise clients.BrokerUnavailable(
            f"cannot read {', '.join(names)}: {clients.describe(error)}"
        ) from None
    finally:
        reader.close()


def follow(
    settings: Settings, names: Sequence[str], stop: Event, new_only: bool = False
) -> Iterator[list[Message]]:
    """Batches of records until `stop` is set. A batch is empty when nothing came."""
    starts = _starts(settings, names, OFFSET_END if new_only else OFFSET_BEGINNING)
    reader = clients.consumer(settings)
    try:
        reader.assign(starts)
        while not stop.is_set():
            messages = reader.consume(1000, 0.05)
            if error := next(filter(None, map(Message.error, messages)), None):
                raise clients.BrokerUnavailable(f"cannot read {', '.join(names)}: {error.str()}")
            yield messages
    finally:
        reader.close()
