"""Options and messages that the commands share."""

import functools
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import click

from ratefix.catalog import matching
from ratefix.errors import RatefixError
from ratefix.timestamps import checked_day
from ratefix_services.audit.figures import PLOT_FORMATS
from ratefix_services.settings import load_settings

_SETTING_FLAGS = ("bootstrap", "partitions", "date_order", "timezone", "decimal_mark", "rate_unit", "columns")

Command = Callable[..., Any]


def day(value: str) -> date:
    """A click type: YYYY-MM-DD within the calendars."""
    try:
        return checked_day(date.fromisoformat(value))
    except RatefixError as error:
        raise click.BadParameter(str(error)) from None
    except ValueError:
        raise click.BadParameter(f"{value!r} is not a date like 2024-09-17") from None


def _benchmarks(_: click.Context, __: click.Parameter, patterns: tuple[str, ...]) -> set[str] | None:
    try:
        return matching(patterns) if patterns else None
    except RatefixError as error:
        raise click.BadParameter(str(error)) from None


EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
INPUT_FILE = click.Path(exists=True, allow_dash=True)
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


def plot_option(what: str) -> Callable[[Command], Command]:
    def checked(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
        if path and path.suffix.lower().removeprefix(".") not in PLOT_FORMATS:
            raise click.BadParameter("the name must end in .png, .svg or .pdf")
        return path

    return click.option(
        "--plot", type=Path, metavar="FILE", callback=checked, help=f"Draw {what} as PNG, SVG or PDF."
    )


def reading_options(command: Command) -> Command:
    """Adds the flags that say how to read a table that could mean two things."""
    for option in (
        click.option(
            "--column",
            "columns",
            metavar="NAME=HEADING",
            multiple=True,
            callback=lambda _, __, given: list(given) or None,
            help="Say which column is a field (date, size), a rate (SOFR) or a contract (SR3V6).",
        ),
        click.option(
            "--rate-unit", type=click.Choice(["percent", "fraction"]), help="Whether 5.33% is 5.33 or 0.0533."
        ),
        click.option("--decimal-mark", type=click.Choice(["point", "comma"]), help="In sizes such as 1,500."),
        click.option("--timezone", metavar="ZONE", help="Of a table's times that have no offset."),
        click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="Of dates such as 01/02/2024."),
    ):
        command = option(command)
    return command


def with_settings(command: Command) -> Command:
    """Adds --config and --set to a command, and passes it the loaded `settings`.

    Flags that are settings, such as --bootstrap, go into `settings` and are not passed separately.
    """

    @click.option(
        "--config", type=Path, metavar="FILE", envvar="RATEFIX_CONFIG", help="A TOML settings file."
    )
    @click.option("--set", "assignments", metavar="NAME=VALUE", multiple=True, help="Give any setting.")
    @functools.wraps(command)
    def wrapper(config: Path | None, assignments: tuple[str, ...], **options: Any) -> Any:
        flags = {name: options.pop(name, None) for name in _SETTING_FLAGS}
        click.get_current_context().meta["settings_arguments"] = (config, assignments)
        return command(settings=load_settings(config, assignments, **flags), **options)

    return wrapper
