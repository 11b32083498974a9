"""`ratefix feed` and `gateway`."""

import re
import sys
from functools import partial

import click

from ratefix_services.cli import common, display
from ratefix_services.cli.cluster import STOP_SECONDS, http_port_option
from ratefix_services.cli.progress import tracked
from ratefix_services.gateways.feeder import Feeder
from ratefix_services.gateways.files import InputFiles
from ratefix_services.gateways.nyfed import API, NyFedGateway, keep_polling, send_rates
from ratefix_services.gateways.replay import Timeline
from ratefix_services.monitoring.health import Health, serve_health
from ratefix_services.runtime.process import start_logging, stop_on_signals
from ratefix_services.settings import Settings


@click.command()
@common.files_argument
@click.option("--replay", is_flag=True, help="Let the records' own times drive the clock.")
@common.bootstrap_option
@common.reading_options
@common.with_settings
def feed(settings: Settings, files: tuple[str, ...], replay: bool) -> None:
    """Send files to the input topics.

    A record that belongs in no topic goes to ratefix.rejects. The services check the rest.
    """
    feeder = Feeder(settings, display.show_rejects)
    inputs = InputFiles(files, settings, feeder.refuse, common.note)
    blocks = tracked(inputs, "reading", inputs.size, lambda _: inputs.done)
    try:
        if replay:
            timeline = Timeline(settings.rulebook, feeder.refuse)
            timeline.add(blocks)
            for batch in tracked(
                timeline.batches(), "sending", len(timeline.heartbeat_times()), lambda each: each.step
            ):
                feeder.send_batch(batch)
            feeder.sent = timeline.records
        else:
            feeder.send(blocks)
    finally:
        feeder.producer.flush()
        common.say(f"sent records: {feeder.sent:,}; rejected records: {feeder.rejected:,}")
    sys.exit(int(feeder.rejected > 0))


@click.group()
def gateway() -> None:
    """Feed the input topics from an outside source."""


def _web_address(value: str) -> str:
    if not re.fullmatch(r"https?://[\w.:\[\]-]+(/[!-~]*)?", value, re.ASCII):
        raise click.BadParameter("it must be like https://host")
    return value


@gateway.command(context_settings={"show_default": True})
@click.option("--url", type=_web_address, metavar="URL", default=API, help="Where the API is.")
@click.option(
    "--days", type=click.IntRange(1, 999), default=10, help="How many of the latest values to ask for."
)
@click.option("--every", type=click.FloatRange(0.05), default=60.0, help="Seconds between polls.")
@click.option("--timeout", type=click.FloatRange(0.05), default=20.0, help="Seconds for an answer.")
@click.option("--once", is_flag=True, help="Poll once, and end.")
@http_port_option
@common.bootstrap_option
@common.with_settings
def nyfed(
    settings: Settings, url: str, days: int, every: float, timeout: float, once: bool, port: int | None
) -> None:
    """Poll the New York Fed for SOFR and its revisions."""
    start_logging("gateway")
    source = NyFedGateway(settings, url, days, timeout)
    poll = partial(source.poll, partial(send_rates, settings))
    if once:
        common.say(f"sent records: {poll():,}; rejected records: {source.rejected:,}")
        sys.exit(int(source.rejected > 0))
    stop, health = stop_on_signals(STOP_SECONDS), Health("gateway")
    serve_health(health, settings, port)
    keep_polling(poll, every, stop, health)
