"""A command does not wait for libraries that it has no use for."""

import subprocess
import sys

import pytest

from tests.support.records import flat_sofr, write_lines

HEAVY = {"scipy", "pyarrow", "pandas", "matplotlib", "faust", "aiohttp", "openpyxl", "databento", "rich"}
LISTING = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
import ratefix_services.__main__
"""


@pytest.mark.parametrize(
    "command", ["--help", "benchmarks", "simulate --date=2024-09-17 --events=9", "run", "inspect"]
)
def test_a_small_job_imports_nothing_heavy(command, tmp_path):
    files = [write_lines(tmp_path / "sofr.jsonl", flat_sofr("2024-09-17", days=400))] * (
        command in ("run", "inspect")
    )
    done = subprocess.run(
        [sys.executable, "-c", LISTING, *command.split(), *files], capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "click" in loaded
    assert loaded & (HEAVY | ({"confluent_kafka"} if command != "--help" else set())) == set()
