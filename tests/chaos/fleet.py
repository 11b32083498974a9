"""The running processes: the services, the board and the gateway."""

import time
from itertools import count
from threading import Lock

from tests.chaos.gateway import run_gateway
from tests.chaos.processes import Process
from tests.chaos.service import serve
from tests.support.processes import DUMP_STACKS
from tests.support.tools import Patience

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
        self.running[name].append(process)
        return process

    def kill(self, name, process):
        process.is_doomed = True
        process.kill()
        process.wait()
        self.running[name].remove(process)

    def retire(self, name, process):
        self.wait(lambda: "listening at" in process.said(), f"the start of {name}")
        process.is_doomed = True
        process.terminate()
        status = process.wait()
        assert status == 0, f"SIGTERM ended {name} with {status}: see {process.log}"
        self.running[name].remove(process)

    def serving(self, name):
        return self.wait(lambda: [p for p in self.running[name] if role(p) == "serving"], f"an active {name}")

    def wait(self, condition, what, seconds=120):
        """The first true result of `condition`. Gives up early if a process has ended by itself.

        It also gives up after `seconds` with no progress, counted from the end of any fault of the brokers.
        """
        patience = Patience(seconds)
        while not (result := condition()):
            self.check()
            if self.brokers_struck.locked():
                patience = Patience(seconds)
            elif patience.has_run_out():
                for process in self._processes():
                    process.send_signal(DUMP_STACKS)
                time.sleep(1)
                raise AssertionError(f"stuck: waited in vain for {what}; each log now ends in its stacks")
            time.sleep(0.1)
        return result

    def check(self):
        if self._feed.error:
            raise self._feed.error
        for process in self._processes():
            crashed = process.poll() is not None and not process.is_doomed
            assert not crashed, f"crashed: {process.log}\n{process.said()[-2000:]}"

    def _processes(self):
        return [each for group in self.running.values() for each in list(group)]

    def kill_all(self):
        for name, processes in self.running.items():
            for process in list(processes):
                self.kill(name, process)
