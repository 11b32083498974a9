"""`ratefix run`."""

import sys
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from datetime import date
from pathlib import Path

import click

from ratefix.catalog import families_for
from ratefix.errors import BadRecord, listed
from ratefix.events import topics
from ratefix.events.outputs import Notice, Position, read_fixing, read_notice
from ratefix.family.shortfalls import TOO_SHORT
from ratefix.machine.base import DUPLICATE, Message, Tally, rejection
from ratefix.publication.context import Scope
from ratefix_services.audit.archive import write_archive
from ratefix_services.audit.trail import Opening
from ratefix_services.cli import common, display
from ratefix_services.cli.common import say
from ratefix_services.cli.notice_digest import NoticeDigest
from ratefix_services.cli.progress import tracked
from ratefix_services.embedded import Pipeline
from ratefix_services.gateways.export import Write, exporter, format_of
from ratefix_services.gateways.files import InputFiles
from ratefix_services.gateways.replay import Timeline
from ratefix_services.settings import Settings


class Report:
    """Prints what a run makes, and knows whether it went well."""

    def __init__(
        self, selection: display.Selection, as_json: bool, export: Write | None, strict: bool = False
    ) -> None:
        self._selection, self._export = selection, export
        self.fixings = display.FixingPrinter(as_json, quiet=export is not None)
        self.rejected = 0
        self.errors = 0
        self._strict, self._marked, self._on_fallback = strict, 0, 0
        self._notices = NoticeDigest()
        self._too_short: dict[str, None] = {}

    def show(self, message: Message) -> None:
        if message.topic == topics.FIXINGS:
            if self._selection.has_key(message.key):
                self.fixings.print(message.value)
                self._count_doubts(message.value)
                if self._export:
                    self._export(message.value)
        elif message.topic == topics.REJECTS:
            self.rejected += 1
            display.show_rejects(message)
        elif message.topic == topics.NOTICES:
            notice = read_notice(message.value)
            if self._selection.has_notice(notice):
                self._notice(notice)

    def _count_doubts(self, raw: bytes) -> None:
        fixing = read_fixing(raw)
        self._marked += "warning" in fixing.detail
        self._on_fallback += fixing.rests_on_fallback

    def _notice(self, notice: Notice) -> None:
        self.errors += notice.severity == "error"
        if notice.code == TOO_SHORT:
            wanted = self._selection.benchmarks
            self._too_short.update(
                dict.fromkeys(b for b in notice.benchmarks if wanted is None or b in wanted)
            )
        else:
            self._notices.add(notice)

    def finish(self, tally: Tally) -> int:
        """Sums up, and gives the exit status."""
        sys.stdout.flush()
        for line in self._notices.lines():
            say(line)
        if short := list(self._too_short):
            say(f"info: left out on the days for which the history is too short: {listed(short, 3)}")
        left_out = [
            (key.partition(":")[2], n) for key, n in sorted(tally.items()) if key.startswith("inelig")
        ]
        parts = [f"fixings: {self.fixings.count:,}", f"rejected records: {self.rejected:,}"]
        parts += [f"marked as possibly wrong: {self._marked:,}"] * bool(self._marked)
        parts += [f"resting on a fallback: {self._on_fallback:,}"] * bool(self._on_fallback)
        parts += [f"duplicates: {tally[DUPLICATE]:,}"] * bool(tally[DUPLICATE])
        if left_out:
            parts.append("ineligible: " + ", ".join(f"{count:,} {reason}" for reason, count in left_out))
        say("; ".join(parts))
        if not self.fixings.count and not self.errors:
            say("error: the input determines none of the fixings that were asked for")
        doubted = self._strict and (self._marked or self._on_fallback)
        return int(bool(self.rejected or self.errors or doubted or not self.fixings.count))


def load_timeline(
    settings: Settings,
    files: Iterable[str],
    show: Callable[[Message], None],
    only: Collection[str] | None = None,
) -> Timeline:
    def refuse(position: Position, raw: bytes, error: BadRecord) -> None:
        show(rejection("run", position, raw, error))

    timeline = Timeline(settings.rulebook, refuse, families_for(only))
    inputs = InputFiles(files, settings, refuse, common.note)
    timeline.add(tracked(inputs, "reading", inputs.size, lambda _: inputs.done))
    return timeline


def calculate(
    settings: Settings,
    files: Iterable[str],
    only: Collection[str] | None,
    show: Callable[[Message], None],
    archive: Path | None = None,
    with_inputs: bool = True,
) -> Tally:
    """Runs the files through the pipeline, and gives the outcomes of their records."""
    timeline = load_timeline(settings, files, show, only)
    pipeline = Pipeline(settings.without_intraday(), Scope(only, workings=archive is not None))
    steps = len(timeline.heartbeat_times())
    opening = Opening(only=None if only is None else sorted(only), has_inputs=with_inputs)
    with write_archive(archive, opening) if archive else nullcontext() as writer:
        for batch in tracked(timeline.batches(), "calculating", steps, lambda batch: batch.step):
            if writer and with_inputs:
                for raw in batch.records:
                    writer.add(batch.topic, raw)
            for message in pipeline.run([batch]):
                show(message)
                if writer:
                    writer.add(message.topic, message.value)
    return pipeline.tally()


@click.command()
@common.files_argument
@common.json_option
@common.only_option
@common.from_option
@common.to_option
@click.option(
    "--archive", type=Path, metavar="FILE", help="Also write an audit trail, for verify and explain."
)
@click.option("--out", type=Path, metavar="FILE", help="Write the fixings as CSV, XLSX or JSON Lines.")
@click.option("--strict", is_flag=True, help="Exit with 1 if a fixing is marked, or rests on a fallback.")
@common.reading_options
@common.with_settings
def run(
    settings: Settings,
    files: tuple[str, ...],
    as_json: bool,
    only: set[str] | None,
    first: date | None,
    last: date | None,
    archive: Path | None,
    out: Path | None,
    strict: bool,
) -> None:
    """Calculate fixings from files, with no broker.

    The files, and the records in each, may come in any order. FILE "-" is standard input.
    JSON Lines, CSV, XLSX, DBN and the New York Fed's JSON are told apart by content, and may be compressed.
    """
    if first and last and first > last:
        raise click.UsageError("--from is after --to")
    for target in filter(None, (out, archive)):
        if target.exists() and any(name != "-" and target.samefile(name) for name in files):
            raise click.UsageError(f"{target} is an input, and would be overwritten")
    with exporter(out, format_of(out, None)) if out else nullcontext() as write:
        report = Report(display.Selection(only, first, last), as_json, write, strict)
        tally = calculate(settings, files, only, report.show, archive)
    sys.exit(report.finish(tally))
