"""`ratefix tail`."""

import sys
import time
from collections.abc import Iterable

import click
import msgspec
from confluent_kafka import Message

from ratefix.events import topics
from ratefix.events.outputs import read_notice, read_reject
from ratefix_services.calculation.selection import Selection
from ratefix_services.calculation.wording import notice_line, reject_line
from ratefix_services.cli import common, display
from ratefix_services.runtime.layout import TOPICS
from ratefix_services.runtime.process import stop_on_signals
from ratefix_services.runtime.subscriber import extents, follow, read_all
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import printable, say

_NAMES = [topic.name.removeprefix("ratefix.") for topic in TOPICS]


@click.command()
@click.argument("topic", default="fixings", type=click.Choice(_NAMES), metavar="[TOPIC]")
@common.json_option
@common.only_option
@click.option("--follow/--no-follow", "following", default=True, help="Wait for more, or stop at the end.")
@click.option("--new", is_flag=True, help="Skip what is already there.")
@click.option("--count", type=click.IntRange(1), help="Stop after this many records.")
@click.option("--timeout", type=click.FloatRange(0), help="Stop after this many seconds.")
@common.bootstrap_option
@common.with_settings
def tail(
    settings: Settings,
    topic: str,
    as_json: bool,
    only: set[str] | None,
    following: bool,
    new: bool,
    count: int | None,
    timeout: float | None,
) -> None:
    """Print a topic's committed records, from its start.

    TOPIC is fixings (the default), notices, rejects, intraday or another that is not a service's state,
    without its "ratefix." prefix.
    """
    name = f"ratefix.{topic}"
    selection = Selection(only)
    fixings = display.FixingPrinter(as_json)
    deadline = None if timeout is None else time.monotonic() + timeout
    batches: Iterable[Iterable[Message]]
    if following:
        stop = stop_on_signals()
        skipped = extents(settings, name) if new else []
        batches = follow(settings, [name], stop, skipped)
    else:
        batches = [read_all(settings, name)]
    shown = 0
    for batch in batches:
        for message in batch:
            if _show(name, message, selection, fixings, as_json):
                shown += 1
            if shown == count:
                sys.stdout.flush()
                return
        sys.stdout.flush()
        if deadline is not None and time.monotonic() >= deadline:
            break
    if count:
        say(f"error: only {shown} of {count} records came")
        sys.exit(1)


def _show(
    topic: str, message: Message, selection: Selection, fixings: display.FixingPrinter, as_json: bool
) -> bool:
    raw = message.value() or b""
    line = raw.decode(errors="backslashreplace")
    try:
        if topic == topics.FIXINGS:
            if wanted := selection.has_key((message.key() or b"").decode(errors="replace")):
                fixings.print(raw)
            return wanted
        if topic == topics.NOTICES and not as_json:
            notice = read_notice(raw)
            line = f"{notice.at} {notice.code} {notice_line(notice)}"
        elif topic == topics.REJECTS and not as_json:
            line = reject_line(read_reject(raw))
    except msgspec.DecodeError as error:
        say(f"warning: {topic} offset {message.offset()} is not as its schema says: {error}")
    click.echo(line.replace("\n", " ") if as_json else printable(line))
    return True
