"""The faults, and the fleet of service processes that they strike."""

import shutil
import signal
import sys
import time
from pathlib import Path

from tests.chaos.service import STEPS
from tests.support.tools import eventually

ROOT = Path(__file__).parent.parent.parent
SERVICES = ("futures", "repo", "reference", "fixing")


def is_stopped(process):
    return Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"


def settled(process):
    """Whether the last that a process said is that it serves or stands by."""
    last = (process.log.read_text().splitlines() or [""])[-1]
    return "serving partitions" in last or "standing by" in last


class Fleet:
    """Each fault is a method that returns what it did. `keep_feeding` is called where one needs traffic."""

    def __init__(self, cluster, random, keep_feeding, transactions=True):
        self._cluster, self._random, self._keep_feeding = cluster, random, keep_feeding
        self._env = {"PYTHONPATH": str(ROOT), "CHAOS_NO_TRANSACTIONS": "" if transactions else "1"}
        self.running = {name: [] for name in SERVICES}
        for name in SERVICES:
            self._start(name)

    def _start(self, name):
        """In a home of its own, which is all the local state that a service could have."""
        home = self._cluster.folder / "homes" / str(len(self._cluster.processes))
        home.mkdir(parents=True)
        env = self._env | dict.fromkeys(("HOME", "TMPDIR"), str(home)) | {"CHAOS_ORDER": str(home / "order")}
        command = [sys.executable, "-m", "tests.chaos.service", "serve", name]
        process = self._cluster.spawn(name, command=command, env=env, cwd=home)
        process.home = home
        self.running[name].append(process)
        return process

    def _active(self, name):
        def serving():
            return [
                p for p in self.running[name] if settled(p) and "standing by" not in p.log.read_text()[-40:]
            ]

        return self._random.choice(eventually(serving, 120, f"an active {name}"))

    def _remove(self, name, process):
        process.wait(30)
        self.running[name].remove(process)

    def _strike_in_commit(self, process, step, how):
        (process.home / "order").write_text(f"{step} {how}")
        strikes = process.log.read_text().count("chaos: ")
        process.send_signal(signal.SIGUSR1)
        deadline = time.monotonic() + 20
        while process.log.read_text().count("chaos: ") == strikes:
            if time.monotonic() > deadline:
                process.send_signal(getattr(signal, how))
                return "while idle"
            self._keep_feeding()
            time.sleep(0.05)
        return f"after the {step} step"

    def kill(self):
        name = self._random.choice(SERVICES)
        victim = self._random.choice(self.running[name])
        victim.kill()
        self._remove(name, victim)
        self._start(name)
        return name

    def kill_in_commit(self, name=None, step=None):
        name, step = name or self._random.choice(SERVICES), step or self._random.choice(STEPS)
        when = self._strike_in_commit(victim := self._active(name), step, "SIGKILL")
        self._remove(name, victim)
        self._start(name)
        return f"{name} {when}"

    def freeze(self):
        """Stopped in the middle of a commit, replaced, and then woken to find that it is a zombie."""
        name = self._random.choice(SERVICES)
        when = self._strike_in_commit(zombie := self._active(name), self._random.choice(STEPS), "SIGSTOP")
        eventually(lambda: is_stopped(zombie))
        successor = self._start(name)
        try:
            eventually(lambda: settled(successor), 120, f"a successor to {name}")
            self._keep_feeding()
            time.sleep(0.5)
        finally:
            zombie.send_signal(signal.SIGCONT)
        time.sleep(1.5)
        self._retire(name, self._random.choice([zombie, successor]))
        return f"{name} {when}"

    def rescale(self):
        name = self._random.choice(["futures", "repo"])
        if len(self.running[name]) < self._random.choice([2, 3]):
            added = self._start(name)
            eventually(lambda: settled(added), 120, f"another {name}")
        else:
            self._retire(name, self._random.choice(self.running[name]))
        return f"{name} to {len(self.running[name])} workers"

    def _retire(self, name, process):
        eventually(lambda: "listening at" in process.log.read_text())
        process.terminate()
        self._remove(name, process)
        assert process.returncode == 0, process.log.read_text()

    def fail_over(self):
        standby = self._start("fixing")
        eventually(lambda: all(map(settled, self.running["fixing"])) and settled(standby), 120, "a standby")
        (active := self._active("fixing")).kill()
        self._remove("fixing", active)
        return "fixing to its standby"

    def kill_broker(self):
        self._cluster.broker.process.kill()
        self._cluster.broker.stop()
        self._cluster.broker.start()
        return "and restarted it"

    def wipe(self):
        for name, processes in self.running.items():
            for process in list(processes):
                process.kill()
                self._remove(name, process)
        shutil.rmtree(self._cluster.folder / "homes")
        for name in SERVICES:
            self._start(name)
        return "every process and its files"

    def crashed(self):
        return [
            p.log.read_text()[-2000:]
            for group in self.running.values()
            for p in group
            if p.poll() is not None
        ]


ODDS = {
    "kill": 5,
    "kill_in_commit": 7,
    "freeze": 3,
    "rescale": 3,
    "fail_over": 2,
    "kill_broker": 1,
    "wipe": 1,
}
