"""The read-only API as plain functions, and the table from which its routes and OpenAPI document come."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from difflib import get_close_matches
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from ratefix.catalog import SCHEDULE_OF, is_level, matching
from ratefix.decimals import rounded_text
from ratefix.errors import RatefixError, quoted
from ratefix.events.outputs import Fixing, FuturesAggregate, Indicative, Notice, RepoAggregate
from ratefix.family.quality_words import Quality, quality_of
from ratefix.rulebook import Rulebook
from ratefix.term_sofr.meeting_odds import MeetingOdds, meeting_odds
from ratefix_services.audit.compare import gap_bp
from ratefix_services.audit.explain import assemble, qualities
from ratefix_services.board.attention import Attention, Publication, situation
from ratefix_services.board.curves import curves
from ratefix_services.board.read_model import ReadModel
from ratefix_services.files.export import csv_text

PREFIX = "/api/v1"
MOST_ROWS = 1000
_LONGEST_FILTER = 400
# Three letters in four are alike in `onyl` and `only`. The cache-buster `t` is less like `to` than that.
_LIKENESS = 0.75
_SEVERITIES = ("info", "warning", "error")
_IMPLIED_BY = "SOFR futures, and not federal funds futures"


class ApiError(RatefixError):
    """A request that cannot be answered, with the HTTP status to send."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def wanted_ids(globs: str) -> set[str]:
    """The ids that match any of some globs, which have commas between them."""
    if len(globs) > _LONGEST_FILTER:
        raise ApiError(400, f"`only` may have {_LONGEST_FILTER} characters at most")
    try:
        return matching(globs.split(","))
    except RatefixError as error:
        raise ApiError(400, str(error)) from None


def check_query(names: Sequence[str], known: Collection[str]) -> None:
    """Refuses a misspelt filter, which would give an answer that looks right if it were ignored.

    Any other unknown parameter, such as a cache-buster, is ignored.
    """
    for name in names:
        if name in known:
            if names.count(name) > 1:
                raise ApiError(400, f"`{name}` is given twice")
        elif meant := get_close_matches(name.lower(), known, cutoff=_LIKENESS):
            choices = "` or `".join(meant)
            raise ApiError(400, f"{quoted(name)} is no parameter of this path: did you mean `{choices}`?")


class Csv(NamedTuple):
    """One page of an answer as CSV. `next` is the cursor of the next page, or None on the last page."""

    text: str
    next: str | None


class Call(NamedTuple):
    """One API request, with checked access to its parameters. `given` has those of the path and the query.

    `expected` are the families that a live system should have input for.
    """

    model: ReadModel
    rulebook: Rulebook
    given: Mapping[str, str]
    expected: Collection[str] = ()

    @property
    def benchmark(self) -> str:
        name = self.given["benchmark"]
        if name not in SCHEDULE_OF:
            raise ApiError(404, f"there is no benchmark {quoted(name)}")
        return name

    def day(self, name: str, default: date = date.min) -> date:
        try:
            return date.fromisoformat(self.given[name]) if name in self.given else default
        except ValueError:
            raise ApiError(400, f"`{name}` must be a date like 2024-09-17") from None

    def only(self) -> set[str]:
        return wanted_ids(self.given.get("only", "*"))

    def is_csv(self) -> bool:
        form = self.given.get("format", "json")
        if form not in ("json", "csv"):
            raise ApiError(400, "`format` must be json or csv")
        return form == "csv"

    def number(self, name: str, least: int, most: int) -> int | None:
        text = self.given.get(name)
        if text is None:
            return None
        is_whole_number = text.isascii() and text.isdigit() and len(text) < 19
        if not is_whole_number or not least <= int(text) <= most:
            raise ApiError(400, f"`{name}` must be a whole number from {least} to {most}")
        return int(text)


def benchmarks(call: Call) -> dict[str, Any]:
    conventions = call.rulebook.on(datetime.now(UTC).date())
    listings = (schedule.listing(name, conventions) for name, schedule in SCHEDULE_OF.items())
    return {
        "benchmarks": [
            listing | {"unit": "level" if is_level(listing["benchmark"]) else "percent"}
            for listing in listings
        ]
    }


def _official(model: ReadModel, fixing: Fixing) -> dict[str, str] | None:
    """The value that was supplied for a fixing, and ours less that in basis points."""
    value = model.supplied.get(fixing.benchmark, {}).get(fixing.date)
    if value is None:
        return None
    return {
        "value": f"{value:f}",
        "gap_bp": rounded_text(gap_bp(fixing.benchmark, Decimal(fixing.value), value), 3),
    }


