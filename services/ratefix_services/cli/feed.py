"""`ratefix feed` and `gateway`."""

import os
import re
import sys
from collections.abc import Iterable
from functools import partial
from importlib.util import find_spec
from time import time_ns

import click

from ratefix.errors import BadRecord, RatefixError
from ratefix.timestamps import format_instant, parse_instant
from ratefix_services.cli import common, display
from ratefix_services.cli.cluster import STOP_SECONDS, http_port_option
from ratefix_services.files.inputs import InputFiles
from ratefix_services.files.records import Block
from ratefix_services.gateways.databento_live.resume import session_start
from ratefix_services.gateways.feeder import Feeder
from ratefix_services.gateways.nyfed import API, NyFedGateway, keep_polling, send_rates
from ratefix_services.gateways.preflight import Preflight, SystemTime, system_time
from ratefix_services.monitoring.health import Health, serve_health
from ratefix_services.replay.timeline import Timeline
from ratefix_services.runtime.clients import BrokerUnavailable
from ratefix_services.runtime.process import start_logging, stop_on_signals
from ratefix_services.settings import BadSettings, Settings
from ratefix_services.terminal.messages import note, say
from ratefix_services.terminal.progress import tracked


@click.command()
@common.files_argument
@click.option("--replay", is_flag=True, help="Let the records' own times drive the clock.")
@common.bootstrap_option
@common.reading_options
@common.with_settings
def feed(settings: Settings, files: tuple[str, ...], replay: bool) -> None:
    """Send files to the input topics.

    A record that its service would reject is named by file and line, and ends up in ratefix.rejects.
    With --replay, nothing is sent to a live system.
    """
    feeder = Feeder(settings, display.show_rejects)
    time = _system_time(settings, replay)
    inputs = InputFiles(files, settings, feeder.refuse, note)
    blocks = tracked(inputs, "reading", inputs.size, lambda _: inputs.done)
    preflight = Preflight(settings, time or SystemTime(False, 0))
    try:
        if replay:
            _replay(feeder, blocks, preflight, settings, time.now if time else 0)
        else:
            feeder.send(blocks, preflight)
    finally:
        feeder.producer.flush()
        say(f"sent records: {feeder.sent:,}; rejected records: {feeder.rejected:,}")
    if time and not time.live and not replay:
        say(
            "warning: no clock has written to these topics, so the records will wait. "
            "Check topic_prefix, start the clock, or give --replay to let their times drive the services"
        )
    for flag in inputs.unused_columns():
        say(f"warning: --column {flag} fits no table")
    sys.exit(int(feeder.rejected > 0))


def _system_time(settings: Settings, replay: bool) -> SystemTime | None:
    """None where the topic cannot be read, which only a replay may not go on from."""
    try:
        time = system_time(settings)
    except BrokerUnavailable as error:
        if replay:
            raise RatefixError(
                f"cannot tell whether the system is live, so nothing is sent: {error}"
            ) from None
        say(f"warning: records that are too late or too early cannot be told: {error}")
        return None
    if replay and time.live:
        raise RatefixError(
            "the system is live, and a replay would overwrite its rates, so nothing is sent. "
            "Leave out --replay, or replay into other topics with --set topic_prefix=test."
        )
    return time


def _replay(
    feeder: Feeder, blocks: Iterable[Block], preflight: Preflight, settings: Settings, now: int
) -> None:
    timeline = Timeline(settings.rulebook, feeder.refuse)
    timeline.add(blocks)
    times = timeline.heartbeat_times()
    if times and times[-1] < now:
        raise RatefixError(
            f"an earlier replay has reached {format_instant(now)}, and time never goes back, so "
            "nothing is sent. Replay into other topics with --set topic_prefix=NAME."
        )
    for batch in tracked(timeline.batches(), "sending", len(times), lambda batch: batch.step):
        # These are sent all the same, so that the services count and reject them just as `run` does.
        for reject in preflight.rejects(batch.topic, batch.records, batch.locate):
            display.show_rejects(reject)
            feeder.rejected += 1
        feeder.send_batch(batch)
    feeder.sent = timeline.records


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
    start_logging("gateway", settings)
    source = NyFedGateway(settings, url, days, timeout)
    poll = partial(source.poll, partial(send_rates, settings))
    if once:
        say(f"sent records: {poll():,}; rejected records: {source.rejected:,}")
        sys.exit(int(source.rejected > 0))
    stop = stop_on_signals(STOP_SECONDS)
    health = Health("gateway")
    serve_health(health, settings, port)
    keep_polling(poll, every, stop, health)


def _instant(value: str) -> int:
    try:
        return parse_instant(value)
    except BadRecord:
        raise click.BadParameter("it must be like 2024-09-16T17:00:00-05:00") from None


@gateway.command()
@click.option(
    "--start",
    type=_instant,
    metavar="TIME",
    help="Where to begin if Kafka has no heartbeat to resume from.  [default: before Globex last opened]",
)
@click.option("--feed-host", metavar="HOST", help="Where the feed is.  [default: Databento's own]")
@click.option(
    "--feed-port", type=click.IntRange(1, 65535), default=13000, show_default=True, help="Its port."
)
@http_port_option
@common.bootstrap_option
@common.with_settings
def databento(
    settings: Settings, start: int | None, feed_host: str | None, feed_port: int, port: int | None
) -> None:
    """Stream SOFR futures ticks from Databento.

    The key is read from DATABENTO_API_KEY.
    """
    if find_spec("databento") is None:
        raise RatefixError(
            "this gateway needs Databento's client: in your clone of ratefix, run pip install '.[databento]'"
        )
    key = os.environ.get("DATABENTO_API_KEY", "").strip()
    if not re.fullmatch(r"[!-~]+", key):
        raise BadSettings("set DATABENTO_API_KEY to your Databento API key")
    start_logging("databento", settings)
    stop = stop_on_signals(STOP_SECONDS)
    health = Health("databento")
    serve_health(health, settings, port)

    from ratefix_services.gateways.databento_live.connection import Feed, silence_client_logs
    from ratefix_services.gateways.databento_live.gateway import DatabentoGateway

    silence_client_logs()
    first_start = start or session_start(time_ns())
    DatabentoGateway(settings, Feed(key, feed_host, feed_port), first_start, health).run(stop)
