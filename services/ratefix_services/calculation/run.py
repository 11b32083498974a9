"""Runs files through the embedded pipeline."""

from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from pathlib import Path

from ratefix.catalog import families_for
from ratefix.errors import BadRecord, listed, quoted
from ratefix.events.outputs import Position
from ratefix.machine.base import Message, Tally, rejection
from ratefix.publication.context import Scope
from ratefix_services.audit.archive import write_archive
from ratefix_services.audit.trail import Opening
from ratefix_services.calculation.coverage import Coverage
from ratefix_services.calculation.outcome import Outcome
from ratefix_services.files.entries import Entry
from ratefix_services.files.inputs import InputFiles
from ratefix_services.replay.embedded import Pipeline
from ratefix_services.replay.timeline import Timeline
from ratefix_services.settings import BadSettings, Settings
from ratefix_services.terminal import messages
from ratefix_services.terminal.progress import tracked


def load_timeline(
    settings: Settings,
    files: Iterable[str | Entry],
    show: Callable[[Message], None],
    only: Collection[str] | None = None,
    note: Callable[[str], None] = messages.note,
) -> Timeline:
    def refuse(position: Position, raw: bytes, error: BadRecord) -> None:
        show(rejection("run", position, raw, error))

    timeline = Timeline(settings.rulebook, refuse, families_for(only))
    inputs = InputFiles(files, settings, refuse, note)
    timeline.add(tracked(inputs, "reading", inputs.size, lambda _: inputs.done))
    if count := timeline.doubtful_supplied:
        note(f"{count:,} supplied values have a mark or a range of ours, and are taken for the official ones")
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
    note: Callable[[str], None] = messages.note,
) -> Tally:
    """Runs the files through the pipeline, and gives the outcomes of their records."""
    # A bad key is reported before the files are read, which can take minutes.
    signer = settings.signer
    timeline = load_timeline(settings, files, show, only, note)
    if report:
        report.coverage = Coverage(timeline.plan().spans, timeline.supplied_days, settings.rulebook)
        # An archive has whole hash chains, and an operator may carry a value forward from any day.
        if not (archive or timeline.has_commands):
            timeline.dates = report.dates
    scope = Scope(only, workings=archive is not None, dates=timeline.dates)
    pipeline = Pipeline(settings.without_intraday(), scope)
    steps = len(timeline.heartbeat_times())
    opening = Opening(only=None if only is None else sorted(only), has_inputs=with_inputs)
    with write_archive(archive, opening, signer) if archive else nullcontext() as writer:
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
