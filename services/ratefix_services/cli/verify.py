"""`ratefix verify`, which ends by saying what it covered and what it did not."""

from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date
from pathlib import Path

import click

from ratefix.calendars import installed_holidays
from ratefix.errors import RatefixError, listed
from ratefix.events import topics
from ratefix.events.commands import parse_public
from ratefix.events.outputs import Fixing
from ratefix_services.audit import verify as verifier
from ratefix_services.audit.archive import ArchiveTrail, is_archive
from ratefix_services.audit.extract import export
from ratefix_services.audit.input_reconciliation import InputReconciliation, Reconciled
from ratefix_services.audit.kafka_trail import KafkaTrail
from ratefix_services.audit.period import Period, publication_day
from ratefix_services.audit.received import Received, check_received
from ratefix_services.audit.recorded_conventions import recorded_rulebook
from ratefix_services.audit.trail import Trail
from ratefix_services.audit.trust import check_head, check_signatures
from ratefix_services.calculation.run import load_timeline
from ratefix_services.cli import common, display
from ratefix_services.files.inputs import InputFiles
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import printable, say
from ratefix_services.terminal.progress import tracked

# Past this many, the days of one kind of input are given as a span. Rates can go back years.
_MOST_DAYS_NAMED = 70
_MOST_WARNINGS = 5


def _public_key(text: str) -> str:
    """A click type: the key alone, or in the line of settings that `keygen` prints."""
    key = text.strip().removesuffix('"').rpartition('"')[2]
    try:
        parse_public(key)
    except ValueError:
        # The text stays out of the message, as it could be a private key.
        raise click.BadParameter("give a public key as `ratefix operate keygen` prints it") from None
    return key


@click.command()
@click.argument(
    "source",
    metavar="[FILE]",
    required=False,
    type=click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path),
)
@click.option(
    "--trust",
    "trusted",
    metavar="KEY",
    multiple=True,
    type=_public_key,
    help="A public key that may have signed. Give one for each key.",
)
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
    trusted: tuple[str, ...],
    first: date | None,
    last: date | None,
    ticks: bool,
    ticks_from: tuple[str, ...],
    archive: Path | None,
    use_installed: bool,
) -> None:
    """Recalculate what was published, report the first difference, and say what was covered.

    It reads Kafka, or a FILE that is an archive. Checking ticks needs the snapshot secret that sampled them.

    With --trust, FILE may instead hold received fixings, one JSON record a line. Their signatures and chains
    are checked, and nothing is recalculated.
    """
    if first and last and first > last:
        raise click.UsageError("--from is after --to")
    if source and not is_archive(str(source)):
        if not trusted:
            raise RatefixError(
                f"{source} is not a ratefix archive: to check a file of fixings, give --trust KEY"
            )
        if first or last or ticks or ticks_from or archive or use_installed:
            raise click.UsageError(f"{source} is not an archive, so only --trust applies to it")
        _verify_received(settings, source, trusted)
        return
    signer = settings.signer if archive else None
    trail = ArchiveTrail(source) if source else KafkaTrail(settings)
    signatures = _verify_signatures(trail, Period(first, last), trusted) if trusted else []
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
    for line in _coverage(found, reconciled, raw.records if raw else 0, signatures):
        click.echo(printable(line))
    not_tested = _not_tested(trail, Period(first, last), found, reconciled, bool(trusted))
    click.echo(printable(f"not tested: {'; '.join(not_tested)}"))
    if reconciled and (reconciled.unchecked or reconciled.not_journalled):
        raise RatefixError(
            "some days could not be checked, so the range is not verified against the raw input"
        )
    if archive:
        export(trail, archive, first, last, found, ticks, signer)
        click.echo(f"wrote {verifier.verify(ArchiveTrail(archive)).fixings:,} fixings to {archive}")


