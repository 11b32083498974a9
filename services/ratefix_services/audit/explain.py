"""Gathers all that stands behind one fixing."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any

import msgspec

from ratefix.accrual.terms import Terms, accruals_until
from ratefix.catalog import SCHEDULE_OF
from ratefix.compounding import PLAIN, Accrual, Method, accruals, running_growth, running_rates
from ratefix.decimals import ratio_text
from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Fixing, Notice, Workings
from ratefix.events.seal import is_intact
from ratefix.fallbacks.terms import IN_ARREARS
from ratefix.family.quality_words import Quality, quality_of
from ratefix.indices import averages, returns
from ratefix.rulebook import Rulebook
from ratefix.sofr import SOFR
from ratefix.timestamps import MINUTE, parse_instant
from ratefix_services.audit import source_limits
from ratefix_services.audit.chains import named
from ratefix_services.audit.explain_omissions import left_out, switched_off
from ratefix_services.audit.explain_range import own_uncertainty, settlements_as_moved
from ratefix_services.audit.period import publication_day
from ratefix_services.audit.remarks import Revisions, failures_of_others, remarks
from ratefix_services.audit.trail import Difference, Record, Trail, rulebook_of

_METHODS = {ric: rate.method for rate in IN_ARREARS for ric in (rate.all_in, rate.adjusted)}


class _NoFixing(RatefixError):
    """The source has neither the fixing nor a hold on it."""


class _Subject(msgspec.Struct):
    """What a fixing or a record of workings is about.

    Reading only this is much quicker than reading it all.
    """

    date: date
    benchmark: str | None = None
    family: str | None = None


def explanation(trail: Trail, benchmark: str, day: date, revision: int | None = None) -> dict[str, Any]:
    """The records are read as they were stored. Only a fixing's own hash is tested."""

    def about(topic: str, subject: _Subject) -> Iterator[Record]:
        return (record for record in trail.records(topic) if record.read(_Subject) == subject)

    def sheets(family: str, issued: date) -> list[Workings]:
        return [record.read(Workings) for record in about(topics.WORKINGS, _Subject(issued, family=family))]

    def ours(name: str, dated: date) -> list[Fixing]:
        return [_intact_fixing(record) for record in about(topics.FIXINGS, _Subject(dated, name))]

    revisions = ours(benchmark, day)
    notices = (record.read(Notice) for record in trail.records(topics.NOTICES))
    issued = date.fromisoformat(publication_day(revisions[-1])) if revisions else day
    limits = source_limits.of_trail(
        trail, (topics.FIXINGS, topics.WORKINGS, topics.NOTICES), [benchmark], issued
    )
    try:
        found = assemble(
            benchmark, day, revision, revisions, sheets, notices, partial(_rulebook, trail), ours
        )
    except _NoFixing as error:
        raise RatefixError("; left out: ".join([str(error), *limits])) from None
    found["left_out"] += limits
    return found


def _intact_fixing(record: Record) -> Fixing:
    if not is_intact(record.value):
        raise Difference(f"{named(record)} has been altered")
    return record.read(Fixing)


def assemble(
    benchmark: str,
    day: date,
    revision: int | None,
    revisions: list[Fixing],
    sheets_of: Callable[[str, date], list[Workings]],
    all_notices: Iterable[Notice],
    rulebook_at: Callable[[str], Rulebook],
    ours: Revisions = lambda *_: (),
) -> dict[str, Any]:
    """Explains the last revision, unless another is named. A held fixing has workings and no revision."""
    schedule = SCHEDULE_OF[benchmark]
    family = schedule.family
    fixing = next((fixing for fixing in reversed(revisions) if revision in (None, fixing.revision)), None)
    issued = date.fromisoformat(publication_day(fixing)) if fixing else day
    sheet = _sheet_of(fixing, revisions, sheets_of(family, issued))
    notices = [
        notice
        for notice in all_notices
        if notice.date in (issued, day)
        and (benchmark in notice.benchmarks or (notice.family == family and not notice.benchmarks))
    ]
    is_held = sheet and not revisions and FixingKey.of(benchmark, day) in sheet.workings["held"]
    if fixing is None and not is_held:
        which = "no fixing" if revision is None else f"no revision {revision}"
        reasons = [notice.message for notice in notices]
        raise _NoFixing("; ".join([f"there is {which} of {benchmark} for {day}", *reasons]))
    workings = for_benchmark(benchmark, sheet.workings if sheet else {})
    of_others: Iterable[str] = ()
    checks_off: list[str] = []
    lacking = list(left_out(revisions, workings if sheet else None))
    if sheet:
        rulebook = rulebook_at(sheet.at)
        rows = _accrual_table(fixing, sheet.workings.get("rates", {}), rulebook) if fixing else []
        if rows is None:
            lacking.append("the daily table, as the workings lack a rate that it needs")
        elif rows:
            workings["accruals"] = rows
        listed_checks = {check["name"] for check in workings["checks"]}
        checks_off = [name for name in switched_off(family, issued, rulebook) if name not in listed_checks]
        if schedule.policy_on(issued, rulebook).holds_together:
            of_others = failures_of_others(
                benchmark, _checks_against(fixing, sheet.workings.get("checks", []))
            )
    said = list(remarks(fixing, workings, ours)) if fixing else []
    if fixing and fixing is not revisions[-1]:
        said.insert(0, f"It no longer stands: revision {revisions[-1].revision} is {revisions[-1].value}.")
    found: dict[str, Any] = msgspec.to_builtins(
        {
            "benchmark": benchmark,
            "date": day,
            "description": schedule.benchmarks[benchmark],
            "fixing": fixing,
            "remarks": [*said, *of_others],
            "revisions": revisions,
            "quality": qualities(revisions),
            "workings": workings,
            "notices": notices,
            "has_workings": sheet is not None,
            "checks_off": checks_off,
            "left_out": lacking,
        }
    )
    return found


