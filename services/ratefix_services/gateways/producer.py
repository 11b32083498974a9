"""A producer for gateways: the right topic, key and partition for each record, and no silent loss."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from msgspec import Struct

from ratefix.events.codec import encode
from ratefix.events.inputs import Heartbeat, Stamp
from ratefix_services.files.records import route
from ratefix_services.runtime import clients
from ratefix_services.runtime.layout import ensure_topics, partitions_of
from ratefix_services.settings import Settings, load_settings

# A topic's name on the broker, a key and a value.
_Record = tuple[str, str | bytes | None, bytes | None]
# Records are held until the broker has confirmed them, so the producer waits for that after this many.
_MOST_UNCONFIRMED = 100_000


class GatewayProducer:
    """Sends a gateway's records and heartbeats to the input topics. Use it from one thread.

    A heartbeat promises that all records before it have been sent, so it goes out only once the broker has
    confirmed them. If the broker does not, the next call raises BrokerUnavailable. Every record that failed
    is kept and sent again, so a gateway can catch that error, wait, and repeat the call.

    As a context manager it flushes on the way out. With no settings it reads `RATEFIX_*` variables.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or load_settings()
        self._counts = ensure_topics(self._settings)
        self._failures: list[str] = []
        self._kept: list[_Record] = []
        self._since_flush: list[_Record] = []
        self._is_broken = False
        self._producer = self._new_producer()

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
        self._poll()
        if self._since_flush or self._failures or self._is_broken:
            self.flush()
        name = self._settings.on_broker(topic)
        for partition in range(partitions_of(topic, self._counts)):
            with self._noting_errors():
                clients.produce(self._producer, name, None, raw, partition, on_delivery=self._time_failed)

    def produce(self, topic: str, key: str | None, raw: bytes) -> None:
        """Queues a record as it is. If an earlier one has failed, it raises and does not take this one."""
        self.produce_many(topic, [(key, raw)])

    def produce_many(self, topic: str, records: Iterable[tuple[str | None, bytes]]) -> None:
        """Does as `produce` for several keys and records, and takes either all of them or none."""
        self._poll()
        if self._failures or self._kept or self._is_broken or len(self._since_flush) >= _MOST_UNCONFIRMED:
            self.flush()
        name = self._settings.on_broker(topic)
        for key, raw in records:
            self._since_flush.append((name, key, raw))
            self._queue(name, key, raw)

    def flush(self) -> None:
        """Returns once the broker has every record sent so far, or raises."""
        if self._is_broken:
            self._replace_producer()
        again = self._kept
        self._kept = []
        for record in again:
            self._queue(*record)
        with self._noting_errors():
            self._producer.flush(self._settings.broker_wait_seconds + 1)
        unsent = len(self._producer)
        failures = self._failures
        self._failures = []
        is_confirmed = not (unsent or self._kept or self._is_broken)
        if is_confirmed:
            self._since_flush = []
        if failures or not is_confirmed:
            cause = failures[0] if failures else "no answer"
            count = max(unsent + len(self._kept), 1)
            raise clients.BrokerUnavailable(
                f"{count} records may not have reached Kafka at {self._settings.servers}: {cause}"
            )

    def _new_producer(self) -> Producer:
        return clients.producer(
            self._settings,
            linger_ms=20,
            message_timeout_ms=int(self._settings.broker_wait_seconds * 1000),
            delivery_report_only_error=True,
            on_delivery=self._failed,
        )

    def _replace_producer(self) -> None:
        """After a fatal error a producer sends nothing, and may not say which records it lost."""
        self._producer = self._new_producer()
        self._kept = list(self._since_flush)
        self._failures = []
        self._is_broken = False

    def _poll(self) -> None:
        with self._noting_errors():
            self._producer.poll(0)

    def _queue(self, topic: str, key: str | bytes | None, value: bytes | None) -> None:
        # Every record passes through here, so for speed it does without `_noting_errors`.
        try:
            clients.produce(self._producer, topic, key, value)
        except KafkaException as error:
            self._note(error)
            self._kept.append((topic, key, value))

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            self._note(error)
        except SystemError as error:
            # The client raises a fatal error, and then fails in the delivery reports that come with it.
            if not isinstance(error.__cause__, KafkaException):
                raise
            self._note(error.__cause__)

    def _note(self, error: KafkaException) -> None:
        self._failures.append(clients.describe(error))
        cause: KafkaError = error.args[0]
        if cause.fatal() or cause.code() == KafkaError._FATAL:
            self._is_broken = True

    def _failed(self, error: KafkaError | None, message: Message) -> None:
        if error is not None:
            self._failures.append(error.str())
            self._kept.append((message.topic() or "", message.key(), message.value()))

    def _time_failed(self, error: KafkaError | None, _: Message) -> None:
        """A heartbeat that is lost is not sent again, as the next one says more."""
        if error is not None:
            self._failures.append(error.str())
