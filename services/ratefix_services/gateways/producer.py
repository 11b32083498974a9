"""A producer for gateways: the right topic, key and partition for each record, and no silent loss."""

from collections.abc import Mapping
from typing import Any, Self

from confluent_kafka import KafkaError, Message
from msgspec import Struct

from ratefix.events.codec import encode
from ratefix.events.inputs import Heartbeat, Stamp
from ratefix_services.gateways.records import route
from ratefix_services.runtime import clients
from ratefix_services.runtime.layout import ensure_topics, partitions_of
from ratefix_services.settings import Settings, load_settings


class GatewayProducer:
    """Sends input records to Kafka. Given no settings, it reads the `RATEFIX_*` variables.

    As a context manager, it flushes when the block ends without an error.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings = settings or load_settings()
        self._counts = ensure_topics(settings)
        self._failures: list[str] = []
        self._producer = clients.producer(
            settings,
            linger_ms=20,
            message_timeout_ms=int(settings.broker_wait_seconds * 1000),
            delivery_report_only_error=True,
            on_delivery=self._failed,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.flush()

    def send(self, record: Mapping[str, Any] | Struct | bytes) -> None:
        """Queues one input record. Raises BadRecord if it is of no known type."""
        raw = record if isinstance(record, bytes) else encode(record)
        topic, key = route(raw)
        if key is None:
            self.broadcast(topic, raw)
        else:
            self.produce(topic, key, raw)

    def heartbeat(self, source: str, ts: Stamp) -> None:
        """Promises every partition that `source` has sent all its records stamped before `ts`."""
        self.send(Heartbeat(ts, source))

    def broadcast(self, topic: str, raw: bytes) -> None:
        for partition in range(partitions_of(topic, self._counts)):
            clients.produce(self._producer, topic, None, raw, partition)

    def produce(self, topic: str, key: str | None, raw: bytes) -> None:
        clients.produce(self._producer, topic, key, raw)
        if self._failures:
            self.flush()

    def flush(self) -> None:
        """Waits until the broker has every record sent so far, or else raises BrokerUnavailable."""
        unsent = self._producer.flush(self._settings.broker_wait_seconds + 1)
        failures, self._failures = self._failures, []
        if unsent or failures:
            cause = failures[0] if failures else "no answer"
            lost = f"{unsent + len(failures)} records may not have reached Kafka at {self._settings.servers}"
            raise clients.BrokerUnavailable(f"{lost}: {cause}")

    def _failed(self, error: KafkaError | None, _: Message) -> None:
        if error is not None:
            self._failures.append(error.str())
