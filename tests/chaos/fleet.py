"""The running processes: the services, the board and the gateway."""

import signal
import time
from itertools import count
from threading import Lock

from tests.chaos.gateway import run_gateway
from tests.chaos.processes import DUMP_STACKS, Process
from tests.chaos.service import serve

SERVICES = ("futures", "repo", "reference", "fixing")
EVERY_PROCESS = (*SERVICES, "board", "gateway")


def role(process):
    """`serving` or `standing by`, if that is the last that a service has said."""
    last = (process.said().splitlines() or [""])[-1]
    return next((each for each in ("serving", "standing by") if f'"message":"{each}' in last), None)


class Fleet:
    """Only one thread at a time may change the processes of one name."""

    def __init__(self, cluster, feed, transactions):
        self._cluster, self._feed, self._transactions = cluster, feed, transactions
        self.homes, self.stalls = cluster.folder / "homes", cluster.folder / "stalls"
        self.stalls.mkdir()
        self.running = {name: [] for name in EVERY_PROCESS}
        self.brokers_struck = Lock()
        self._numbers = count()

    def start(self, name):
        label, folder = f"{next(self._numbers)}-{name}", self._cluster.folder
        if name == "gateway":
            call = run_gateway, (self._feed.folder,)
        else:
            call = serve, (name, self.stalls, self._transactions)
        process = Process(*call, self._cluster.env, self.homes / label, folder / f"{label}.log")
        process.is_doomed = False
        self.running[name].append(process)
        return process

    def kill(self, name, process):
        process.is_doomed = True
        process.kill()
        self.running[name].remove(process)

    def retire(self, name, process):
        self.wait(lambda: "listening at" in process.said(), f"the start of {name}")
        process.is_doomed = True
        process.signal(signal.SIGTERM)
        process.wait()
        assert process.exit_code == 0, f"SIGTERM ended {name} with {process.exit_code}: see {process.log}"
        self.running[name].remove(process)

    def serving(self, name):
        return self.wait(lambda: [p for p in self.running[name] if role(p) == "serving"], f"an active {name}")

    def wait(self, condition, what, seconds=120):
        """The first true result of `condition`. Gives up early if a process has ended by itself.

        The time counts from the end of any fault of the brokers.
        """
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            self.check()
            if self.brokers_struck.locked():
                deadline = time.monotonic() + seconds
            elif time.monotonic() > deadline:
                for process in self._processes():
                    process.signal(DUMP_STACKS)
                time.sleep(1)
                raise AssertionError(f"stuck: waited {seconds} s for {what}; each log now ends in its stacks")
            time.sleep(0.1)
        return result

    def check(self):
        if self._feed.error:
            raise self._feed.error
        for process in self._processes():
            crashed = process.exit_code is not None and not process.is_doomed
            assert not crashed, f"crashed: {process.log}\n{process.said()[-2000:]}"

    def _processes(self):
        return [each for group in self.running.values() for each in list(group)]

    def kill_all(self):
        for name, processes in self.running.items():
            for process in list(processes):
                self.kill(name, process)