def _verify_received(settings: Settings, path: Path, trusted: Collection[str]) -> None:
    with InputFiles([], settings, display.Refusals()).open(str(path)) as source:
        found = check_received(source, trusted)
    repeats = f", and passed over {found.repeats:,} exact repeats" if found.repeats else ""
    lines = [
        f"verified the signatures and chains of {found.signed.total():,} fixings{repeats}",
        *_by_key(found.signed),
        f"benchmarks: {listed(sorted(found.last_days))}",
        _whole_days(found),
        "not tested: the calculation; records before the start or after the end of a chain, and benchmarks "
        "that the file lacks, as their absence cannot be seen",
    ]
    for line in lines:
        click.echo(printable(line))


def _whole_days(found: Received) -> str:
    """The days for which the file has the chain of every one of its benchmarks."""
    first = max(found.joined_days.values(), default=min(found.first_days.values()))
    last, ends_first = min((day, benchmark) for benchmark, day in found.last_days.items())
    if first > last:
        starts_last = max(found.joined_days, key=found.joined_days.__getitem__)
        return f"no day is whole: {ends_first} ends on {last}, and {starts_last} starts on {first}"
    goes_on = last < max(found.last_days.values())
    return f"the file is whole from {first} up to {last}" + (f", where {ends_first} ends" if goes_on else "")


def _verify_signatures(trail: Trail, period: Period, trusted: Collection[str]) -> list[str]:
    """Gives the lines that say what was signed, and by which key."""
    lines = []
    if isinstance(trail, ArchiveTrail):
        check_head(trail, trusted)
        lines.append(f"signed by {trail.head_signer}: the archive's head")
    return lines + _by_key(check_signatures(trail, period, trusted))


def _by_key(signed: Counter[str]) -> list[str]:
    return [f"signed by {key}: {count:,} fixings" for key, count in signed.items()]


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


def _coverage(
    found: verifier.Verified, raw: Reconciled | None, raw_records: int, signatures: list[str]
) -> Iterator[str]:
    days = {day for _, day in found.days}
    yield f"verified {found.fixings:,} fixings against {found.replayed:,} journal records"
    if found.own_fixings < found.fixings:
        yield f"{found.own_fixings:,} of them are of the archive's own days, which alone count below"
    span = f", from {min(days)} to {max(days)}" if days else ""
    yield f"publication days: {len(days):,}{span}; judgements: {found.judgements:,}"
    yield from signatures
    if raw:
        outcome = "compared" if raw.unchecked or raw.not_journalled else "verified"
        yield f"{outcome} {raw.agreed:,} summaries and supplied values against {raw_records:,} raw records"
        for source, unchecked in raw.unchecked.items():
            yield f"could not be checked, for lack of raw input: {source} of {_days_text(unchecked)}"
        if raw.not_journalled:
            yield f"could not be checked, as the journal ends before them: {_days_text(raw.not_journalled)}"


def _not_tested(
    trail: Trail, period: Period, found: verifier.Verified, raw: Reconciled | None, is_signed: bool
) -> Iterator[str]:
    days = {day for _, day in found.days}
    if period.first and days and str(period.first) < min(days):
        yield f"the range before {min(days)}, which has no fixing here"
    if period.last and days and str(period.last) > max(days):
        yield f"the range after {max(days)}, which has no fixing here"
    if trail.opening.only is not None:
        yield f"any benchmark but {listed(trail.opening.only)}, as the archive is of a run with --only"
    if trail.opening.state:
        yield "the fixings and market data behind the archive's opening state, which is taken on trust"
    if found.pending:
        yield "the end of the journal, which the fixing service has not yet acted on"
    if raw is None:
        yield "the raw input (give --ticks or --ticks-from)"
    elif raw.from_journal:
        yield f"the raw market data or commands of {_days_text(raw.from_journal)}, which were not given"
    if not is_signed:
        yield "signatures (give --trust)"
    yield "workings, and notices that record no judgement"


def _days_text(days: Collection[date]) -> str:
    if len(days) > _MOST_DAYS_NAMED:
        return f"{len(days):,} days from {min(days)} to {max(days)}"
    return listed([str(day) for day in sorted(days)], _MOST_DAYS_NAMED)
