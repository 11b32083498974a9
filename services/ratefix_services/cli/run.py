"""`ratefix run`."""

import sys
from datetime import date

import click

from ratefix.catalog import families_for
from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.outputs import Notice, Position
from ratefix.machine.base import DUPLICATE, Message, Tally, rejection
from ratefix.publication.shortfalls import TOO_SHORT
from ratefix_services.cli import common, display
from ratefix_services.cli.common import say
from ratefix_services.cli.progress import tracked
from ratefix_services.gateways.files import read_files
from ratefix_services.gateways.replay import Timeline
from ratefix_services.runtime.embedded import Pipeline
from ratefix_services.settings import Settings


class Report:
    """Prints what a run makes, and knows whether it went well."""

    def __init__(self, selection: display.Selection, as_json: bool) -> None:
        self._selection = selection
        self.fixings = display.FixingPrinter(as_json)
        self.rejected = 0
        self.errors = 0
        self._said: set[str] = set()
        self._too_short: dict[str, None] = {}

    def refuse(self, position: Position, raw: bytes, error: BadRecord) -> None:
        self.show(rejection("run", position, raw, error))

    def show(self, message: Message) -> None:
        if message.topic == topics.FIXINGS:
            if self._selection.has_key(message.key):
                self.fixings.print(message.value)
        elif message.topic == topics.REJECTS:
            self.rejected += 1
            say(display.reject_line(display.read_reject(message.value)))
        elif message.topic == topics.NOTICES:
            notice = display.read_notice(message.value)
            if self._selection.has_notice(notice):
                self._notice(notice)

    def _notice(self, notice: Notice) -> None:
        self.errors += notice.severity == "error"
        if notice.code == TOO_SHORT:
            wanted = self._selection.benchmarks
            self._too_short.update(
                dict.fromkeys(b for b in notice.benchmarks if wanted is None or b in wanted)
            )
        elif notice.message not in self._said:
            self._said.add(notice.message)
            sys.stdout.flush()
            say(display.notice_line(notice))

    def finish(self, tally: Tally) -> int:
        """Sums up, and gives the exit status."""
        sys.stdout.flush()
        if short := list(self._too_short):
            named = ", ".join(short[:3]) + (f" and {len(short) - 3} more" if len(short) > 3 else "")
            say(f"info: left out on the days for which the history is too short: {named}")
        left_out = [
            (key.partition(":")[2], n) for key, n in sorted(tally.items()) if key.startswith("inelig")
        ]
        parts = [f"fixings: {self.fixings.count:,}", f"rejected records: {self.rejected:,}"]
        parts += [f"duplicates: {tally[DUPLICATE]:,}"] * bool(tally[DUPLICATE])
        if left_out:
            parts.append("ineligible: " + ", ".join(f"{count:,} {reason}" for reason, count in left_out))
        say("; ".join(parts))
        if not self.fixings.count and not self.errors:
            say("error: the input determines none of the fixings that were asked for")
        return int(bool(self.rejected or self.errors or not self.fixings.count))


@click.command()
@common.files_argument
@common.json_option
@common.only_option
@common.from_option
@common.to_option
@common.with_settings
def run(
    settings: Settings,
    files: tuple[str, ...],
    as_json: bool,
    only: set[str] | None,
    first: date | None,
    last: date | None,
) -> None:
    """Calculate fixings from files, with no broker.

    The files, and the records in each, may come in any order. FILE "-" is standard input.
    """
    if first and last and first > last:
        raise click.UsageError("--from is after --to")
    report = Report(display.Selection(only, first, last), as_json)
    timeline = Timeline(settings.rulebook, report.refuse, families_for(only))
    timeline.add(tracked(read_files(files, report.refuse), "reading", None, lambda _: timeline.records))
    pipeline = Pipeline(settings.model_copy(update={"intraday_seconds": 0}), only)
    batches = tracked(
        timeline.batches(), "calculating", len(timeline.heartbeat_times()), lambda batch: batch.step
    )
    for message in pipeline.run(batches):
        report.show(message)
    sys.exit(report.finish(pipeline.tally()))
