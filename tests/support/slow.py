"""Which tests are slow. On a quiet machine, `python -m tests.support.slow` times them and rewrites the list.

A test function is slow if its cases take more than `LIMIT_SECONDS` on average. The time of a file's fixtures
is shared among its cases, as leaving one out would only pass that time on to the next.
"""

import sys
from collections import defaultdict
from pathlib import Path
from statistics import mean

import pytest

LIST = Path(__file__).parents[1] / "slow.txt"
LIMIT_SECONDS = 0.25


def slow_names():
    return {line for line in LIST.read_text().splitlines() if not line.startswith("#")}


def name_of(node_id):
    """The function's name alone, so that a test can move to another file."""
    return node_id.partition("[")[0].rpartition("::")[2]


class Timer:
    def __init__(self):
        self._setups = defaultdict(list)
        self._calls = defaultdict(list)

    def pytest_runtest_logreport(self, report):
        file = report.nodeid.partition("::")[0]
        if report.when == "setup":
            self._setups[file].append(report.duration)
        elif report.when == "call":
            self._calls[file, name_of(report.nodeid)].append(report.duration)

    def write_list(self):
        slow = set()
        for (file, name), seconds in self._calls.items():
            if mean(seconds) + mean(self._setups[file]) > LIMIT_SECONDS:
                slow.add(name)
        heading = f"# Each takes over {LIMIT_SECONDS} s a case. Written by `python -m tests.support.slow`."
        LIST.write_text("\n".join([heading, *sorted(slow), ""]))


if __name__ == "__main__":
    timer = Timer()
    status = pytest.main(["-q", "-m", "not kafka and not browser"], plugins=[timer])
    if status == pytest.ExitCode.OK:
        timer.write_list()
    sys.exit(status)
