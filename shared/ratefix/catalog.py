"""Every family and benchmark that ratefix publishes."""

from collections.abc import Collection, Iterable, Mapping, Set
from datetime import date
from fnmatch import fnmatchcase

from ratefix.errors import RatefixError, quoted
from ratefix.fallbacks import advance, arrears
from ratefix.family.base import Family
from ratefix.family.schedule import Schedule
from ratefix.family.view import RatesView
from ratefix.indices import averages, returns
from ratefix.machine.store import Store
from ratefix.repo import family as repo
from ratefix.rulebook import Rulebook
from ratefix.term_sofr import family as term_sofr

# In the order of publication at one instant, so a family comes after those that it needs.
_FAMILIES: dict[Schedule, type[Family]] = {
    term_sofr.SCHEDULE: term_sofr.TermSofrFamily,
    **dict.fromkeys(repo.SCHEDULES.values(), repo.RepoFamily),
    averages.SCHEDULE: averages.AveragesFamily,
    returns.SCHEDULE: returns.ReturnIndexFamily,
    arrears.SCHEDULE: arrears.ArrearsFamily,
    advance.AVERAGE_SCHEDULE: advance.AdvanceFamily,
    advance.TERM_SCHEDULE: advance.AdvanceFamily,
}

SCHEDULES = {schedule.family: schedule for schedule in _FAMILIES}
SCHEDULE_OF = {benchmark: schedule for schedule in _FAMILIES for benchmark in schedule.benchmarks}
# The benchmarks from which another family is made.
SOURCES = frozenset(
    name
    for schedule in _FAMILIES
    for dependency in schedule.inputs
    for name in dependency.names
    if SCHEDULE_OF.get(name, schedule) is not schedule
)
# Those, and the benchmarks whose last value is carried when their market data is missing.
BUILT_ON = SOURCES.union(
    *(schedule.benchmarks for schedule, family in _FAMILIES.items() if not family.derived)
)


def is_level(name: str) -> bool:
    """Whether it is an index, and so not in percent."""
    return name in SCHEDULE_OF and name in SCHEDULE_OF[name].levels


def is_derived(family: str) -> bool:
    """Whether a family is made from rates alone, so that no day of it depends on an earlier one's fixing."""
    return _FAMILIES[SCHEDULES[family]].derived


def matching(patterns: Iterable[str]) -> set[str]:
    """The benchmark ids that match any of the glob patterns. Each pattern must match one."""
    found: set[str] = set()
    for pattern in patterns:
        matches = {benchmark for benchmark in SCHEDULE_OF if fnmatchcase(benchmark, pattern.upper())}
        if not matches:
            raise RatefixError(f"no benchmark matches {quoted(pattern)}: `ratefix benchmarks` lists them")
        found |= matches
    return found


def families_for(benchmarks: Iterable[str] | None) -> set[str]:
    """The families that must run to make these benchmarks, or all for None."""
    schedules = SCHEDULES.values() if benchmarks is None else {SCHEDULE_OF[name] for name in benchmarks}
    families = set()
    for schedule in schedules:
        families.add(schedule.family)
        for dependency in schedule.inputs:
            families |= families_for(SOURCES.intersection(dependency.names))
    return families


def replay_days(
    market_days: Mapping[str, Set[date]], supplied_days: Mapping[str, Set[date]], rulebook: Rulebook
) -> dict[str, set[date]]:
    """The publication days that a replay's input supports, for each family that has any.

    `market_days` has, by family, the days with market data. `supplied_days` has, by name, the days with a
    rate.
    """
    rate_days = dict(supplied_days)
    found = {}
    for schedule, family in _FAMILIES.items():
        days = family.replay_days(schedule, rate_days, rulebook) | market_days.get(schedule.family, set())
        if days:
            found[schedule.family] = days
            for name in SOURCES.intersection(schedule.benchmarks):
                rate_days[name] = days | rate_days.get(name, set())
    return found


def build_families(view: RatesView, store: Store, only: Collection[str] | None) -> list[Family]:
    wanted = families_for(only)
    return [
        build(schedule, view, store) for schedule, build in _FAMILIES.items() if schedule.family in wanted
    ]
