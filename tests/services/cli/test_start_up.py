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


def test_the_boards_agents_run_without_fausts_kafka_driver(tmp_path):
    script = f"""
import asyncio, sys
from ratefix_services.board.faust_app import make_app
from ratefix_services.board.reader import Batch
from ratefix_services.board.service import Board
from ratefix_services.monitoring.health import Health
from ratefix_services.local.broker import free_port
from ratefix_services.settings import Settings

async def start_and_stop():
    app = make_app(Settings(), free_port(), {str(tmp_path)!r})
    board = Board(app, Settings(), Health("board"))
    board.reader.read = lambda: dict.fromkeys(["ratefix.fixings"], Batch(position=7))
    await app.start()
    await board.read()
    while not board._applied:
        await asyncio.sleep(0.01)
    await app.stop()
    assert app.crash_reason is None

asyncio.run(start_and_stop())
print(*sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=120
    )
    loaded = done.stdout.split()
    assert "faust.agents" in loaded
    assert [name for name in loaded if name.startswith("faust.transport.drivers.")] == []
