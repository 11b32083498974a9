"""A producer for gateways: the right topic, key and partition for each record, and no silent loss."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from confluent_kafka import KafkaError, Message
from msgspec import Struct

from ratefix.events.codec import encode
from ratefix.events.inputs import Heartbeat, Stamp
from ratefix_services.files.records import route
from ratefix_services.runtime import clients
from ratefix_services.runtime.layout import ensure_topics, partitions_of
from ratefix_services.settings import Settings, load_settings


class GatewayProducer:
    """Sends a gateway's records and heartbeats to the input topics. Use it from one thread.

    A heartbeat promises that all records before it have been sent, so it goes out only once the broker has
    confirmed them. If the broker does not, the next call raises BrokerUnavailable. The records that timed out
    are kept and sent again, so a gateway can catch that error, wait, and repeat the call.

    As a context manager it flushes on the way out. With no settings it reads `RATEFIX_*` variables.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings = settings or load_settings()
        self._counts = ensure_topics(settings)
        self._failures: list[str] = []
        self._timed_out: list[tuple[str, bytes | None, bytes | None, int | None]] = []
        self._unconfirmed = False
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
        """Queues a record that moves time for every partition, once all earlier records are confirmed."""
        self._producer.poll(0)
        if self._unconfirmed or self._failures:
            self.flush()
        for partition in range(partitions_of(topic, self._counts)):
            clients.produce(
                self._producer,
                self._settings.on_broker(topic),
                None,
                raw,
                partition,
                on_delivery=self._time_failed,
            )

    def produce(self, topic: str, key: str | None, raw: bytes) -> None:
        """Queues a record as it is. If an earlier one has failed, it raises and does not take this one."""
        self.produce_many(topic, [(key, raw)])

    def produce_many(self, topic: str, records: Iterable[tuple[str | None, bytes]]) -> None:
        """Does as `produce` for several keys and records, and takes either all of them or none."""
        self._producer.poll(0)
        if self._failures or self._timed_out:
            self.flush()
        self._unconfirmed = True
        name = self._settings.on_broker(topic)
        for key, raw in records:
            clients.produce(self._producer, name, key, raw)

    def flush(self) -> None:
        """Returns once the broker has every record sent so far, or raises."""
        again = self._timed_out
        self._timed_out = []
        for topic, key, value, partition in again:
            clients.produce(self._producer, topic, key, value, -1 if partition is None else partition)
        unsent = self._producer.flush(self._settings.broker_wait_seconds + 1)
        failures = self._failures
        self._failures = []
        self._unconfirmed = bool(unsent or self._timed_out)
        if unsent or failures:
            cause = failures[0] if failures else "no answer"
            lost = f"{unsent + len(failures)} records may not have reached Kafka at {self._settings.servers}"
            raise clients.BrokerUnavailable(f"{lost}: {cause}")

    def _failed(self, error: KafkaError | None, message: Message) -> None:
        self._time_failed(error, message)
        if error is not None and error.code() == KafkaError._MSG_TIMED_OUT:
            self._timed_out.append(
                (message.topic() or "", message.key(), message.value(), message.partition())
            )

    def _time_failed(self, error: KafkaError | None, _: Message) -> None:
        """A heartbeat that is lost is not sent again, as the next one says more."""
        if error is not None:
            self._failures.append(error.str())
