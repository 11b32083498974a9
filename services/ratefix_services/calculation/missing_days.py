"""Says in sentences which benchmarks and days an answer leaves out."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from datetime import date

from ratefix.calendars import ONE_DAY
from ratefix.catalog import SCHEDULE_OF
from ratefix.errors import listed
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Notice
from ratefix.family.shortfalls import AWAITED
from ratefix.publication.publisher import UPSTREAM_LAGGING
from ratefix.rulebook import Rulebook
from ratefix_services.calculation.selection import Selection

Days = Mapping[str, Set[date]]
"""Some dates of each benchmark."""

# The notices that name a fixing which was due and did not go out then.
_NOT_OUT = ("held", "not_calculated", "input_missing", AWAITED, UPSTREAM_LAGGING)
_MOST_NAMES = 4
_MOST_DAYS = 5


def days_of(keys: Iterable[tuple[str, date]]) -> dict[str, set[date]]:
    days = defaultdict(set)
    for name, day in keys:
        days[name].add(day)
    return dict(days)


def span_text(days: Collection[date]) -> str:
    return str(min(days)) if min(days) == max(days) else f"{min(days)} to {max(days)}"


def described(days: Days) -> str:
    """Such as "3 of RFR-DE, RFR-FR, dated 2024-09-17, 2024-09-19". Many dates are given as a span."""
    dates = sorted(set[date]().union(*days.values()))
    when = listed([str(day) for day in dates])
    if len(dates) > _MOST_DAYS:
        when = f"on {len(dates):,} days from {span_text(dates)}"
    count = sum(map(len, days.values()))
    return f"{count:,} of {listed(sorted(days), _MOST_NAMES)}, dated {when}"


def by_family(what: str, days: Days) -> Iterator[str]:
    """A sentence for each family, so that the many rates in arrears cannot hide a missing Term SOFR."""
    families: dict[str, dict[str, Set[date]]] = defaultdict(dict)
    for name, its_days in days.items():
        if its_days:
            families[SCHEDULE_OF[name].family if name in SCHEDULE_OF else ""][name] = its_days
    for family in sorted(families):
        yield f"{what}: {described(families[family])}"


def of_days(what: str, present: Days, asked: Selection, rulebook: Rulebook) -> Iterator[str]:
    """The business days that were asked for and are not `present`.

    With no benchmarks named, those that are present are asked for. A range with an open end stops at each
    benchmark's own first or last date.
    """
    missing = {}
    absent = []
    for name in sorted(SCHEDULE_OF.keys() & (asked.benchmarks or present)):
        days = present.get(name, set())
        first = asked.first or min(days, default=date.max)
        last = asked.last or max(days, default=date.min)
        if first > last:
            absent.append(name)
            continue
        schedule = SCHEDULE_OF[name]
        calendar = (schedule.dated_by or schedule.calendar)(rulebook)
        missing[name] = set(calendar.days(first, last + ONE_DAY)) - days
    yield from by_family(what, missing)
    if absent:
        yield f"{what}: all that was asked for of {listed(absent, _MOST_NAMES)}"


def of_notices(notices: Iterable[Notice], present: Days, asked: Selection) -> Iterator[str]:
    """The fixings that a notice held back and that never came. No later date need show such a gap."""
    waiting = []
    for notice in notices:
        if notice.code not in _NOT_OUT or notice.date is None:
            continue
        # A rate in arrears is not dated by its publication day, so only its key can name it.
        names = [name for name in notice.benchmarks if name in SCHEDULE_OF and not SCHEDULE_OF[name].dated_by]
        for key in [*map(FixingKey, notice.fixings), *(FixingKey.of(name, notice.date) for name in names)]:
            if asked.has_key(key) and key.day not in present.get(key.benchmark, ()):
                waiting.append((key.benchmark, key.day))
    return by_family("fixings that were held or lacked input", days_of(waiting))
