"""`ratefix export` and `compare`."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal
from functools import partial
from pathlib import Path

import click

from ratefix.decimals import rounded_text
from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Fixing, Notice
from ratefix.events.seal import is_intact
from ratefix_services.audit import compare as comparison
from ratefix_services.audit import source_limits
from ratefix_services.audit.archive import ArchiveTrail
from ratefix_services.audit.history import history_records
from ratefix_services.audit.kafka_trail import KafkaTrail, topic_records
from ratefix_services.audit.trail import Record
from ratefix_services.calculation import missing_days
from ratefix_services.calculation.selection import Selection
from ratefix_services.cli import common, display, text
from ratefix_services.files.export import FORMATS, exporter, format_of
from ratefix_services.files.inputs import InputFiles
from ratefix_services.runtime.subscriber import extents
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
    """Write the published fixings, with every revision, to FILE or standard output.

    It names what was asked for and is not there. The exit status is 1 if that is everything.
    """
    if history:
        if only or first or last or not _may_be_json_lines(out, form):
            raise click.UsageError("--history writes all of the history, as JSON Lines")
        _export_history(settings, out, archive)
        return
    form = format_of(out, form)
    selection = Selection(only, first, last)
    records, omitted = _open_source(settings, archive, selection)
    published: dict[str, set[date]] = defaultdict(set)
    count = 0
    with exporter(out, form) as write:
        for record in tracked(records(topics.FIXINGS), "exporting", None, lambda _: 0):
            fixing = record.read(Fixing)
            published[fixing.benchmark].add(fixing.date)
            if selection.has_key(FixingKey.of(fixing.benchmark, fixing.date)):
                if not is_intact(record.value):
                    raise RatefixError(f"{record.position} does not match its hash: run `ratefix verify`")
                write(record.value)
                count += 1
        omitted += missing_days.of_days(
            "fixings that the source lacks", published, selection, settings.rulebook
        )
        try:
            notices = (record.read(Notice) for record in records(topics.NOTICES))
            omitted += missing_days.of_notices(notices, published, selection)
        except RatefixError as error:
            omitted.append(f"any fixings that are held, as the notices could not be read: {error}")
        display.show_omissions(omitted)
        # A range of holidays is whole with no fixing, and so is all of an empty source.
        if not count and selection != Selection() and (omitted or not published):
            raise RatefixError("the source has none of the fixings that were asked for")
    say(f"fixings: {count:,}")
    if count:
        days = {day for name in only or published for day in published[name] if selection.has_day(day)}
        say(f"dates: {len(days):,}, {missing_days.span_text(days)}")


def _open_source(
    settings: Settings, archive: Path | None, asked: Selection
) -> tuple[Callable[[str], Iterator[Record]], list[str]]:
    """A reader of topics, and what the source is known to lack. On Kafka a subscriber's rights are enough."""
    if archive:
        trail = ArchiveTrail(archive)
        return trail.records, list(
            source_limits.of_archive(trail.opening, asked.benchmarks, asked.first, asked.last)
        )
    lost = [
        source_limits.removed_from(held.topic) for held in extents(settings, topics.FIXINGS) if held.start
    ]
    return partial(topic_records, settings), lost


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
    display.show_omissions(source_limits.of_trail(trail, (topics.JOURNAL, topics.FIXINGS)))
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

    The exit status is 1 where any differ by more than the tolerance. What only one file has is
    named, and is in no mean.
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
    lacking = theirs.keys() - mine.keys()
    unpublished = mine.keys() - theirs.keys()
    compared = mine.keys() & theirs.keys()
    for path, own, values in ((ours, unpublished, our_file), (published, lacking, their_file)):
        display.show_omissions(
            missing_days.by_family(f"values that only {path} has", missing_days.days_of(own))
        )
        revised = missing_days.days_of(values.revised & compared)
        display.show_omissions(missing_days.by_family(f"values that a later row of {path} replaces", revised))
    if selection != Selection():
        either = missing_days.days_of([*mine, *theirs])
        display.show_omissions(
            missing_days.of_days("values that neither file has", either, selection, settings.rulebook)
        )
    every_gap = [gap for its_gaps in found.values() for gap in its_gaps]
    mean_gap = sum((abs(gap.bp) for gap in every_gap), Decimal(0)) / len(every_gap)
    totals = (
        f"compared: {len(rows):,}; past {limit} bp: {past:,}; "
        f"published days that ours lacks: {len(lacking):,}; "
        f"mean absolute gap: {rounded_text(mean_gap, 4)} bp"
    )
    if share := comparison.share_in_range(every_gap):
        totals += f"; inside our range: {share}"
    totals += f"; our days that are not published: {len(unpublished):,}; rejected rows: {refusals.count:,}"
    say(f"{totals}; dates compared: {missing_days.span_text([day for _, day in compared])}")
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
