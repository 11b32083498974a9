"""`ratefix feed`."""

import sys

import click

from ratefix_services.cli import common, display
from ratefix_services.gateways.feeder import Feeder
from ratefix_services.gateways.files import read_files
from ratefix_services.settings import Settings


@click.command()
@common.files_argument
@click.option("--replay", is_flag=True, help="Let the records' own times drive the clock.")
@common.bootstrap_option
@common.with_settings
def feed(settings: Settings, files: tuple[str, ...], replay: bool) -> None:
    """Send files to the input topics.

    A record that belongs in no topic goes to ratefix.rejects. The services check the rest.
    """
    feeder = Feeder(settings, display.show_rejects)
    blocks = read_files(files, feeder.refuse)
    if replay:
        feeder.replay(blocks)
    else:
        feeder.send(blocks)
    common.say(f"sent records: {feeder.sent:,}; rejected records: {feeder.rejected:,}")
    sys.exit(int(feeder.rejected > 0))