class FixingRow(Fixing, kw_only=True):
    """A fixing, with its `change` from the date before, any `official` value, and its `quality`.

    `record` is the text that was published, on which a client can check the hash and the signature.
    """

    change: str | None
    official: dict[str, str] | None
    quality: Quality
    record: str


def _records(model: ReadModel, benchmark: str, day: date) -> list[str]:
    """The revisions as strings, since a client's JSON parser would not keep the bytes of an object."""
    return [raw.decode(errors="replace") for raw in model.records(benchmark, day)]


def _row(model: ReadModel, benchmark: str, days: Sequence[date]) -> FixingRow:
    """The fixing of the last of some days."""
    *before, fixing = (model.revisions(benchmark, day)[-1] for day in days[-2:])
    change = f"{Decimal(fixing.value) - Decimal(before[0].value):f}" if before else None
    fields = msgspec.structs.asdict(fixing)
    return FixingRow(
        **fields,
        change=change,
        official=_official(model, fixing),
        quality=quality_of(fixing),
        record=_records(model, benchmark, fixing.date)[-1],
    )


def latest(call: Call) -> dict[str, Any]:
    wanted = call.only()
    rows = []
    for name in SCHEDULE_OF:
        if name in wanted and call.model.days(name):
            rows.append(_row(call.model, name, call.model.days(name)))
    return {"fixings": rows}


def of_a_date(call: Call) -> dict[str, Any] | Csv:
    if "date" not in call.given:
        raise ApiError(400, "give a `date` like 2024-09-17")
    day = call.day("date")
    model = call.model
    as_csv = call.is_csv()
    wanted = call.only()
    names = [name for name in SCHEDULE_OF if name in wanted and model.revisions(name, day)]
    if as_csv:
        return Csv(csv_text(model.revisions(name, day)[-1] for name in names), None)
    rows = []
    for name in names:
        days_so_far = [earlier for earlier in model.days(name) if earlier <= day]
        rows.append(_row(model, name, days_so_far))
    return {"fixings": rows}


def history(call: Call) -> dict[str, Any] | Csv:
    benchmark = call.benchmark
    limit = call.number("limit", 1, MOST_ROWS) or 250
    as_csv = call.is_csv()
    first = call.day("from")
    last = min(call.day("to", date.max), call.day("cursor", date.max))
    days = [day for day in reversed(call.model.days(benchmark)) if first <= day <= last]
    page: list[Fixing] = [call.model.revisions(benchmark, day)[-1] for day in days[:limit]]
    following = str(days[limit]) if days[limit:] else None
    if as_csv:
        return Csv(csv_text(page), following)
    official = {}
    for fixing in page:
        if supplied := _official(call.model, fixing):
            official[str(fixing.date)] = supplied
    quality = {str(fixing.date): quality_of(fixing) for fixing in page}
    records = [_records(call.model, benchmark, fixing.date)[-1] for fixing in page]
    return {"fixings": page, "next": following, "official": official, "quality": quality, "records": records}


def revisions(call: Call) -> dict[str, Any]:
    if found := call.model.revisions(call.benchmark, call.day("date")):
        records = _records(call.model, call.benchmark, call.day("date"))
        return {"revisions": found, "quality": qualities(found), "records": records}
    raise ApiError(404, f"there is no fixing of {call.benchmark} for {call.day('date')}")


def workings(call: Call) -> dict[str, Any]:
    model = call.model
    found = model.revisions(call.benchmark, call.day("date"))
    notices = reversed([notice for _, notice in model.notices_newest_first()])
    revision = call.number("revision", 0, max(len(found) - 1, 0))
    try:
        explained = assemble(
            call.benchmark,
            call.day("date"),
            revision,
            found,
            model.sheets,
            notices,
            lambda _: call.rulebook,
            model.revisions,
        )
    except RatefixError as error:
        raise ApiError(404, str(error)) from None
    if not found:
        return explained | {"official": None}
    fixing = found[-1] if revision is None else found[revision]
    return explained | {"official": _official(model, fixing)}


def status(call: Call) -> dict[str, Any]:
    return msgspec.structs.asdict(situation(call.model, call.rulebook, time.time(), call.expected))


def meetings(call: Call) -> dict[str, Any]:
    newest_first = curves(call.model)
    curve = next(newest_first, None)
    before = next(newest_first, None)
    fit_before = before.fit if before else None
    return {
        "implied_by": _IMPLIED_BY,
        "basis": curve.basis if curve else None,
        "sampling_day": curve.sampling_day if curve else None,
        "compared_with": before.sampling_day if before else None,
        "overnight_rate": curve.fit["overnight_rate"] if curve else None,
        "meetings": meeting_odds(curve.fit, fit_before) if curve else [],
    }


def indicative(call: Call) -> dict[str, Any]:
    last, series = call.model.indicative()
    return {"latest": last, "series": series}


