"""`ratefix verify`, which ends by saying what it covered and what it did not."""

from collections.abc import Collection, Iterator
from datetime import date
from pathlib import Path

import click

from ratefix.calendars import installed_holidays
from ratefix.errors import RatefixError, listed
from ratefix.events import topics
from ratefix.events.outputs import Fixing
from ratefix_services.audit import verify as verifier
from ratefix_services.audit.archive import ArchiveTrail
from ratefix_services.audit.extract import export
from ratefix_services.audit.input_reconciliation import InputReconciliation, Reconciled
from ratefix_services.audit.kafka_trail import KafkaTrail
from ratefix_services.audit.period import publication_day
from ratefix_services.audit.recorded_conventions import recorded_rulebook
from ratefix_services.audit.trail import Trail
from ratefix_services.calculation.run import load_timeline
from ratefix_services.cli import common, display
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import printable, say
from ratefix_services.terminal.progress import tracked

# Past this many, the days of one kind of input are given as a span. Rates can go back years.
_MOST_DAYS_NAMED = 70
_MOST_WARNINGS = 5


@click.command()
@click.argument("source", metavar="[ARCHIVE]", required=False, type=common.EXISTING_FILE)
@click.option("--from", "first", type=common.day, metavar="DATE", help="The first publication day.")
@click.option("--to", "last", type=common.day, metavar="DATE", help="The last publication day.")
@click.option("--ticks", is_flag=True, help="Also check the journal against the raw input topics.")
@click.option(
    "--ticks-from",
    metavar="FILE",
    multiple=True,
    type=common.INPUT_FILE,
    help="Or against input files. With --ticks, they supply what the topics no longer have.",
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
    """Recalculate what was published, report the first difference, and say what was covered.

    It reads Kafka, or an ARCHIVE with no broker. Checking ticks needs the snapshot secret that sampled them.
    """
    if first and last and first > last:
        raise click.UsageError("--from is after --to")
    trail = ArchiveTrail(source) if source else KafkaTrail(settings)
    trail.assumed_holidays = installed_holidays() if use_installed else None
    raw = _read_raw_input(settings, trail, first, last, ticks, ticks_from) if ticks or ticks_from else None
    found = verifier.verify(
        trail,
        first,
        last,
        raw.add_entry if raw else lambda *_: None,
        lambda records: tracked(records, "verifying", None, lambda _: 0),
    )
    _warn([f"the fixing service rejected {position}" for position in found.rejected])
    if not found.fixings:
        raise RatefixError(_why_nothing(trail))
    reconciled = raw.reconcile(trail, found) if raw else None
    elsewhere = found.damage + (reconciled.elsewhere if reconciled else [])
    _warn([f"this changes nothing in the range, but {message}" for message in elsewhere])
    for line in _coverage(found, reconciled, raw.records if raw else 0):
        click.echo(printable(line))
    if reconciled and reconciled.unchecked:
        raise RatefixError("the raw input is not whole, so the range is not verified against it")
    if archive:
        export(trail, archive, first, last, found, ticks)
        click.echo(f"wrote {verifier.verify(ArchiveTrail(archive)).fixings:,} fixings to {archive}")


def _read_raw_input(
    settings: Settings,
    trail: Trail,
    first: date | None,
    last: date | None,
    ticks: bool,
    files: tuple[str, ...],
) -> InputReconciliation:
    sampling = settings.with_rulebook(recorded_rulebook(trail, settings.rulebook)).without_intraday()
    raw = InputReconciliation(sampling, first or trail.opening.first, last or trail.opening.last)
    if ticks and trail.opening.has_inputs:
        raw.read_trail(trail)
    elif not files:
        raise RatefixError("the archive was written without raw input: give that with --ticks-from")
    if files:
        raw.read_batches(load_timeline(sampling, files, display.show_rejects).batches(), trail)
    return raw


def _why_nothing(trail: Trail) -> str:
    days = {publication_day(record.read(Fixing)) for record in trail.records(topics.FIXINGS)}
    if not days:
        return "there is no fixing to verify"
    there = f"the publication days run from {min(days)} to {max(days)}"
    return f"nothing was published in that range, so nothing is verified: {there}"


def _warn(messages: list[str]) -> None:
    for message in messages[:_MOST_WARNINGS]:
        say(f"warning: {message}")
    if len(messages) > _MOST_WARNINGS:
        say(f"warning: and {len(messages) - _MOST_WARNINGS:,} more like those")


def _coverage(found: verifier.Verified, raw: Reconciled | None, raw_records: int) -> Iterator[str]:
    days = {day for _, day in found.days}
    yield f"verified {found.fixings:,} fixings against {found.replayed:,} journal records"
    span = f"from {min(days)} to {max(days)}"
    yield f"publication days: {len(days):,}, {span}; judgements: {found.judgements:,}"
    not_tested = ["workings, and notices that record no judgement"]
    if found.pending:
        not_tested.append("the end of the journal, which the fixing service has not yet acted on")
    if raw is None:
        not_tested.append("the raw input (give --ticks or --ticks-from)")
    else:
        outcome = "compared" if raw.unchecked else "verified"
        yield f"{outcome} {raw.agreed:,} summaries and supplied values against {raw_records:,} raw records"
        for source, unchecked in raw.unchecked.items():
            yield f"could not be checked, for lack of raw input: {source} of {_days_text(unchecked)}"
        if raw.from_journal:
            not_tested.append("the raw market data of some days before the range, which was not given")
    yield f"not tested: {'; '.join(not_tested)}"


def _days_text(days: Collection[date]) -> str:
    if len(days) > _MOST_DAYS_NAMED:
        return f"{len(days):,} days from {min(days)} to {max(days)}"
    return listed([str(day) for day in sorted(days)], _MOST_DAYS_NAMED)
