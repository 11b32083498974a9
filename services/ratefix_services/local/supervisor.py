"""Keeps one process of each service running."""

import logging
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from threading import Event

from ratefix.errors import RatefixError
from ratefix_services.local.children import spawn, stop_all

log = logging.getLogger("ratefix.up")

_WRONG_CALL = 2
_LONGEST_BACKOFF = 30.0


def ratefix_command(*arguments: str) -> list[str]:
    return [sys.executable, "-m", "ratefix_services", *arguments]


def supervise(
    commands: Mapping[str, Sequence[str]], env: Mapping[str, str], stop: Event, check: Callable[[], None]
) -> None:
    """Runs each command until `stop` is set, and restarts any process that ends.

    The delay before a restart grows from 0.5 to 30 seconds while a process keeps ending. If a process exits
    with status 2 (a wrong call), or `check` raises, all the processes are stopped.
    """
    running: dict[str, subprocess.Popen[bytes]] = {}
    started_at = dict.fromkeys(commands, 0.0)
    backoff = dict.fromkeys(commands, 0.0)
    try:
        while not stop.is_set():
            check()
            now = time.monotonic()
            for name, command in commands.items():
                if name not in running and now >= started_at[name]:
                    running[name] = spawn(command, env=env)
                    started_at[name] = now
                    log.info("started %s as process %d", name, running[name].pid)
                elif name in running and running[name].poll() is not None:
                    status = running.pop(name).returncode
                    if status == _WRONG_CALL:
                        raise RatefixError(f"{name} refused its settings")
                    steady = now - started_at[name] > _LONGEST_BACKOFF
                    backoff[name] = 0.5 if steady else min(2 * backoff[name] + 0.5, _LONGEST_BACKOFF)
                    started_at[name] = now + backoff[name]
                    log.warning("%s ended with status %d; restarting in %.1f s", name, status, backoff[name])
            stop.wait(0.2)
    finally:
        stop_all(running.values(), 15)