def intraday(call: Call) -> dict[str, Any]:
    return {"aggregates": call.model.intraday()}


def notices(call: Call) -> dict[str, Any]:
    limit = call.number("limit", 1, MOST_ROWS) or 100
    least = call.given.get("severity", "info")
    if least not in _SEVERITIES:
        raise ApiError(400, "`severity` must be info, warning or error")
    every = call.model.notices_newest_first(call.number("cursor", 0, 2**62))
    severities = _SEVERITIES[_SEVERITIES.index(least) :]
    wanted = ((offset, notice) for offset, notice in every if notice.severity in severities)
    # One more than the page holds tells whether there is a next page.
    page = list(islice(wanted, limit + 1))
    return {
        "notices": [notice for _, notice in page[:limit]],
        "next": str(page[limit - 1][0]) if page[limit:] else None,
    }


def rejects(call: Call) -> dict[str, Any]:
    return {"rejects": call.model.rejects()}


@dataclass(frozen=True, slots=True)
class Route:
    """One endpoint of the API, and its documentation.

    `returns` maps each field of the answer to its type. `query` maps each query parameter to its meaning.
    """

    path: str
    answer: Callable[[Call], dict[str, Any] | Csv]
    summary: str
    returns: Mapping[str, Any]
    query: Mapping[str, str] = field(default_factory=dict)


_PAGING = {"limit": f"The most rows, up to {MOST_ROWS}.", "cursor": "The `next` of the page before."}
ONLY = {"only": "Globs of ids, with commas between them."}
_ROWS = list[dict[str, Any]]
_QUALITIES = dict[str, Quality]

ROUTES = (
    Route(
        "/benchmarks",
        benchmarks,
        "Every id, with its description and time.",
        {"benchmarks": list[dict[str, str]]},
    ),
    Route(
        "/latest",
        latest,
        "Each benchmark's latest fixing, with its `change` from the date before and any `official` value.",
        {"fixings": list[FixingRow]},
        ONLY,
    ),
    Route(
        "/fixings",
        of_a_date,
        "All fixings of one date, each with its `change` and any `official` value.",
        {"fixings": list[FixingRow]},
        {"date": "The date, which must be given.", **ONLY, "format": "json or csv."},
    ),
    Route(
        "/status",
        status,
        "The market time, the next publications, and the fixings that are held, flagged or late.",
        {
            "mode": str,
            "time": str | None,
            "stalled": bool,
            "next": list[Publication],
            "attention": list[Attention],
            "without_input": list[str],
        },
    ),
    Route(
        "/meetings",
        meetings,
        "What SOFR futures imply for each FOMC meeting, from the latest curve.",
        {
            "implied_by": str,
            "basis": str | None,
            "sampling_day": date | None,
            "compared_with": date | None,
            "overnight_rate": str | None,
            "meetings": list[MeetingOdds],
        },
    ),
    Route(
        "/fixings/{benchmark}",
        history,
        "The last revision for each date, newest first. As CSV, the next cursor is in the Link header.",
        {
            "fixings": list[Fixing],
            "next": str | None,
            "official": dict[str, dict[str, str]],
            "quality": _QUALITIES,
            "records": list[str],
        },
        {"from": "The first date.", "to": "The last date.", **_PAGING, "format": "json or csv."},
    ),
    Route(
        "/fixings/{benchmark}/{date}",
        revisions,
        "Every revision of one fixing, the `quality` of each under its number, and the published `records`.",
        {"revisions": list[Fixing], "quality": _QUALITIES, "records": list[str]},
    ),
    Route(
        "/fixings/{benchmark}/{date}/workings",
        workings,
        "How a fixing was reached, as `ratefix explain --json` gives it. One that is held has no `fixing`.",
        {
            "fixing": Fixing | None,
            "remarks": list[str],
            "revisions": list[Fixing],
            "quality": _QUALITIES,
            "workings": dict[str, Any],
            "notices": list[Notice],
            "official": dict[str, str] | None,
        },
        {"revision": "By default the last."},
    ),
    Route(
        "/indicative",
        indicative,
        "Indicative Term SOFR: the latest, and its day by the minute. These are not fixings.",
        {"latest": Indicative | None, "series": _ROWS},
    ),
    Route(
        "/intraday",
        intraday,
        "The latest running aggregates of recent days. These are not benchmarks.",
        {"aggregates": list[FuturesAggregate | RepoAggregate]},
    ),
    Route(
        "/notices",
        notices,
        "Notices, newest first.",
        {"notices": list[Notice], "next": str | None},
        {**_PAGING, "severity": "The least: info, warning or error."},
    ),
    Route("/rejects", rejects, "The latest refused records, newest first.", {"rejects": _ROWS}),
)
