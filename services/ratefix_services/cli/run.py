"""`ratefix run`."""

import sys
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from datetime import date
from pathlib import Path

import click

from ratefix.catalog import SCHEDULE_OF, SCHEDULES, families_for, is_derived
from ratefix.errors import BadRecord, listed, quoted
from ratefix.events import topics
from ratefix.events.outputs import Notice, Position, read_fixing, read_notice
from ratefix.family.shortfalls import TOO_SHORT
from ratefix.machine.base import DUPLICATE, Message, Tally, rejection
from ratefix.publication.context import Scope
from ratefix_services.audit.archive import write_archive
from ratefix_services.audit.trail import Opening
from ratefix_services.cli import common, display
from ratefix_services.cli.common import say
from ratefix_services.cli.coverage import Coverage
from ratefix_services.cli.notice_digest import NoticeDigest
from ratefix_services.cli.progress import tracked
from ratefix_services.embedded import Pipeline
from ratefix_services.gateways.export import Write, exporter, format_of
from ratefix_services.gateways.files import InputFiles
from ratefix_services.gateways.replay import Timeline
from ratefix_services.settings import BadSettings, Settings


class Report:
    """Prints what a run makes, and knows whether it went well."""

    def __init__(
        self, selection: display.Selection, as_json: bool, export: Write | None, strict: bool = False
    ) -> None:
        self._selection, self._export = selection, export
        self.fixings = display.FixingPrinter(as_json, quiet=export is not None)
        self.dates = (selection.first or date.min, selection.last or date.max)
        self.rejected = 0
        self.errors = 0
        self._strict, self._marked, self._on_fallback = strict, 0, 0
        self._notices = NoticeDigest()
        self._too_short: dict[str, None] = {}
        self.coverage: Coverage | None = None
        self._families_shown: set[str] = set()
        # By family, the first and last date of the fixings that were wanted but for their date.
        self._other_dates: dict[str, tuple[date, date]] = {}

    def show(self, message: Message) -> None:
        if message.topic == topics.FIXINGS:
            name, _, day = message.key.partition("|")
            if not self._selection.has_key(message.key):
                self._note_other_date(name, date.fromisoformat(day))
            else:
                self._families_shown.add(SCHEDULE_OF[name].family)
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

    def _note_other_date(self, name: str, day: date) -> None:
        wanted, family = self._selection.benchmarks, SCHEDULE_OF[name].family
        # A derived family makes few fixings of other dates, so those say nothing of what it could make.
        if (wanted is None or name in wanted) and not is_derived(family):
            first, last = self._other_dates.get(family, (day, day))
            self._other_dates[family] = min(first, day), max(last, day)

    def _say_why_none(self) -> None:
        """Explains each family that gave nothing, if it was asked for by name or nothing came at all."""
        wanted = self._selection.benchmarks
        if self.coverage and (wanted or not self.fixings.count):
            families = {SCHEDULE_OF[name].family for name in wanted} if wanted else set(SCHEDULES)
            for line in self.coverage.why_none(families - self._families_shown, self._other_dates):
                say(f"info: no fixing of {line}")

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
        self._say_why_none()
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
    if unused := inputs.unused_columns():
        raise BadSettings(
            f"--column {quoted(unused[0])} fits no table: `ratefix inspect` shows their columns"
        )
    return timeline


def calculate(
    settings: Settings,
    files: Iterable[str],
    only: Collection[str] | None,
    show: Callable[[Message], None],
    archive: Path | None = None,
    with_inputs: bool = True,
    report: Report | None = None,
) -> Tally:
    """Runs the files through the pipeline, and gives the outcomes of their records."""
    timeline = load_timeline(settings, files, show, only)
    if report:
        report.coverage = Coverage(timeline.plan().spans, timeline.supplied_days, settings.rulebook)
        # An archive has whole hash chains, and an operator may carry a value forward from any day.
        if not (archive or timeline.has_commands):
            timeline.dates = report.dates
    scope = Scope(only, workings=archive is not None, dates=timeline.dates)
    pipeline, steps = Pipeline(settings.without_intraday(), scope), len(timeline.heartbeat_times())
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
    if symbols := pipeline.unknown_symbols():
        common.note(f"left out, as no SOFR futures that we sample: {listed([*map(quoted, symbols)], 8)}")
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
@click.option(
    "--out", type=Path, metavar="FILE", help="Write the fixings as CSV, XLSX, Parquet or JSON Lines."
)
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
    JSON, CSV, XLSX, Parquet and DBN are told apart by content. They may be compressed,
    or in a folder or a zip.
    """
    if first and last and first > last:
        raise click.UsageError("--from is after --to")
    for target in filter(None, (out, archive)):
        if target.exists() and any(name != "-" and target.samefile(name) for name in files):
            raise click.UsageError(f"{target} is an input, and would be overwritten")
        if any(
            target.resolve().is_relative_to(Path(name).resolve()) for name in files if Path(name).is_dir()
        ):
            raise click.UsageError(
                f"{target} is in a folder of input, and the next run would read it as input"
            )
    with exporter(out, format_of(out, None)) if out else nullcontext() as write:
        report = Report(display.Selection(only, first, last), as_json, write, strict)
        tally = calculate(settings, files, only, report.show, archive, report=report)
    sys.exit(report.finish(tally))
