"""Gives what a new deployment needs from an old one's audit trail, as input records."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from ratefix.catalog import BUILT_ON
from ratefix.events import topics
from ratefix.events.inputs import Rate
from ratefix.events.outputs import Fixing
from ratefix.indices.averages import AVERAGE_DAYS
from ratefix_services.audit.replayer import Replayer
from ratefix_services.audit.trail import Trail


def history_records(trail: Trail) -> Iterator[Rate]:
    """Every supplied value that stands, and the last revision of each fixing that later ones are built on.

    The journal is replayed for the first, since a change may have been held or a value withdrawn. Index
    levels and averages follow from these exactly, where a published level would be rounded. An official
    value comes before an estimate, a fallback or a marked value of ours.
    """
    replayer = Replayer(trail)
    for record in trail.records(topics.JOURNAL):
        replayer.read(record)
    values: dict[tuple[str, date], Decimal] = dict(replayer.machine.loop.rates.all_supplied())
    official = set(values)
    for record in trail.records(topics.FIXINGS):
        fixing = record.read(Fixing)
        if fixing.benchmark not in BUILT_ON or fixing.benchmark in AVERAGE_DAYS:
            continue
        key = (fixing.benchmark, fixing.date)
        is_doubtful = fixing.rests_on_fallback or fixing.status == "estimated" or "warning" in fixing.detail
        if not (key in official and is_doubtful):
            values[key] = Decimal(fixing.value)
    return (Rate(name, day, value) for (name, day), value in sorted(values.items()))
