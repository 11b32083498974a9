"""`ratefix kafka`, `topics`, `serve` and `up`."""

import gc
import logging
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event, Thread

import click

from ratefix.timestamps import load_bulk_parser
from ratefix_services.cli import common
from ratefix_services.clock.service import run_clock
from ratefix_services.local.broker import LocalKafka
from ratefix_services.local.demo import BANNER, feed_demo
from ratefix_services.local.supervisor import ratefix_command, supervise
from ratefix_services.monitoring.health import Health, free_port_for, serve_health
from ratefix_services.runtime.layout import ensure_topics
from ratefix_services.runtime.process import start_logging, stop_on_signals
from ratefix_services.runtime.subscriber import reading
from ratefix_services.runtime.topic_audit import find_flaws, mend
from ratefix_services.runtime.worker import run_service
from ratefix_services.services import SERVICES
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import say

log = logging.getLogger("ratefix")

STOP_SECONDS = 10
_port_option = click.option("--port", type=click.IntRange(1, 65535), default=9092, show_default=True)
http_port_option = click.option(
    "--port", type=click.IntRange(0, 65535), help="For HTTP.  [default: the service's own, from 9400]"
)
_dir_option = click.option(
    "--dir", "directory", type=Path, metavar="DIR", help="Keep Kafka's data here.  [default: discard it]"
)


@contextmanager
def _local_kafka(settings: Settings, directory: Path | None, port: int) -> Iterator[LocalKafka]:
    with ExitStack() as stack:
        directory = directory or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ratefix-")))
        broker = stack.enter_context(LocalKafka(directory, port))
        ensure_topics(settings.model_copy(update={"bootstrap": broker.bootstrap, "create_topics": True}))
        log.info("Kafka is ready at %s, with its data in %s", broker.bootstrap, broker.directory)
        yield broker


def _check_running(broker: LocalKafka | None) -> None:
    if broker and broker.process and broker.process.poll() is not None:
        raise broker.failure("has ended")


@click.command()
@_port_option
@_dir_option
@common.partitions_option
@common.with_settings
def kafka(settings: Settings, port: int, directory: Path | None) -> None:
    """Run a local Apache Kafka with the topics created.

    It listens on loopback only, and needs Java 17 or later and, the first time, Maven.
    """
    start_logging("kafka", settings)
    stop = stop_on_signals()
    with _local_kafka(settings, directory, port) as broker:
        while not stop.wait(0.5):
            _check_running(broker)


@click.command()
@click.option("--mend", "mending", is_flag=True, help="Also correct the settings of topics that exist.")
@common.bootstrap_option
@common.partitions_option
@common.with_settings
def topics(settings: Settings, mending: bool) -> None:
    """Create the topics that are missing, list all with their partitions, and check their settings."""
    counts = ensure_topics(settings.model_copy(update={"create_topics": True}))
    for name, count in counts.items():
        click.echo(f"{settings.on_broker(name)} {count}")
    with reading("or change the topics' settings"):
        flaws = find_flaws(settings, counts)
        left = mend(settings, flaws) if mending else flaws
    for flaw in flaws:
        if flaw not in left:
            say(f"mended: {flaw}")
        elif flaw.fatal:
            say(f"error: {flaw}")
        else:
            say(f"warning: {flaw}")
    sys.exit(int(any(flaw.fatal for flaw in left)))


@click.command()
@click.argument("service", type=click.Choice([*SERVICES, "clock", "board"]))
@http_port_option
@common.bootstrap_option
@common.partitions_option
@common.with_settings
def serve(settings: Settings, service: str, port: int | None) -> None:
    """Run one service.

    Further processes of the same service share its partitions or stand by.
    """
    if service == "futures":
        settings.secret(live=True)
    signer = settings.signer if service == "fixing" else None
    start_logging(service, settings)
    if signer:
        log.info("signing fixings with the key %s", signer.public)
    stop = stop_on_signals(STOP_SECONDS)
    health = Health(service)
    if service == "board":
        # Faust takes a while to import, and no other service needs it.
        from ratefix_services.board.service import run_board

        run_board(settings, stop, health, port)
    elif service == "clock":
        serve_health(health, settings, port)
        run_clock(settings, stop, health)
    else:
        serve_health(health, settings, port)
        if service in ("futures", "repo"):
            load_bulk_parser()
        # What start-up made stays for good, so no collection need look at it.
        gc.freeze()
        # At the default, the messages of one batch set off several collections, none of which frees anything.
        gc.set_threshold(4 * SERVICES[service].batch)
        run_service(SERVICES[service], settings, stop, health)
    log.info("stopped")


@click.command()
@click.option("--replay", is_flag=True, help="Run no clock, so that `feed --replay` drives time.")
@click.option("--demo", is_flag=True, help="Replay a simulated market at speed, to watch on the board.")
@_port_option
@_dir_option
@common.bootstrap_option
@common.partitions_option
@common.with_settings
def up(settings: Settings, replay: bool, demo: bool, port: int, directory: Path | None) -> None:
    """Run all services, and a local Kafka unless brokers are given.

    A service that ends is started again. The board is at http://127.0.0.1:9400.
    """
    if demo and (settings.bootstrap or directory):
        raise click.UsageError("--demo writes simulated data, so it takes no brokers or --dir")
    replay = replay or demo
    # With a bad key, `fixing` would fail and be started again for ever.
    _ = settings.signer
    env = {**os.environ, "RATEFIX_SNAPSHOT_SECRET": settings.secret(live=not replay)}
    config, assignments = click.get_current_context().meta["settings_arguments"]
    passed_on = [f"--set={assignment}" for assignment in assignments]
    if config:
        passed_on.append(f"--config={config}")
    if demo:
        quiet = {"log_format": "plain", "log_level": "error"}
        quiet = {name: value for name, value in quiet.items() if name not in settings.model_fields_set}
        settings = settings.model_copy(update=quiet)
        passed_on += [f"--set={name}={value}" for name, value in quiet.items()]
        click.echo("Starting Kafka and the services on a simulated market. The first start downloads Kafka.")
    start_logging("up", settings)
    stop = stop_on_signals()
    with ExitStack() as stack:
        broker = None if settings.bootstrap else stack.enter_context(_local_kafka(settings, directory, port))
        if not broker:
            ensure_topics(settings)
        passed_on.append(f"--bootstrap={broker.bootstrap if broker else settings.bootstrap}")
        names = [*SERVICES, "board"]
        if not replay:
            names.append("clock")
        commands = {name: ratefix_command("serve", name, *passed_on) for name in names}
        if demo and broker:
            board_port = free_port_for("board", settings)
            commands["board"] += [f"--port={board_port}", f"--set=board_banner={BANNER}"]
            local = settings.model_copy(update={"bootstrap": broker.bootstrap})
            Thread(target=_run_demo, args=(local, board_port, stop), daemon=True).start()
        supervise(commands, env, stop, lambda: _check_running(broker))


def _run_demo(settings: Settings, board_port: int, stop: Event) -> None:
    feeding = Thread(target=feed_demo, args=(settings, stop), daemon=True)
    feeding.start()
    while not stop.wait(0.5):
        with socket.socket() as probe:
            if probe.connect_ex((settings.http_host, board_port)) == 0:
                click.echo(
                    f"\nThe board is at http://{settings.http_host}:{board_port}\n"
                    "Its first fixings come within a minute. Press Ctrl-C to stop."
                )
                break
    feeding.join()
    if not stop.is_set():
        click.echo("The simulated market has ended. The board goes on showing its last day.")
