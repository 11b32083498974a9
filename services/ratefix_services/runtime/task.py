"""One partition of one service on Kafka: its machine, and the transaction that commits its work.

Each task has a transactional id of its own, so whoever takes a partition over fences the last owner and ends
its open transaction at once. docs/exactly-once.md says what a failure at each step leaves behind.
"""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from confluent_kafka import OFFSET_BEGINNING, KafkaException, Message, TopicPartition

from ratefix.errors import UnknownState
from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.machine.base import Machine, Tally
from ratefix.machine.store import POSITIONS, Store
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.metrics import Meters
from ratefix_services.monitoring.observe import count_commit
from ratefix_services.runtime import clients
from ratefix_services.services import Service, TaskContext
from ratefix_services.settings import Settings

_CALL_SECONDS = 10.0


class Task:
    machine: Machine
    # The next offset to read in each input. It is state, as a group's own offsets expire when it is idle.
    positions: dict[str, int]

    def __init__(self, service: Service, settings: Settings, partition: int, meters: Meters) -> None:
        self.service, self.partition = service, partition
        self.state_topic = topics.state_topic(service.name)
        self.uncommitted = 0
        self._settings, self._meters = settings, meters
        self._producer = clients.producer(
            settings,
            transactional_id=f"ratefix-{service.name}-{partition}",
            transaction_timeout_ms=int(3 * _CALL_SECONDS * 1000),
        )

    def fence(self) -> None:
        """Must come before the state is read, so that nothing can change it afterwards."""
        self._producer.init_transactions(_CALL_SECONDS)

    def restore(self, saved: Mapping[str, bytes], partitions: int) -> None:
        store = Store(saved)
        try:
            self.positions = store.cell(POSITIONS, dict[str, int])
            self.machine = self.service.build(TaskContext(self._settings, store, self.partition, partitions))
        except UnknownState as error:
            where = f"{self.state_topic}[{self.partition}]"
            raise UnknownState(f"{where}: {error}. Run the release that wrote it, or a later one") from None
        self._counted = Tally(self.machine.tally)

    def starts(self) -> list[TopicPartition]:
        return [
            TopicPartition(topic, self.partition, self.positions.get(topic, OFFSET_BEGINNING))
            for topic in self.service.inputs
        ]

    def consume(self, topic: str, messages: Sequence[Message]) -> None:
        def locate(index: int) -> Position:
            return Position(topic, self.partition, messages[index].offset())

        self.machine.consume(list(map(Message.value, messages)), locate)
        self.positions[topic] = (messages[-1].offset() or 0) + 1
        self.uncommitted += len(messages)

    def commit(self, membership: object) -> None:
        """Any error leaves the outcome unknown, and the task must then be dropped and restored."""
        producer, started = self._producer, time.monotonic()
        changes, output = self.machine.checkpoint(), self.machine.take_output()
        offsets = [TopicPartition(topic, self.partition, offset) for topic, offset in self.positions.items()]
        producer.begin_transaction()
        for message in output:
            clients.produce(producer, *message)
        for key, value in changes.items():
            clients.produce(producer, self.state_topic, key, value, self.partition)
        if offsets:
            producer.send_offsets_to_transaction(offsets, membership, _CALL_SECONDS)
        producer.commit_transaction(_CALL_SECONDS)
        self.uncommitted = 0

        self._meters.observe(metrics.COMMIT_TIME, time.monotonic() - started)
        written = sum(len(message.value) for message in output) + sum(
            len(raw or b"") for raw in changes.values()
        )
        self._meters.add(metrics.COMMIT_BYTES, written)
        counted, self._counted = self._counted, Tally(self.machine.tally)
        count_commit(
            self._meters, {key: count - counted[key] for key, count in self._counted.items()}, output
        )

    def abandon(self) -> None:
        """Frees readers from waiting on a transaction that failed. If this fails too, the next owner does."""
        with suppress(KafkaException):
            self._producer.abort_transaction(1)
        self._producer.purge(blocking=False)
