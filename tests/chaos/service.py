"""`ratefix serve`, with a producer that can be told to fail at a chosen step of its next commit.

SIGUSR1 arms it with the step and signal in the file that CHAOS_ORDER names. CHAOS_NO_TRANSACTIONS takes the
transactions away, to show what they prevent.
"""

import os
import signal
import threading
from pathlib import Path

from ratefix_services.cli import main
from ratefix_services.runtime import clients

STEPS = ("output", "offsets", "commit")
armed = []


def reached(step, producer):
    with lock:
        if armed and armed[-1][0] == step:
            name = armed.pop()[1]
            producer.flush(5)
            print(f"chaos: {name} after {step}", flush=True)
            os.kill(os.getpid(), getattr(signal, name))


class Saboteur:
    def __init__(self, producer, transactional):
        self._producer, self._transactional, self._has_output = producer, transactional, False

    def __getattr__(self, name):
        if "transaction" in name and not self._transactional:
            return lambda *_: None
        return getattr(self._producer, name)

    def produce(self, topic, *record):
        is_state = topic.startswith("ratefix.state.")
        if is_state and self._has_output:
            reached("output", self._producer)
        self._has_output = not is_state
        self._producer.produce(topic, *record)

    def send_offsets_to_transaction(self, *arguments):
        self.__getattr__("send_offsets_to_transaction")(*arguments)
        reached("offsets", self._producer)

    def commit_transaction(self, timeout):
        self.__getattr__("commit_transaction" if self._transactional else "flush")(timeout)
        reached("commit", self._producer)


def sabotaged(settings, **options):
    transactional = not os.environ.get("CHAOS_NO_TRANSACTIONS")
    return Saboteur(real_producer(settings, **(options if transactional else {})), transactional)


if __name__ == "__main__":
    lock, real_producer, clients.producer = threading.Lock(), clients.producer, sabotaged
    signal.signal(
        signal.SIGUSR1, lambda *_: armed.append(Path(os.environ["CHAOS_ORDER"]).read_text().split())
    )
    main()
