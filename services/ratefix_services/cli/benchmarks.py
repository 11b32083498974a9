"""`ratefix benchmarks`."""

from datetime import UTC, datetime

import click

from ratefix.catalog import SCHEDULE_OF
from ratefix.events.codec import encode
from ratefix_services.cli import common
from ratefix_services.settings import Settings


@click.command()
@common.json_option
@common.only_option
@common.with_settings
def benchmarks(settings: Settings, as_json: bool, only: set[str] | None) -> None:
    """List every id, with what it is and when it is published."""
    conventions = settings.rulebook.on(datetime.now(UTC).date())
    for benchmark, schedule in SCHEDULE_OF.items():
        if only is None or benchmark in only:
            row = schedule.listing(benchmark, conventions)
            when = f"{row['time']} {row['zone'].partition('/')[2].replace('_', ' ')}"
            click.echo(encode(row) if as_json else f"{benchmark:<22} {when:<15} {row['description']}")
