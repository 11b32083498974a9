"""Runs a service's tasks on Kafka, and starts again from what is committed whenever anything goes wrong."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import groupby
from threading import Event, Lock, Thread

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.health import Health
from ratefix_services.monitoring.observe import OF_THE_PARTITIONS, gauge_machines
from ratefix_services.runtime import clients
from ratefix_services.runtime.clients import BrokerUnavailable
from ratefix_services.runtime.inventory import StateBehind
from ratefix_services.runtime.layout import ensure_topics, partitions_of
from ratefix_services.runtime.releases import client_id_with_version
from ratefix_services.runtime.task import Task
from ratefix_services.runtime.topic_audit import check_topics
from ratefix_services.services import Service
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.worker")

_POLL_SECONDS = 0.05
_RETRY_SECONDS = 1.0
_CLOSE_SECONDS = 5.0
# By then the broker has aborted the transaction.
_COMMIT_SECONDS = 30.0
_GAUGE_SECONDS = 1.0
_MAX_OUTBOX = 5000


def run_service(service: Service, settings: Settings, stop: Event, health: Health) -> None:
    while not stop.is_set():
        try:
            counts = ensure_topics(settings, wait=2)
            partitions_of(topics.state_topic(service.name), counts)
            check_topics(settings, [*service.inputs, topics.state_topic(service.name)])
            with Session(service, settings, partitions_of(service.inputs[0], counts), health) as session:
                session.run(stop)
        except (KafkaException, BrokerUnavailable) as error:
            health.failed(clients.describe(error))
            stop.wait(_RETRY_SECONDS)


class Session:
    """One set of Kafka clients.

    The group member only learns which partitions are ours. Another consumer reads them, from the offsets in
    their state, so no record that was fetched before a rebalance can reach a machine restored after it.
    """

    def __init__(self, service: Service, settings: Settings, partitions: int, health: Health) -> None:
        self._health = health
        self._meters = health.meters
        self._errors: list[KafkaError] = []
        self._gauged_at = 0.0
        self._service = service
        self._settings = settings
        self._partitions = partitions
        self._tasks: dict[int, Task] = {}
        self._reader: Consumer | None = None
        self._assigned: list[int] | None = None
        self._revocations = 0
        self._closed = False
        self._pool = ThreadPoolExecutor(8)
        self._committing = Lock()
        self._committed_at = time.monotonic()
        session_ms = int(settings.session_seconds * 1000)
        self._member = clients.consumer(
            settings,
            f"ratefix-{service.name}",
            client_id=client_id_with_version(settings),
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            partition_assignment_strategy="range",
            error_cb=self._errors.append,
        )

    def __enter__(self) -> "Session":
        inputs = [self._settings.on_broker(topic) for topic in self._service.inputs]
        self._member.subscribe(inputs, self._on_assign, self._on_revoke, self._on_revoke)
        return self

    def __exit__(self, *_: object) -> None:
        self._clear_meters()
        self._closed = True
        _finishes(self._close, _CLOSE_SECONDS)

    def _close(self) -> None:
        # A commit that was given up on can block for minutes. Our member must not keep its partitions from
        # the next session for so long, but the tasks' clients are still in use.
        is_stuck = self._committing.locked()
        if is_stuck:
            self._member.close()
        with self._committing:
            self._drop_tasks()
            if not is_stuck:
                self._member.close()
            self._pool.shutdown()

    def run(self, stop: Event) -> None:
        while not stop.is_set():
            self._health.turn()
            self._poll_group(0 if self._reader else _POLL_SECONDS)
            if self._assigned is not None:
                partitions = self._assigned
                self._assigned = None
                self._start_tasks(partitions, stop)
            if self._reader:
                self._step(self._reader)
        self._commit()

    def _poll_group(self, seconds: float) -> None:
        event = self._member.poll(seconds)
        if event and (error := event.error()):
            raise KafkaException(error)
        if any(error.code() == KafkaError._ALL_BROKERS_DOWN for error in self._errors):
            # The clients would wait in silence. This raises if no broker is back.
            clients.connect(self._settings, wait=1)
        self._errors.clear()

    def _on_assign(self, member: Consumer, assigned: list[TopicPartition]) -> None:
        member.assign(assigned)
        member.pause(assigned)
        self._assigned = sorted({place.partition for place in assigned})

    def _on_revoke(self, _: Consumer, __: list[TopicPartition]) -> None:
        # Nothing has left the process since the last commit, so the next owner simply does that work again.
        self._assigned = None
        self._revocations += 1
        # A session that is closing drops its tasks itself, and must not speak for its successor.
        if not self._closed:
            self._health.set_problem("the group is rebalancing")
            self._clear_meters()
            self._drop_tasks()

    def _drop_tasks(self) -> None:
        tasks = self._tasks
        reader = self._reader
        self._tasks = {}
        self._reader = None

        def close() -> None:
            while tasks:
                tasks.popitem()[1].abandon()
            if reader:
                reader.close()

        _finishes(close, _CLOSE_SECONDS)

    def _clear_meters(self) -> None:
        self._meters.set(metrics.PARTITIONS, 0)
        self._meters.clear(*OF_THE_PARTITIONS)

    def _start_tasks(self, partitions: list[int], stop: Event) -> None:
        if not partitions:
            log.info("standing by")
            self._meters.set(metrics.PARTITIONS, 0)
            self._health.set_problem(None)
            return
        started = time.monotonic()
        tasks = {
            partition: Task(self._service, self._settings, partition, self._meters)
            for partition in partitions
        }
        self._health.set_problem("restoring its state")
        if not self._while_in_the_group(partial(self._restore, tasks), stop):
            return
        starts = [start for task in tasks.values() for start in task.starts()]
        self._check_state_is_whole(starts)
        if self._service.may_skip_input:
            self._skip_deleted_input(starts)
        self._tasks = tasks
        self._reader = clients.consumer(self._settings, auto_offset_reset="error")
        clients.assign(self._reader, starts)
        self._meters.set(metrics.PARTITIONS, len(tasks))
        self._health.set_problem(None)
        log.info("serving partitions %s, restored in %.2f s", partitions, time.monotonic() - started)

    def _restore(self, tasks: dict[int, Task], cancelled: Event) -> None:
        list(self._pool.map(Task.fence, tasks.values()))
        states = read_state(self._settings, self._service.name, list(tasks), cancelled)
        for partition, saved in states.items():
            if not cancelled.is_set():
                tasks[partition].restore(saved, self._partitions)

    def _while_in_the_group(self, work: Callable[[Event], None], stop: Event) -> bool:
        """Does long work in another thread, as the group expels a member that stops polling.

        It gives False, and cancels the work, if the partitions were taken away meanwhile or the service
        stops.
        """
        cancelled = Event()
        revocations = self._revocations
        with ThreadPoolExecutor(1) as thread:
            outcome = thread.submit(work, cancelled)
            try:
                while (
                    not wait([outcome], _POLL_SECONDS).done
                    and revocations == self._revocations
                    and not stop.is_set()
                ):
                    self._health.turn()
                    self._poll_group(0)
                if revocations != self._revocations or stop.is_set():
                    return False
                outcome.result()
                return True
            finally:
                cancelled.set()

    def _skip_deleted_input(self, starts: list[TopicPartition]) -> None:
        for start in starts:
            oldest = self._member.get_watermark_offsets(TopicPartition(start.topic, start.partition), 10)[0]
            if 0 <= start.offset < oldest:
                log.warning(
                    "%s offsets %d to %d are gone from Kafka, and are skipped",
                    start.topic,
                    start.offset,
                    oldest - 1,
                )
                start.offset = oldest

    def _check_state_is_whole(self, starts: list[TopicPartition]) -> None:
        """With its state gone, a service would read its input again and publish everything twice."""
        keys = [TopicPartition(start.topic, start.partition) for start in starts]
        for start, group in zip(starts, self._member.committed(keys, 10), strict=True):
            if group.offset > max(start.offset, 0):
                where = f"{start.topic}[{start.partition}] is committed to offset {group.offset}"
                raise StateBehind(f"{where}, but {topics.state_topic(self._service.name)} does not go so far")

    def _step(self, reader: Consumer) -> None:
        messages = reader.consume(self._service.batch, _POLL_SECONDS)
        if error := clients.first_error(messages):
            if error.code() == KafkaError._AUTO_OFFSET_RESET:
                raise StateBehind(f"unread input of {self._service.name} is gone from Kafka: {error.str()}")
            raise KafkaException(error)
        inputs = self._service.inputs
        for partition, run in groupby(messages, Message.partition):
            task = self._tasks[partition or 0]
            if len(inputs) == 1:
                # For speed: a service with one input need not ask each tick for its topic.
                task.consume(inputs[0], list(run))
            else:
                for topic, part in groupby(run, Message.topic):
                    task.consume(self._settings.plain_name(topic), list(part))
        waiting = sum(task.machine.pending for task in self._tasks.values())
        caught_up = len(messages) < self._service.batch
        overdue = time.monotonic() - self._committed_at >= self._settings.commit_seconds
        if overdue:
            for position in reader.position(reader.assignment()):
                self._tasks[position.partition].skip_to(
                    self._settings.plain_name(position.topic), position.offset
                )
        if overdue or waiting > _MAX_OUTBOX or (waiting and caught_up):
            self._commit()
            if time.monotonic() - self._gauged_at >= _GAUGE_SECONDS:
                self._gauge(reader)

    def _gauge(self, reader: Consumer) -> None:
        """Straight after a commit, so that no figure is shown that a failure could take back."""
        self._gauged_at = time.monotonic()
        gauge_machines(self._meters, [task.machine for task in self._tasks.values()])
        for position in reader.position(reader.assignment()):
            start, end = reader.get_watermark_offsets(position, cached=True)
            topic = self._settings.plain_name(position.topic)
            read = max(position.offset, self._tasks[position.partition].positions.get(topic, 0), start)
            self._meters.set(metrics.LAG, max(end - read, 0), topic, position.partition)

    def _commit(self) -> None:
        busy = [task for task in self._tasks.values() if task.uncommitted or task.machine.pending]
        if busy:
            commit = partial(self._commit_all, busy, self._member.consumer_group_metadata())
            if not _finishes(commit, _COMMIT_SECONDS):
                raise BrokerUnavailable(f"Kafka has not answered a commit in {_COMMIT_SECONDS:g} s")
        self._committed_at = time.monotonic()

    def _commit_all(self, tasks: list[Task], membership: object) -> None:
        with self._committing:
            commits = [self._pool.submit(task.commit, membership) for task in tasks]
            # All must end before any error is raised, as the clients are dropped then.
            wait(commits)
            for commit in commits:
                commit.result()


def _finishes(work: Callable[[], None], seconds: float) -> bool:
    """Waits for some work, and raises what it raises. Work that takes too long is left to run on.

    With its broker gone, a client can block for minutes past any timeout, and the service would be silent.
    """
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            work()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    Thread(target=run, daemon=True).start()
    if not wait([outcome], seconds).done:
        return False
    outcome.result()
    return True


def read_state(
    settings: Settings, service: str, partitions: list[int], cancelled: Event | None = None
) -> dict[int, dict[str, bytes]]:
    """The committed state of each partition."""
    saved: dict[int, dict[str, bytes]] = {partition: {} for partition in partitions}
    starts = [
        TopicPartition(settings.on_broker(topics.state_topic(service)), partition, OFFSET_BEGINNING)
        for partition in partitions
    ]
    reader = clients.consumer(settings, enable_partition_eof=True, fetch_wait_max_ms=10)
    try:
        for message in clients.read_to_end(reader, starts, patience=10):
            if cancelled and cancelled.is_set():
                break
            state = saved[message.partition() or 0]
            key = message.key()
            value = message.value()
            if key is None:
                raise RatefixError(f"{message.topic()} offset {message.offset()} has no key")
            if value is None:
                state.pop(key.decode(), None)
            else:
                state[key.decode()] = value
    finally:
        reader.close()
    return saved