def _sheet_of(fixing: Fixing | None, revisions: list[Fixing], sheets: list[Workings]) -> Workings | None:
    """The workings that went out with a revision. Those of a held fixing are the latest."""
    if fixing is None:
        return sheets[-1] if sheets else None
    sheets = [sheet for sheet in sheets if sheet.at == fixing.published_at]
    # Several revisions can go out at one instant, and then only their order tells their workings apart.
    together = [other for other in revisions if other.published_at == fixing.published_at]
    if len(sheets) == len(together):
        return sheets[together.index(fixing)]
    return sheets[-1] if sheets and len(together) == 1 else None


def qualities(revisions: list[Fixing]) -> dict[str, Quality]:
    """The quality of each revision of a fixing, under the revision's number."""
    return {str(fixing.revision): quality_of(fixing) for fixing in revisions}


def _checks_against(fixing: Fixing | None, checks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A fixing that went out with no operator names the checks that counted against it."""
    if fixing is None or "decision" in fixing.detail:
        return checks
    return [check for check in checks if check["name"] in fixing.detail.get("failed_checks", ())]


def for_benchmark(benchmark: str, workings: Mapping[str, Any]) -> dict[str, Any]:
    """A family's workings, cut to one of its benchmarks."""
    own = {name: value for name, value in workings.items() if name not in ("benchmarks", "rates")}
    own |= workings.get("benchmarks", {}).get(benchmark, {})
    own["checks"] = [check for check in workings.get("checks", ()) if check["benchmark"] == benchmark]
    own["held"] = next(
        (hold for key, hold in workings.get("held", {}).items() if FixingKey(key).benchmark == benchmark),
        None,
    )
    if "sensitivities" in own:
        own["sensitivities"] = own["sensitivities"][benchmark]
    if "uncertainty" in own:
        own["uncertainty"] = own_uncertainty(benchmark, own["uncertainty"])
    if own.get("settlements"):
        own["settlements"] = settlements_as_moved(own)
    return own


def _rulebook(trail: Trail, published_at: str) -> Rulebook:
    published = parse_instant(published_at)
    # The first settings may be dated before 2001, which `parse_instant` refuses.
    in_force = [
        settings
        for settings in trail.settings()
        if settings.at < "2001" or parse_instant(settings.at) < published + MINUTE
    ]
    return rulebook_of(in_force[-1]) if in_force else Rulebook.build()


def _accrual_table(
    fixing: Fixing, rates: Mapping[str, Mapping[str, str]], rulebook: Rulebook
) -> list[dict[str, Any]] | None:
    """Lists each day's accrual: over a rate's whole period, or as much of an index as the workings hold.

    It gives None where a rate is missing, and no rows for a benchmark that does not accrue.
    """
    method = _METHODS.get(fixing.benchmark, PLAIN)
    name = SOFR
    spread = Decimal(0)
    for term, tickers in returns.TICKERS.items():
        if fixing.benchmark in tickers:
            name = term
            spread = Decimal(returns.SPREADS_BP[tickers.index(fixing.benchmark)]) / 100
    history = {date.fromisoformat(day): Decimal(rate) + spread for day, rate in rates.get(name, {}).items()}
    if fixing.benchmark in _METHODS or fixing.benchmark in averages.AVERAGE_DAYS:
        start = date.fromisoformat(fixing.detail["start"])
        end = date.fromisoformat(fixing.detail["end"])
        counted = fixing.benchmark in _METHODS and rulebook.on(fixing.date).derived.count_good_friday
        periods = accruals_until(start, end, end, Terms.of_benchmark(method, counted), rulebook)
    elif history and "base_date" in fixing.detail:
        start = max(min(history), date.fromisoformat(fixing.detail["base_date"]))
        periods = accruals(start, fixing.date, rulebook.sofr if name == SOFR else rulebook.sifma)
    else:
        return []
    if any(period.fixing_day not in history for period in periods):
        return None
    return list(_rows(periods, history, method))


def _rows(
    periods: list[Accrual], history: Mapping[date, Decimal], method: Method
) -> Iterator[dict[str, Any]]:
    growths = running_growth(periods, history, method)
    rates_so_far = running_rates(periods, history, method)
    for (start, fixing_day, days), growth, rate_so_far in zip(periods, growths, rates_so_far, strict=True):
        yield {
            "day": start,
            "rate_of": fixing_day,
            "rate": history[fixing_day],
            "days": days,
            "growth": ratio_text(*growth, 12),
            "rate_so_far": ratio_text(*rate_so_far, 10),
        }
