"""Gathers all that stands behind one fixing."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

import msgspec

from ratefix.accrual.terms import Terms, accruals_until
from ratefix.catalog import SCHEDULE_OF
from ratefix.compounding import PLAIN, YEAR_PERCENT, Accrual, Method, accruals
from ratefix.decimals import rounded_text
from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Fixing, Notice, Workings
from ratefix.fallbacks.terms import IN_ARREARS
from ratefix.indices import averages, returns
from ratefix.rulebook import Rulebook
from ratefix.sofr import SOFR
from ratefix.term_sofr.family import SCHEDULE as TERM_SOFR
from ratefix.timestamps import MINUTE, parse_instant
from ratefix_services.audit.remarks import Revisions, failures_of_others, remarks
from ratefix_services.audit.trail import Record, Trail, rulebook_of

_METHODS = {ric: rate.method for rate in IN_ARREARS for ric in (rate.all_in, rate.adjusted)}


class _Subject(msgspec.Struct):
    """What a fixing or a record of workings is about.

    Reading only this is much quicker than reading it all.
    """

    date: date
    benchmark: str | None = None
    family: str | None = None


def explanation(trail: Trail, benchmark: str, day: date, revision: int | None = None) -> dict[str, Any]:
    def about(topic: str, subject: _Subject) -> Iterator[Record]:
        return (each for each in trail.records(topic) if each.read(_Subject) == subject)

    def sheets(family: str, issued: date) -> list[Workings]:
        return [each.read(Workings) for each in about(topics.WORKINGS, _Subject(issued, family=family))]

    def ours(name: str, dated: date) -> list[Fixing]:
        return [each.read(Fixing) for each in about(topics.FIXINGS, _Subject(dated, name))]

    revisions = ours(benchmark, day)
    notices = (each.read(Notice) for each in trail.records(topics.NOTICES))
    return assemble(benchmark, day, revision, revisions, sheets, notices, partial(_rulebook, trail), ours)


def assemble(
    benchmark: str,
    day: date,
    revision: int | None,
    revisions: list[Fixing],
    sheets_of: Callable[[str, date], list[Workings]],
    all_notices: Iterable[Notice],
    rulebook_for: Callable[[Fixing], Rulebook],
    ours: Revisions = lambda *_: (),
) -> dict[str, Any]:
    """Explains the last revision, unless another is named. A held fixing has workings and no revision."""
    family = SCHEDULE_OF[benchmark].family
    fixing = next((each for each in reversed(revisions) if revision in (None, each.revision)), None)
    issued = date.fromisoformat(fixing.detail.get("publication_day", str(day))) if fixing else day
    sheets = reversed(sheets_of(family, issued))
    sheet = next((each for each in sheets if not fixing or each.at == fixing.published_at), None)
    notices = [
        notice
        for notice in all_notices
        if notice.date in (issued, day)
        and (benchmark in notice.benchmarks or (notice.family == family and not notice.benchmarks))
    ]
    if fixing is None and (
        revisions or not (sheet and FixingKey.of(benchmark, day) in sheet.workings["held"])
    ):
        which = "no fixing" if revision is None else f"no revision {revision}"
        raise RatefixError(
            "; ".join([f"there is {which} of {benchmark} for {day}", *(n.message for n in notices)])
        )
    workings = for_benchmark(benchmark, sheet.workings if sheet else {})
    if (
        fixing
        and sheet
        and (rows := _accrual_table(fixing, sheet.workings.get("rates", {}), rulebook_for(fixing)))
    ):
        workings["accruals"] = rows
    said = list(remarks(fixing, workings, ours)) if fixing else []
    if sheet and family == TERM_SOFR.family:
        said += failures_of_others(benchmark, sheet.workings.get("checks", ()))
    found: dict[str, Any] = msgspec.to_builtins(
        {
            "benchmark": benchmark,
            "date": day,
            "description": SCHEDULE_OF[benchmark].benchmarks[benchmark],
            "fixing": fixing,
            "remarks": said,
            "revisions": revisions,
            "workings": workings,
            "notices": notices,
        }
    )
    return found


def for_benchmark(benchmark: str, workings: Mapping[str, Any]) -> dict[str, Any]:
    """A family's workings, cut to one of its benchmarks."""
    own = {name: value for name, value in workings.items() if name not in ("benchmarks", "rates")}
    own |= workings.get("benchmarks", {}).get(benchmark, {})
    own["checks"] = [check for check in workings.get("checks", ()) if check["benchmark"] == benchmark]
    own["held"] = next(
        (each for key, each in workings.get("held", {}).items() if FixingKey(key).benchmark == benchmark),
        None,
    )
    if "sensitivities" in own:
        own["sensitivities"] = own["sensitivities"][benchmark]
    return own


def _rulebook(trail: Trail, fixing: Fixing) -> Rulebook:
    published = parse_instant(fixing.published_at)
    in_force = [
        each for each in trail.settings() if each.at < "2001" or parse_instant(each.at) < published + MINUTE
    ]
    return rulebook_of(in_force[-1]) if in_force else Rulebook.build()


def _accrual_table(
    fixing: Fixing, rates: Mapping[str, Mapping[str, str]], rulebook: Rulebook
) -> list[dict[str, Any]]:
    """Lists each day's accrual: over a rate's whole period, or as much of an index as the workings hold."""
    name, method, spread = SOFR, _METHODS.get(fixing.benchmark, PLAIN), Decimal(0)
    for term, tickers in returns.TICKERS.items():
        if fixing.benchmark in tickers:
            name, spread = term, Decimal(returns.SPREADS_BP[tickers.index(fixing.benchmark)]) / 100
    history = {date.fromisoformat(day): Decimal(rate) + spread for day, rate in rates.get(name, {}).items()}
    if fixing.benchmark in _METHODS or fixing.benchmark in averages.AVERAGE_DAYS:
        start, end = (date.fromisoformat(fixing.detail[edge]) for edge in ("start", "end"))
        counted = fixing.benchmark in _METHODS and rulebook.on(fixing.date).derived.count_good_friday
        terms = Terms(**asdict(method), good_friday=counted)
        periods = accruals_until(start, end, end, terms, rulebook)
    elif history and "base_date" in fixing.detail:
        start = max(min(history), date.fromisoformat(fixing.detail["base_date"]))
        periods = accruals(start, fixing.date, rulebook.sofr if name == SOFR else rulebook.sifma)
    else:
        return []
    return (
        list(_rows(periods, history, method)) if all(each.fixing_day in history for each in periods) else []
    )


def _rows(
    periods: list[Accrual], history: Mapping[date, Decimal], method: Method
) -> Iterator[dict[str, Any]]:
    growth, total = Fraction(1), 0
    for start, fixing_day, days in periods:
        interest = Fraction(history[fixing_day]) * days / YEAR_PERCENT
        growth, total = growth + interest * (growth if method.compounded else 1), total + days
        yield {
            "day": start,
            "rate_of": fixing_day,
            "rate": history[fixing_day],
            "days": days,
            "growth": rounded_text(growth, 12),
            "rate_so_far": rounded_text((growth - 1) * YEAR_PERCENT / total, 10),
        }
