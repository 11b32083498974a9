"""Options and messages that the commands share."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import click

from ratefix.catalog import matching
from ratefix.errors import RatefixError
from ratefix.instants import checked_day
from ratefix_services.cli.progress import clear_bar
from ratefix_services.settings import load_settings

Command = Callable[..., Any]


def printable(text: str) -> str:
    """Escapes control characters, so that outside text cannot steer a terminal or start a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(message: str) -> None:
    clear_bar()
    click.echo(printable(message), err=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RatefixError(f"{path}: {error.strerror or error}") from None


def day(value: str) -> date:
    """A click type: YYYY-MM-DD within the calendars."""
    try:
        return checked_day(date.fromisoformat(value))
    except RatefixError as error:
        raise ValueError(str(error)) from None
    except ValueError:
        raise ValueError(f"{value!r} is not a date like 2024-09-17") from None


def _benchmarks(_: click.Context, __: click.Parameter, patterns: tuple[str, ...]) -> set[str] | None:
    try:
        return matching(patterns) if patterns else None
    except RatefixError as error:
        raise click.BadParameter(str(error)) from None


INPUT_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)
files_argument = click.argument(
    "files",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=INPUT_FILE,
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON records, one a line.")
only_option = click.option(
    "--only", metavar="GLOB", multiple=True, callback=_benchmarks, help="Only the benchmarks that match."
)
from_option = click.option("--from", "first", type=day, metavar="DATE", help="The first fixing date.")
to_option = click.option("--to", "last", type=day, metavar="DATE", help="The last fixing date.")
bootstrap_option = click.option(
    "--bootstrap", metavar="HOST:PORT", help="The brokers.  [default: 127.0.0.1:9092]"
)
partitions_option = click.option("--partitions", type=int, help="Partitions of each new tick or trade topic.")


def with_settings(command: Command) -> Command:
    """Adds --config and --set, and hands the command one `settings` with its other setting flags in it."""

    @click.option(
        "--config", type=Path, metavar="FILE", envvar="RATEFIX_CONFIG", help="A TOML settings file."
    )
    @click.option("--set", "assignments", metavar="NAME=VALUE", multiple=True, help="Give any setting.")
    @functools.wraps(command)
    def wrapper(config: Path | None, assignments: tuple[str, ...], **options: Any) -> Any:
        flags = {name: options.pop(name, None) for name in ("bootstrap", "partitions")}
        click.get_current_context().meta["settings_arguments"] = (config, assignments)
        return command(settings=load_settings(config, assignments, **flags), **options)

    return wrapper
