"""Sends blocks of records to Kafka, as they come or as a replay."""

from collections.abc import Callable, Iterable

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.machine.base import Message, rejection
from ratefix_services.files.records import Block, keys_of, route
from ratefix_services.gateways.preflight import Preflight
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.replay.timeline import Batch
from ratefix_services.settings import Settings


class Feeder:
    """Sends input records to their topics, and sends those that cannot be routed to the rejects topic.

    It calls `on_reject` with each reject that it writes.
    """

    def __init__(self, settings: Settings, on_reject: Callable[[Message], None]) -> None:
        self._on_reject = on_reject
        self.producer = GatewayProducer(settings)
        self.sent = 0
        self.rejected = 0

    def refuse(self, position: Position, raw: bytes, error: BadRecord) -> None:
        message = rejection("feed", position, raw, error)
        self.producer.produce(*message)
        self.rejected += 1
        self._on_reject(message)

    def send(self, blocks: Iterable[Block], preflight: Preflight | None = None) -> None:
        """Sends records in the order in which they were read, for a live system."""
        for block in blocks:
            for line, raw in zip(block.lines, block.records, strict=True):
                try:
                    if preflight:
                        preflight.check(route(raw)[0], raw)
                    self.producer.send(raw)
                    self.sent += 1
                except BadRecord as error:
                    if raw.strip():
                        self.refuse(Position(file=block.file, line=line), raw, error)

    def send_batch(self, batch: Batch) -> None:
        """Sends one batch of a replay."""
        is_keyed = not batch.to_all_partitions and batch.topic != topics.RATES
        keys = keys_of(batch.records) if is_keyed else None
        if keys:
            self.producer.produce_many(batch.topic, zip(keys, batch.records, strict=True))
            return
        for index, raw in enumerate(batch.records):
            if batch.to_all_partitions:
                self.producer.broadcast(batch.topic, raw)
            elif batch.topic == topics.RATES:
                self.producer.produce(batch.topic, None, raw)
            else:
                try:
                    self.producer.produce(batch.topic, route(raw)[1], raw)
                except BadRecord as error:
                    self.refuse(batch.locate(index), raw, error)
