"""Says in sentences what an archive or a topic is known to lack, whatever its records are."""

from collections.abc import Collection, Iterator
from datetime import date

from ratefix.catalog import SCHEDULE_OF
from ratefix.errors import listed
from ratefix_services.audit.trail import Opening, Trail


def of_trail(
    trail: Trail,
    topics: Collection[str],
    benchmarks: Collection[str] | None = None,
    day: date | None = None,
) -> list[str]:
    """The limits that bear on reading these topics, for some benchmarks and a publication day or for all."""
    lost = [removed_from(topic) for topic in topics if not trail.is_whole(topic)]
    return [*of_archive(trail.opening, benchmarks, day, day), *lost]


def of_archive(
    opening: Opening, benchmarks: Collection[str] | None, first: date | None, last: date | None
) -> Iterator[str]:
    """How an archive was limited when it was written, unless all that was asked for is inside the limits."""
    starts_late = opening.first and (first or date.min) < opening.first
    ends_early = opening.last and (last or date.max) > opening.last
    if starts_late or ends_early:
        days = f"from {opening.first or 'the start'} to {opening.last or 'the end'}"
        yield f"fixings and revisions of other days, as the archive was cut to the publication days {days}"
    if opening.only is not None and not set(benchmarks or SCHEDULE_OF) <= set(opening.only):
        yield f"other benchmarks, as the archive is of a run for only {listed(opening.only, 4)}"


def removed_from(topic: str) -> str:
    return f"the oldest records of {topic}, which Kafka has removed"
