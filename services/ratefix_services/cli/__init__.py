"""The `ratefix` command."""

import io
import os
import sys
from importlib import import_module
from typing import Any

import click

from ratefix import __version__
from ratefix.errors import RatefixError

# Each command is imported when it is called, so that none pays for the libraries of another.
_MODULES = {
    "run": "run",
    "inspect": "inspect",
    "accrue": "accrue",
    "simulate": "simulate",
    "benchmarks": "benchmarks",
    "kafka": "cluster",
    "topics": "cluster",
    "serve": "cluster",
    "up": "cluster",
    "feed": "feed",
    "gateway": "feed",
    "status": "status",
    "tail": "tail",
    "export": "export",
    "compare": "export",
    "operate": "operate",
    "explain": "audit",
    "verify": "verify",
    "report": "audit",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = getattr(import_module(f"{__name__}.{_MODULES[cmd_name]}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        from ratefix_services.settings import BadSettings
        from ratefix_services.terminal.messages import say

        try:
            return super().invoke(ctx)
        except RatefixError as error:
            for line in f"error: {error}".splitlines():
                say(line)
            ctx.exit(2 if isinstance(error, BadSettings) else 1)
        except BrokenPipeError:
            # The reader, such as `head`, has all that it wants.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def cli() -> None:
    """Benchmark fixings from SOFR futures ticks and repo trades.

    Exit status: 0; 1 where records were rejected or a result could not be made; 2 for a wrong call.
    """


def main() -> None:
    # The matrices are tiny, so more threads only cost time at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Where the terminal cannot show a character, an escape is better than a failure.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    cli(prog_name="ratefix")
