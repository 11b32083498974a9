"""One partition of one service on Kafka: its machine, and the transaction that commits its work.

Each task has a transactional id of its own, so whoever takes a partition over fences the last owner and ends
its open transaction at once. docs/exactly-once.md says what a failure at each step leaves behind.
"""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from confluent_kafka import OFFSET_BEGINNING, KafkaException, Message, TopicPartition

from ratefix.errors import RatefixError, UnknownState, quoted
from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.machine.base import Machine, Tally
from ratefix.machine.store import POSITIONS, Store
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.metrics import Meters
from ratefix_services.monitoring.observe import count_commit
from ratefix_services.runtime import clients
from ratefix_services.runtime.inventory import Inventory
from ratefix_services.services import Service, TaskContext
from ratefix_services.settings import Settings

_CALL_SECONDS = 10.0


class Task:
    machine: Machine
    # The next offset to read in each input. It is state, as a group's own offsets expire when it is idle.
    positions: dict[str, int]

    def __init__(self, service: Service, settings: Settings, partition: int, meters: Meters) -> None:
        self.service = service
        self.partition = partition
        self.state_topic = topics.state_topic(service.name)
        self.uncommitted = 0
        self._settings = settings
        self._meters = meters
        self._producer = clients.producer(
            settings,
            transactional_id=settings.on_broker(f"ratefix-{service.name}-{partition}"),
            transaction_timeout_ms=int(3 * _CALL_SECONDS * 1000),
        )

    def fence(self) -> None:
        """Must come before the state is read, so that nothing can change it afterwards."""
        self._producer.init_transactions(_CALL_SECONDS)

    def restore(self, saved: Mapping[str, bytes], partitions: int) -> None:
        store = Store(saved)
        try:
            self._inventory = Inventory(saved, f"{self.state_topic}[{self.partition}]")
            self.positions = store.cell(POSITIONS, dict[str, int])
            self.machine = self.service.build(TaskContext(self._settings, store, self.partition, partitions))
        except UnknownState as error:
            where = f"{self.state_topic}[{self.partition}]"
            raise UnknownState(f"{where}: {error}. Run the release that wrote it, or a later one") from None
        self._counted = Tally(self.machine.tally)

    def starts(self) -> list[TopicPartition]:
        return [
            TopicPartition(
                self._settings.on_broker(topic), self.partition, self.positions.get(topic, OFFSET_BEGINNING)
            )
            for topic in self.service.inputs
        ]

    def consume(self, topic: str, messages: Sequence[Message]) -> None:
        def locate(index: int) -> Position:
            return clients.position_of(topic, messages[index])

        self.machine.consume(list(map(Message.value, messages)), locate)
        self.positions[topic] = (messages[-1].offset() or 0) + 1
        self.uncommitted += len(messages)

    def skip_to(self, topic: str, offset: int) -> None:
        """Moves on past offsets that hold no record for us, such as transaction markers.

        Retention deletes those too, and a position that was left before them would look like lost input.
        """
        if offset > self.positions.get(topic, 0):
            self.positions[topic] = offset
            self.uncommitted += 1

    def commit(self, membership: object) -> None:
        """Any error leaves the outcome unknown, and the task must then be dropped and restored."""
        producer = self._producer
        started = time.monotonic()
        changes = self.machine.checkpoint()
        output = self.machine.take_output()
        changes |= self._inventory.update(changes)
        named = self._settings.on_broker
        offsets = [
            TopicPartition(named(topic), self.partition, offset) for topic, offset in self.positions.items()
        ]
        producer.begin_transaction()
        for message in output:
            self._write(named(message.topic), message.key, message.value)
        for key, value in changes.items():
            self._write(named(self.state_topic), key, value, self.partition)
        if offsets:
            producer.send_offsets_to_transaction(offsets, membership, _CALL_SECONDS)
        producer.commit_transaction(_CALL_SECONDS)
        self.uncommitted = 0

        self._meters.observe(metrics.COMMIT_TIME, time.monotonic() - started)
        output_bytes = sum(len(message.value) for message in output)
        state_bytes = sum(len(value) for value in changes.values() if value)
        self._meters.add(metrics.COMMIT_BYTES, output_bytes + state_bytes)
        tally = Tally(self.machine.tally)
        outcomes = {outcome: count - self._counted[outcome] for outcome, count in tally.items()}
        self._counted = tally
        count_commit(self._meters, outcomes, output)

    def _write(self, topic: str, key: str, value: bytes | None, partition: int = -1) -> None:
        if value and len(value) > clients.MAX_MESSAGE_BYTES - 1024:
            # Every record is bounded well below this. To try again would only loop, and hide the cause.
            raise RatefixError(
                f"the record {quoted(key)} for {topic} has {len(value):,} bytes, which is too many"
            )
        clients.produce(self._producer, topic, key, value, partition)

    def abandon(self) -> None:
        """Frees readers from waiting on a transaction that failed. If this fails too, the next owner does."""
        with suppress(KafkaException):
            self._producer.abort_transaction(1)
        self._producer.purge(blocking=False)
