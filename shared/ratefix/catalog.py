"""Every family and benchmark that ratefix publishes."""

from collections.abc import Callable, Collection, Iterable
from fnmatch import fnmatchcase

from ratefix.errors import RatefixError, quoted
from ratefix.fallbacks import advance, arrears
from ratefix.indices import averages, returns
from ratefix.publication.family import Family
from ratefix.publication.office import Office
from ratefix.publication.schedule import Schedule
from ratefix.repo import family as repo
from ratefix.term_sofr import family as term_sofr

# In the order of publication at one instant, so a family comes after those that it needs.
_FAMILIES: dict[Schedule, Callable[[Schedule, Office], Family]] = {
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


def is_level(name: str) -> bool:
    """Whether it is an index, and so not in percent."""
    return name in SCHEDULE_OF and name in SCHEDULE_OF[name].levels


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
    schedules = SCHEDULES.values() if benchmarks is None else {SCHEDULE_OF[each] for each in benchmarks}
    return {name for schedule in schedules for name in (schedule.family, *schedule.needs)}


def build_families(office: Office, only: Collection[str] | None) -> list[Family]:
    wanted = families_for(only)
    return [build(schedule, office) for schedule, build in _FAMILIES.items() if schedule.family in wanted]
