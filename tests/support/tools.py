"""Skipping for want of a tool, and waiting for as long as something advances."""

import os
import time
from contextlib import suppress
from pathlib import Path

import pytest

# Functions whose results change while work gets done. A `Cluster` adds one that follows its topics.
SIGNS_OF_PROGRESS = []
# Ends the wait for a process that spins, or beside a clock that writes for ever.
LONGEST_WAIT_SECONDS = 600


def unavailable(reason):
    """Skips the test, except in CI."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and in CI that is a failure")
    pytest.skip(reason)


class Patience:
    """Runs out after `seconds` with no sign of progress.

    A second does not count if one of the test's processes is computing, or is queuing for a core. So a busy
    machine makes a test slower, and does not fail it.
    """

    def __init__(self, seconds):
        self._seconds = seconds
        self._started = self._looked_at = time.monotonic()
        self._idle_seconds = 0.0
        self._signs = None

    def has_run_out(self):
        now = time.monotonic()
        if now - self._looked_at >= 1:
            signs = [sign() for sign in SIGNS_OF_PROGRESS]
            if signs != self._signs:
                self._idle_seconds = 0.0
            elif not _a_descendant_is_running():
                self._idle_seconds += now - self._looked_at
            self._signs = signs
            self._looked_at = now
        return self._idle_seconds > self._seconds or now - self._started > LONGEST_WAIT_SECONDS


def _a_descendant_is_running():
    """Always false where there is no /proc."""
    parents = {}
    running = []
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            state, parent, *_ = (path / "stat").read_text(errors="replace").rpartition(")")[2].split()
            parents[int(path.name)] = int(parent)
            if state == "R":
                running.append(int(path.name))
    for pid in running:
        while pid in parents:
            pid = parents[pid]
            if pid == os.getpid():
                return True
    return False


def eventually(condition, seconds=60, what="the condition"):
    """The first true result of `condition`. It fails once nothing has advanced for `seconds`."""
    patience = Patience(seconds)
    pause = 0.02
    while not (result := condition()):
        if patience.has_run_out():
            raise AssertionError(f"{what} did not come about")
        time.sleep(pause)
        # Many conditions read a whole topic, which would take the cores from what they wait for.
        pause = min(2 * pause, 0.3)
    return result
