"""`ratefix serve`, with Kafka clients that can be told to fail.

A file `order` in the process's folder names a step of a commit and a signal, which the process sends itself
at that step. A file in the folder `stalls` names a partition whose records every process keeps back.
"""

import os
import signal
import threading
from pathlib import Path

from ratefix.events import topics
from ratefix_services.runtime import clients
from tests.support.processes import command_line

STEPS = ("output", "offsets", "commit")
ORDER = Path("order")
_striking = threading.Lock()


def _signal_ordered(step):
    order = ORDER.read_text().split() if ORDER.exists() else []
    return order[1] if order[:1] == [step] else None


def reached(step, producer):
    with _striking:
        if _signal_ordered(step):
            producer.flush(5)
        # The order can change during a slow flush. Two strikes would leave the process stopped for good.
        if name := _signal_ordered(step):
            ORDER.unlink()
            print(f"chaos: {name} after the {step} step", flush=True)
            os.kill(os.getpid(), getattr(signal, name))


class Saboteur:
    """A producer that carries out the order. Unless it is `transactional`, it leaves out the transactions."""

    def __init__(self, producer, transactional):
        self._producer, self._transactional, self._has_output = producer, transactional, False

    def __getattr__(self, name):
        if "transaction" in name and not self._transactional:
            return lambda *_: None
        return getattr(self._producer, name)

    def produce(self, topic, *record, **options):
        is_state = topic.startswith("ratefix.state.")
        if is_state and self._has_output:
            reached("output", self._producer)
        # Only output that the verifier counts is worth striking after.
        self._has_output = not is_state and (self._has_output or topic in (topics.JOURNAL, topics.FIXINGS))
        self._producer.produce(topic, *record, **options)

    def send_offsets_to_transaction(self, *arguments):
        self.__getattr__("send_offsets_to_transaction")(*arguments)
        reached("offsets", self._producer)

    def commit_transaction(self, timeout):
        self.__getattr__("commit_transaction" if self._transactional else "flush")(timeout)
        reached("commit", self._producer)


class Staller:
    """A consumer that keeps back the records of a stalled partition, and hands them over afterwards."""

    def __init__(self, consumer, stalls):
        self._consumer, self._stalls, self._kept = consumer, stalls, []

    def __getattr__(self, name):
        return getattr(self._consumer, name)

    def consume(self, *arguments):
        messages = self._kept + self._consumer.consume(*arguments)
        self._kept, passed, stalled = [], [], os.listdir(self._stalls)
        for message in messages:
            is_stalled = stalled and f"{message.topic()}-{message.partition()}" in stalled
            (self._kept if is_stalled else passed).append(message)
        return passed

    def position(self, partitions):
        """The service moves on to this position, so it must not be past a record that is kept back."""
        positions = self._consumer.position(partitions)
        for each in positions:
            kept = (
                m.offset() for m in self._kept if (m.topic(), m.partition()) == (each.topic, each.partition)
            )
            each.offset = next(kept, each.offset)
        return positions


def serve(name, stalls, transactional):
    producer, consumer = clients.producer, clients.consumer

    def sabotaged(settings, **options):
        return Saboteur(producer(settings, **(options if transactional else {})), transactional)

    if name != "board":
        clients.producer = sabotaged
        clients.consumer = lambda *arguments, **options: Staller(consumer(*arguments, **options), stalls)
    command_line("serve", name)
