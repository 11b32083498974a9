"""Tests that need a tool skip without it, except in CI."""

import os
import time

import pytest


def unavailable(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and in CI that is a failure")
    pytest.skip(reason)


def eventually(condition, seconds=60, what="the condition"):
    """The first true result of `condition`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"{what} did not come about")
        time.sleep(0.2)
    return result
