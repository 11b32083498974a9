"""Longer stories that several tests look at."""

from functools import cache

from ratefix.events import topics
from tests.support.pipeline import System
from tests.support.records import settlements, simulated


@cache
def every_kind_of_record():
    """By topic, at least one of each kind of record that a service writes."""
    system = System(2).replay([*simulated("2026-12-17", 2, 600), *settlements("2026-12-17"), b"{"])
    for seat in (system.fixing_seat, *system.upstream_seats()):
        seat.commit()
        system.raw[topics.state_topic(seat.service.name)] += seat.saved.values()
    return system.raw
