"""`ratefix run`."""

import sys
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from datetime import date
from pathlib import Path

import click

from ratefix.catalog import families_for
from ratefix.errors import BadRecord, listed, quoted
from ratefix.events.outputs import Position
from ratefix.machine.base import Message, Tally, rejection
from ratefix.publication.context import Scope
from ratefix_services.audit.archive import write_archive
from ratefix_services.audit.trail import Opening
from ratefix_services.cli import common, display
from ratefix_services.cli.coverage import Coverage
from ratefix_services.cli.progress import tracked
from ratefix_services.cli.run_report import Outcome, Report
from ratefix_services.embedded import Pipeline
from ratefix_services.gateways.entries import Entry
from ratefix_services.gateways.export import exporter, format_of
from ratefix_services.gateways.files import InputFiles
from ratefix_services.gateways.replay import Timeline
from ratefix_services.settings import BadSettings, Settings


def load_timeline(
    settings: Settings,
    files: Iterable[str | Entry],
    show: Callable[[Message], None],
    only: Collection[str] | None = None,
    note: Callable[[str], None] = common.note,
) -> Timeline:
    def refuse(position: Position, raw: bytes, error: BadRecord) -> None:
        show(rejection("run", position, raw, error))

    timeline = Timeline(settings.rulebook, refuse, families_for(only))
    inputs = InputFiles(files, settings, refuse, note)
    timeline.add(tracked(inputs, "reading", inputs.size, lambda _: inputs.done))
    if unused := inputs.unused_columns():
        raise BadSettings(
            f"--column {quoted(unused[0])} fits no table: `ratefix inspect` shows their columns"
        )
    return timeline


def calculate(
    settings: Settings,
    files: Iterable[str | Entry],
    only: Collection[str] | None,
    show: Callable[[Message], None],
    archive: Path | None = None,
    with_inputs: bool = True,
    report: Outcome | None = None,
    note: Callable[[str], None] = common.note,
) -> Tally:
    """Runs the files through the pipeline, and gives the outcomes of their records."""
    timeline = load_timeline(settings, files, show, only, note)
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
        note(f"left out, as no SOFR futures that we sample: {listed([*map(quoted, symbols)], 8)}")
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
