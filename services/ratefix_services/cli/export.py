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
        if (
            only
            or first
            or last
            or form not in (None, "jsonl")
            or (str(out) != "-" and format_of(out, form) != "jsonl")
        ):
            raise click.UsageError("--history writes all of the history, as JSON Lines")
        records_of_rates = list(history_records(ArchiveTrail(archive) if archive else KafkaTrail(settings)))
        if not records_of_rates:
            raise RatefixError("this deployment has no history: is `topic_prefix` that of the old one?")
        with exporter(out, "jsonl") as write:
            for rate in records_of_rates:
                write(encode(rate))
        say(f"rates: {len(records_of_rates):,}")
        return
    form, selection, count = format_of(out, form), Selection(only, first, last), 0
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
    selection, refusals, limit = (
        Selection(only, first, last),
        display.Refusals(),
        Decimal(str(tolerance)),
    )
    mine, theirs = (
        {
            (name, day): value
            for (name, day), value in comparison.read_values(
                InputFiles([each], settings, refusals, note), refusals
            ).items()
            if selection.has_key(FixingKey.of(name, day))
        }
        for each in (ours, published)
    )
    if not (found := comparison.gaps(mine, theirs)):
        covers = f"the first has {comparison.cover_of(mine)}, and the second {comparison.cover_of(theirs)}"
        raise RatefixError(f"{ours} and {published} have no benchmark and day in common: {covers}")
    rows = [
        {
            "benchmark": name,
            "date": gap.day,
            "ours": gap.ours,
            "published": gap.published,
            "bp": rounded_text(gap.bp, 4),
        }
        for name, its_gaps in found.items()
        for gap in its_gaps
    ]
    summaries = [comparison.summary(name, its_gaps, limit) for name, its_gaps in found.items()]
    for line in (
        (encode(row).decode() for row in rows) if as_json else (*text.table(rows), "", *text.table(summaries))
    ):
        click.echo(printable(line))
    if plot:
        comparison.plot(found, limit, plot)
    past, lacking = (
        sum(each["past_tolerance"] for each in summaries),
        sum(name in found for name, _ in theirs) - len(rows),
    )
    mean_gap = sum((abs(gap.bp) for each in found.values() for gap in each), Decimal(0)) / len(rows)
    say(
        f"compared: {len(rows):,}; past {limit} bp: {past:,}; published days that ours lacks: {lacking:,}; "
        f"mean absolute gap: {rounded_text(mean_gap, 4)} bp"
    )
    sys.exit(int(bool(past or refusals.count)))
