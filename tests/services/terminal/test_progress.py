import os
import pty
import subprocess
from contextlib import suppress

from ratefix_services.local.supervisor import ratefix_command
from tests.support.pipeline import ratefix
from tests.support.records import flat_sofr, write_lines


def test_a_bar_shows_at_a_terminal_and_nowhere_else(tmp_path):
    arguments = (
        "run",
        str(write_lines(tmp_path / "sofr.jsonl", flat_sofr("2024-09-17"))),
        "--only=SOFR-AVG-90D",
    )
    screen, terminal = pty.openpty()
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        ratefix_command(*arguments), stdout=subprocess.PIPE, stderr=terminal, env=env
    ) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        printed = process.stdout.read().decode()
    os.close(screen)
    piped = ratefix(*arguments)
    assert b"calculating" in shown
    assert "calculating" not in piped.stderr
    assert printed == piped.stdout
