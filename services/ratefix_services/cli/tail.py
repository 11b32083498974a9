"""`ratefix tail`."""

import sys
import time
from collections.abc import Iterable, Iterator
from threading import Event

import click
from confluent_kafka import Message

from ratefix.events import topics
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Fixing, Notice, Reject
from ratefix_services.audit.source_limits import removed_from
from ratefix_services.audit.trail import Difference, Record
from ratefix_services.calculation.selection import Selection
from ratefix_services.calculation.wording import notice_line, reject_line
from ratefix_services.cli import common, display
from ratefix_services.runtime.clients import position_of
from ratefix_services.runtime.layout import TOPICS
from ratefix_services.runtime.process import stop_on_signals
from ratefix_services.runtime.subscriber import Extent, extents, follow, read_all
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import printable, say

_NAMES = [topic.name.removeprefix("ratefix.") for topic in TOPICS]
# These are meant to keep only the last record of each key.
_COMPACTED = [topic.name for topic in TOPICS if topic.compacted]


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
    held = extents(settings, name)
    skips_stored = new and following
    if not skips_stored and name not in _COMPACTED and any(extent.start for extent in held):
        display.show_omissions([removed_from(name)])
    messages: Iterable[Message]
    if following:
        messages = _followed(settings, name, held, skips_stored, stop_on_signals(), deadline)
    else:
        messages = read_all(settings, name)
    shown = 0
    for message in messages:
        if _show(name, message, selection, fixings, as_json):
            shown += 1
        if shown == count:
            break
    sys.stdout.flush()
    if count and shown < count:
        say(f"error: only {shown} of {count} records came")
        sys.exit(1)


def _followed(
    settings: Settings, topic: str, held: list[Extent], new: bool, stop: Event, deadline: float | None
) -> Iterator[Message]:
    """The stored records, and then the new ones. They are read apart, so that an early end can be told."""

    def has_ended() -> bool:
        return stop.is_set() or (deadline is not None and time.monotonic() >= deadline)

    reached = {extent.partition: extent.end if new else extent.start for extent in held}
    for message in () if new else read_all(settings, topic):
        if has_ended():
            position = position_of(topic, message)
            display.show_omissions([f"stored records from {position} on, as it stopped before their end"])
            return
        reached[message.partition() or 0] = (message.offset() or 0) + 1
        yield message
    sys.stdout.flush()
    after = [extent._replace(end=reached[extent.partition]) for extent in held]
    for batch in follow(settings, [topic], stop, after):
        yield from batch
        sys.stdout.flush()
        if has_ended():
            return


def _show(
    topic: str, message: Message, selection: Selection, fixings: display.FixingPrinter, as_json: bool
) -> bool:
    """Returns whether the record counts. One that cannot be read is printed as it is, and does not."""
    record = Record(position_of(topic, message), message.value() or b"")
    line = record.value.decode(errors="backslashreplace")
    counts = True
    try:
        if topic == topics.FIXINGS:
            fixing = record.read(Fixing)
            if wanted := selection.has_key(FixingKey.of(fixing.benchmark, fixing.date)):
                fixings.print(record.value)
            return wanted
        if topic == topics.NOTICES:
            notice = record.read(Notice)
            line = line if as_json else f"{notice.at} {notice.code} {notice_line(notice)}"
        elif topic == topics.REJECTS:
            reject = record.read(Reject)
            line = line if as_json else reject_line(reject)
    except Difference as error:
        say(f"warning: {error}")
        counts = False
        if topic == topics.FIXINGS and not selection.has_key((message.key() or b"").decode(errors="replace")):
            return False
    click.echo(line.replace("\n", " ") if as_json else printable(line))
    return counts
