"""Starts the processes that the faults strike.

Each is forked from a server that has imported the code and run none of it. That spares every restart most of
a second of imports.
"""

import faulthandler
import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

# On this signal a process writes the stack of each thread to its log.
DUMP_STACKS = signal.SIGUSR1
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "ratefix_services.cli.cluster",
        "ratefix_services.board.service",
        "tests.chaos.gateway",
        "tests.chaos.service",
    ]
)
# multiprocessing collects ended children at every start, which is not safe from two threads at once.
_BOOKKEEPING = threading.Lock()


class Process:
    """Runs `function` in `home`, which is all the local state that it could have."""

    def __init__(self, function, arguments, env, home, log):
        self.home, self.log = home, log
        home.mkdir(parents=True)
        log.touch()
        env = env | dict.fromkeys(("HOME", "TMPDIR"), str(home))
        self._process = _FORKS.Process(target=_run, args=(function, arguments, env, home, log))
        with _BOOKKEEPING:
            self._process.start()

    @property
    def exit_code(self):
        with _BOOKKEEPING:
            return self._process.exitcode

    @property
    def is_stopped(self):
        return Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"

    def said(self):
        return self.log.read_text()

    def signal(self, number):
        if self.exit_code is None:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def wait(self, seconds=30):
        deadline = time.monotonic() + seconds
        while self.exit_code is None:
            assert time.monotonic() < deadline, f"the process that writes {self.log} did not end"
            time.sleep(0.02)

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait()


def _run(function, arguments, env, home, log):
    with log.open("ab") as stream:
        for standard in (sys.stdout, sys.stderr):
            os.dup2(stream.fileno(), standard.fileno())
    faulthandler.register(DUMP_STACKS)
    os.chdir(home)
    os.environ.clear()
    os.environ.update(env)
    threading.Thread(target=_end_with_the_harness, daemon=True).start()
    function(*arguments)


def _end_with_the_harness():
    multiprocessing.parent_process().join()
    os._exit(1)
