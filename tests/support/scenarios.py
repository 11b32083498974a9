"""Longer stories that several tests look at."""

from functools import cache

from ratefix.events import topics
from tests.support.pipeline import System
from tests.support.records import command, flat_sofr, flat_trades, rate, settlements, simulated

MON, TUE, WED, THU = (f"2024-09-{day}" for day in (23, 24, 25, 26))
TERM = "TERM-SOFR-1M TERM-SOFR-3M TERM-SOFR-6M TERM-SOFR-12M"


def calm_days():
    """Monday's and Tuesday's markets, flat at 4%, and SOFR up to Monday."""
    return [*flat_sofr(TUE), *flat_trades(MON), *flat_trades(TUE)]


def suspect_days():
    """The same, but Monday's SOFR is wild. That moves Wednesday's Term SOFR, and no price explains it."""
    return [*calm_days(), rate(MON, "9.00")]


@cache
def every_kind_of_record():
    """By topic, at least one of each kind of record that a service writes."""
    order = command("2026-12-18 04:00", "exclude", "TERM-SOFR-1M", "2026-12-18", input="@3")
    system = System(2).replay([*simulated("2026-12-17", 2, 600), *settlements("2026-12-17"), order, b"{"])
    system.commit()
    for task in (system.fixing_task, *system.upstream_tasks()):
        task.commit()
        system.raw[topics.state_topic(task.service.name)] += task.saved.values()
    return system.raw
