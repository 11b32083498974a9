"""`ratefix explain` and `report`."""

import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import click

from ratefix.catalog import SCHEDULE_OF
from ratefix.events.codec import encode
from ratefix_services.audit import explain_plot
from ratefix_services.audit.archive import ArchiveTrail, is_archive
from ratefix_services.audit.explain import explanation
from ratefix_services.audit.kafka_trail import KafkaTrail
from ratefix_services.audit.ois import read_volumes
from ratefix_services.audit.report import monthly_report
from ratefix_services.audit.trail import Trail
from ratefix_services.calculation.run import calculate
from ratefix_services.cli import common, display, explain_text, text
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import printable, say

_NOT_TESTED = "all this is shown as it was stored. `verify` recalculates the fixing, but not its workings"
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
    # A run of input files has just made the records, so only stored ones could have been changed.
    is_stored = not files or is_archive(files[0])
    found["not_tested"] = _NOT_TESTED if is_stored else None
    display.show_omissions(found["left_out"])
    if as_json:
        click.echo(encode(found))
    else:
        for line in explain_text.summary(found):
            click.echo(printable(line))
        if is_stored:
            click.echo(f"not tested: {_NOT_TESTED}")
        if not brief:
            click.echo("\nDetails, which --brief leaves out:")
            text.show(explain_text.details(found))
    if plot:
        explain_plot.plot(found, plot)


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
    """Verify a month, and report its days, checks, fallbacks, restatements and uses of judgement.

    It reads Kafka, an archive, or a run of the input files given.
    """
    volumes = read_volumes(ois, settings) if ois else None
    with open_trail(settings, files) as trail:
        found = monthly_report(trail, month, volumes)
    if not found["is_whole"]:
        say(f"warning: this is not a whole month. {found['coverage']}")
    if as_json:
        click.echo(encode(found))
    else:
        text.show(found | {"ois": found["ois"] or "not tested: give monthly volumes with --ois"})
