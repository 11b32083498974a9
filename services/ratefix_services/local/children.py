"""Child processes that end when their parent does."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

_PR_SET_PDEATHSIG = 1


def spawn(command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Starts a child process. On Linux, the child gets SIGTERM if its parent dies.

    The child has its own session, so Ctrl-C reaches only the parent, which then stops its children in order.
    """
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        options["preexec_fn"] = lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, start_new_session=os.name == "posix", **options
    )


def stop_all(children: Iterable["subprocess.Popen[bytes]"], seconds: float) -> None:
    """Asks each child to end, and kills those that are still running after `seconds`."""
    running = list(children)
    for child in running:
        child.terminate()
    deadline = monotonic() + seconds
    for child in running:
        with suppress(subprocess.TimeoutExpired):
            child.wait(max(deadline - monotonic(), 0))
        child.kill()
        child.wait()
