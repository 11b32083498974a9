"""`ratefix run`."""

import sys
from contextlib import nullcontext
from datetime import date
from pathlib import Path

import click

from ratefix_services.calculation.run import calculate
from ratefix_services.calculation.selection import Selection
from ratefix_services.cli import common
from ratefix_services.cli.run_report import Report
from ratefix_services.files.export import exporter, format_of
from ratefix_services.settings import Settings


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
        report = Report(Selection(only, first, last), as_json, write, strict)
        tally = calculate(settings, files, only, report.show, archive, report=report)
    sys.exit(report.finish(tally))
