"""`ratefix export` and `compare`."""

import sys
from datetime import date
from decimal import Decimal
from pathlib import Path

import click

from ratefix.decimals import rounded_text
from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Fixing
from ratefix_services.audit import compare as comparison
from ratefix_services.audit.archive import ArchiveTrail
from ratefix_services.audit.history import history_records
from ratefix_services.audit.kafka_trail import KafkaTrail, topic_records
from ratefix_services.calculation.selection import Selection
from ratefix_services.cli import common, display, text
from ratefix_services.files.export import FORMATS, exporter, format_of
from ratefix_services.files.inputs import InputFiles
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import note, printable, say
from ratefix_services.terminal.progress import tracked


@click.command()
@click.argument("out", metavar="[FILE]", type=Path, default="-")
@click.option("--format", "form", type=click.Choice(FORMATS), help="[default: by the name, or csv]")
@click.option("--archive", type=common.EXISTING_FILE, help="Read this, not Kafka.")
@click.option("--history", is_flag=True, help="Write rate records to `feed` to a new deployment.")
@common.only_option
@common.from_option
@common.to_option
@common.bootstrap_option
@common.with_settings
def export(
    settings: Settings,
    out: Path,
    form: str | None,
    archive: Path | None,
    history: bool,
    only: set[str] | None,
    first: date | None,
    last: date | None,
) -> None:
    """Write the published fixings, with every revision, to FILE or standard output."""
    if history:
        if only or first or last or not _may_be_json_lines(out, form):
            raise click.UsageError("--history writes all of the history, as JSON Lines")
        _export_history(settings, out, archive)
        return
    form = format_of(out, form)
    selection = Selection(only, first, last)
    count = 0
    records = (
        ArchiveTrail(archive).records(topics.FIXINGS) if archive else topic_records(settings, topics.FIXINGS)
    )
    with exporter(out, form) as write:
        for record in tracked(records, "exporting", None, lambda _: 0):
            fixing = record.read(Fixing)
            if selection.has_key(FixingKey.of(fixing.benchmark, fixing.date)):
                write(record.value)
                count += 1
    say(f"fixings: {count:,}")


def _may_be_json_lines(out: Path, form: str | None) -> bool:
    if form is None and str(out) == "-":
        return True
    return format_of(out, form) == "jsonl"


def _export_history(settings: Settings, out: Path, archive: Path | None) -> None:
    trail = ArchiveTrail(archive) if archive else KafkaTrail(settings)
    rates = list(history_records(trail))
    if not rates:
        raise RatefixError("this deployment has no history: is `topic_prefix` that of the old one?")
    with exporter(out, "jsonl") as write:
        for rate in rates:
            write(encode(rate))
    say(f"rates: {len(rates):,}")


@click.command()
@click.argument("ours", type=common.INPUT_FILE)
@click.argument("published", type=common.INPUT_FILE)
@click.option(
    "--tolerance", type=click.FloatRange(0, 1e6), default=1.0, show_default=True, help="In basis points."
)
@common.plot_option("the differences")
@common.json_option
@common.only_option
@common.from_option
@common.to_option
@common.reading_options
@common.with_settings
def compare(
    settings: Settings,
    ours: str,
    published: str,
    tolerance: float,
    plot: Path | None,
    as_json: bool,
    only: set[str] | None,
    first: date | None,
    last: date | None,
) -> None:
    """Compare two files of fixings or rates, by benchmark and day.

    The exit status is 1 where any differ by more than the tolerance.
    """
    selection = Selection(only, first, last)
    refusals = display.Refusals()
    limit = Decimal(str(tolerance))
    our_file = comparison.read_values(InputFiles([ours], settings, refusals, note), refusals)
    their_file = comparison.read_values(InputFiles([published], settings, refusals, note), refusals)
    mine = _selected(our_file, selection)
    theirs = _selected(their_file, selection)
    found = comparison.gaps(mine, theirs, our_file.stated)
    if not found:
        covers = f"the first has {comparison.cover_of(mine)}, and the second {comparison.cover_of(theirs)}"
        raise RatefixError(f"{ours} and {published} have no benchmark and day in common: {covers}")
    rows = [_row(name, gap) for name, its_gaps in found.items() for gap in its_gaps]
    summaries = [comparison.summary(name, its_gaps, limit) for name, its_gaps in found.items()]
    if as_json:
        lines = [encode(row).decode() for row in rows]
    else:
        lines = [*text.table(rows), "", *text.table(summaries)]
    for line in lines:
        click.echo(printable(line))
    if plot:
        comparison.plot(found, limit, plot)
    past = sum(summary["past_tolerance"] for summary in summaries)
    published_days = [day for name, day in theirs if name in found]
    lacking = len(published_days) - len(rows)
    every_gap = [gap for its_gaps in found.values() for gap in its_gaps]
    mean_gap = sum((abs(gap.bp) for gap in every_gap), Decimal(0)) / len(every_gap)
    totals = (
        f"compared: {len(rows):,}; past {limit} bp: {past:,}; published days that ours lacks: {lacking:,}; "
        f"mean absolute gap: {rounded_text(mean_gap, 4)} bp"
    )
    if share := comparison.share_in_range(every_gap):
        totals += f"; inside our range: {share}"
    say(totals)
    sys.exit(1 if past or refusals.count else 0)


def _selected(values: comparison.Values, selection: Selection) -> comparison.Values:
    return {key: value for key, value in values.items() if selection.has_key(FixingKey.of(*key))}


def _row(name: str, gap: comparison.Gap) -> dict[str, object]:
    row: dict[str, object] = {
        "benchmark": name,
        "date": gap.day,
        "ours": gap.ours,
        "published": gap.published,
        "bp": rounded_text(gap.bp, 4),
    }
    if gap.stated.uncertainty_bp is not None:
        row["uncertainty_bp"] = rounded_text(gap.stated.uncertainty_bp, 2)
        row["in_range"] = gap.is_in_range
    if gap.stated.rests_on:
        row["rests_on"] = gap.stated.rests_on
    return row
