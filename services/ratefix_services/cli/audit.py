"""`ratefix explain`, `verify` and `report`."""

import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import click

from ratefix.calendars import installed_holidays
from ratefix.catalog import SCHEDULE_OF
from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Fixing
from ratefix_services.audit import explain_plot
from ratefix_services.audit import verify as verifier
from ratefix_services.audit.archive import ArchiveTrail, is_archive
from ratefix_services.audit.explain import explanation
from ratefix_services.audit.input_reconciliation import InputReconciliation, recorded_rulebook
from ratefix_services.audit.kafka_trail import KafkaTrail
from ratefix_services.audit.report import monthly_report, read_volumes
from ratefix_services.audit.trail import Trail
from ratefix_services.calculation.run import calculate, load_timeline
from ratefix_services.cli import common, display, explain_text, text
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import note, printable, say
from ratefix_services.terminal.progress import tracked

_sources_argument = click.argument("files", metavar="[FILE]...", nargs=-1, type=common.INPUT_FILE)


@contextmanager
def open_trail(
    settings: Settings, files: tuple[str, ...], only: Collection[str] | None = None
) -> Iterator[Trail]:
    """Kafka with no file, an archive if that is the one file, and otherwise a run of the files."""
    if not files:
        yield KafkaTrail(settings)
    elif len(files) == 1 and is_archive(files[0]):
        yield ArchiveTrail(Path(files[0]))
    else:
        with tempfile.TemporaryDirectory(prefix="ratefix-") as folder:
            archive = Path(folder, "run.jsonl")
            calculate(settings, files, only, display.show_rejects, archive, with_inputs=False)
            yield ArchiveTrail(archive)


@click.command()
@click.argument("benchmark", type=str.upper)
@click.argument("day", metavar="DATE", type=common.day)
@_sources_argument
@click.option("--revision", type=click.IntRange(0), help="[default: the last]")
@click.option("--brief", is_flag=True, help="Print the summary alone.")
@common.plot_option("the inputs and the fit")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@common.bootstrap_option
@common.reading_options
@common.with_settings
def explain(
    settings: Settings,
    benchmark: str,
    day: date,
    files: tuple[str, ...],
    revision: int | None,
    brief: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Show how a fixing was reached: a summary, and then the details.

    It is read from Kafka, from an archive, or from a run of the input files given.
    """
    if benchmark not in SCHEDULE_OF:
        raise click.BadParameter("no such id: `ratefix benchmarks` lists them", param_hint="BENCHMARK")
    with open_trail(settings, files, {benchmark}) as trail:
        found = explanation(trail, benchmark, day, revision)
    if as_json:
        click.echo(encode(found))
    else:
        for line in explain_text.summary(found):
            click.echo(printable(line))
        if not brief:
            click.echo("\nDetails, which --brief leaves out:")
            text.show(explain_text.details(found))
    if plot:
        explain_plot.plot(found, plot)


@click.command()
@click.argument("source", metavar="[ARCHIVE]", required=False, type=common.EXISTING_FILE)
@click.option("--from", "first", type=common.day, metavar="DATE", help="The first publication day.")
@click.option("--to", "last", type=common.day, metavar="DATE", help="The last publication day.")
@click.option("--ticks", is_flag=True, help="Also check the journal against the raw input topics.")
@click.option(
    "--ticks-from", metavar="FILE", multiple=True, type=common.INPUT_FILE, help="Or against input files."
)
@click.option("--archive", metavar="FILE", type=Path, help="Write what was verified to a file.")
@click.option(
    "--installed-holidays",
    "use_installed",
    is_flag=True,
    help="Use today's calendars for history that recorded none.",
)
@common.bootstrap_option
@common.reading_options
@common.with_settings
def verify(
    settings: Settings,
    source: Path | None,
    first: date | None,
    last: date | None,
    ticks: bool,
    ticks_from: tuple[str, ...],
    archive: Path | None,
    use_installed: bool,
) -> None:
    """Recalculate what was published, and report the first difference.

    It reads Kafka, or an ARCHIVE with no broker. Checking ticks needs the snapshot secret that sampled them.
    """
    trail = ArchiveTrail(source) if source else KafkaTrail(settings)
    if first or last:
        _check_range(trail, first or date.min, last or date.max)
    trail.assumed_holidays = installed_holidays() if use_installed else None
    sampling = settings.with_rulebook(recorded_rulebook(trail, settings.rulebook)).without_intraday()
    raw = InputReconciliation(sampling, first or trail.opening.first, last or trail.opening.last)
    if ticks_from:
        raw.read_batches(load_timeline(sampling, ticks_from, display.show_rejects).batches())
    elif ticks and trail.opening.has_inputs:
        raw.read_trail(trail)
    elif ticks:
        raise RatefixError(f"{source} was written without raw input: give that with --ticks-from")
    on_entry = raw.add_entry if raw.records else lambda *_: None
    found = verifier.verify(
        trail, first, last, on_entry, lambda records: tracked(records, "verifying", None, lambda _: 0)
    )
    for position in found.rejected:
        say(f"warning: the fixing service rejected {position}")
    if not found.fixings:
        raise RatefixError("there is no fixing to verify")
    click.echo(f"verified {found.fixings:,} fixings against {found.entries:,} journal records")
    if first and first > (trail.opening.first or date.min):
        note("that count includes the days before --from, as the range is proved by way of them")
    if ticks or ticks_from:
        agreed = raw.compare(found.reached)
        if not agreed:
            raise RatefixError("the raw input covers no day of the journal")
        click.echo(f"verified {agreed:,} summaries and supplied values against {raw.records:,} raw records")
    if archive:
        verifier.export(trail, archive, first, last, found, ticks)
        click.echo(f"wrote {verifier.verify(ArchiveTrail(archive)).fixings:,} fixings to {archive}")


def _check_range(trail: Trail, first: date, last: date) -> None:
    """The days before a range are replayed too, and their count must not pass for a proof of an empty one."""
    if first > last:
        raise click.UsageError("--from is after --to")
    days = set()
    for record in trail.records(topics.FIXINGS):
        fixing = record.read(Fixing)
        day = str(fixing.detail.get("publication_day", fixing.date))
        days.add(day)
        if str(first) <= day <= str(last):
            return
    there = (
        f"the publication days run from {min(days)} to {max(days)}" if days else "there is no fixing at all"
    )
    raise RatefixError(f"nothing was published in that range, so nothing is verified: {there}")


def _month(value: str) -> date:
    try:
        return common.day(f"{value}-01")
    except click.BadParameter:
        raise click.BadParameter(f"{value!r} is not a month like 2024-09") from None


@click.command()
@click.argument("month", type=_month)
@_sources_argument
@click.option(
    "--ois", metavar="FILE", type=common.INPUT_FILE, help="A table of month, ois_volume, futures_volume."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@common.bootstrap_option
@common.reading_options
@common.with_settings
def report(settings: Settings, month: date, files: tuple[str, ...], ois: str | None, as_json: bool) -> None:
    """Report a month's checks, fallbacks, restatements and uses of judgement.

    It reads Kafka, an archive, or a run of the input files given.
    """
    volumes = read_volumes(ois, settings) if ois else None
    with open_trail(settings, files) as trail:
        found = monthly_report(trail, month, volumes)
    if as_json:
        click.echo(encode(found))
    else:
        text.show(found | {"ois": found["ois"] or "not tested: give monthly volumes with --ois"})
