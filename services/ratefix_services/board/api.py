"""The read-only API as plain functions, and the table from which its routes and OpenAPI document come."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from ratefix.catalog import SCHEDULE_OF, matching
from ratefix.errors import RatefixError, quoted
from ratefix.events.outputs import Fixing, FuturesAggregate, Indicative, Notice, RepoAggregate
from ratefix.rulebook import Rulebook
from ratefix_services.audit.explain import assemble
from ratefix_services.board.read_model import ReadModel
from ratefix_services.gateways.export import csv_text

PREFIX = "/api/v1"
MOST_ROWS = 1000


class ApiError(RatefixError):
    """A request that cannot be answered, with the HTTP status to send."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Csv(NamedTuple):
    """One page of an answer as CSV. `next` is the cursor of the next page, or None on the last page."""

    text: str
    next: str | None


class Call(NamedTuple):
    """One API request, with checked access to its parameters. `given` has those of the path and the query."""

    model: ReadModel
    rulebook: Rulebook
    given: Mapping[str, str]

    @property
    def benchmark(self) -> str:
        if (name := self.given["benchmark"]) not in SCHEDULE_OF:
            raise ApiError(404, f"there is no benchmark {quoted(name)}")
        return name

    def day(self, name: str, default: date = date.min) -> date:
        try:
            return date.fromisoformat(self.given[name]) if name in self.given else default
        except ValueError:
            raise ApiError(400, f"`{name}` must be a date like 2024-09-17") from None

    def number(self, name: str, least: int, most: int) -> int | None:
        text = self.given.get(name)
        if text is not None and not (
            text.isascii() and text.isdigit() and len(text) < 19 and least <= int(text) <= most
        ):
            raise ApiError(400, f"`{name}` must be a whole number from {least} to {most}")
        return None if text is None else int(text)


def benchmarks(call: Call) -> dict[str, Any]:
    conventions = call.rulebook.on(datetime.now(UTC).date())
    return {"benchmarks": [schedule.listing(name, conventions) for name, schedule in SCHEDULE_OF.items()]}


def latest(call: Call) -> dict[str, Any]:
    try:
        wanted = matching([call.given.get("only", "*")[:64]])
    except RatefixError as error:
        raise ApiError(400, str(error)) from None
    rows = []
    for benchmark in filter(wanted.__contains__, SCHEDULE_OF):
        if last_two := [call.model.revisions(benchmark, day)[-1] for day in call.model.days(benchmark)[-2:]]:
            change = f"{Decimal(last_two[1].value) - Decimal(last_two[0].value):f}" if last_two[1:] else None
            rows.append(msgspec.to_builtins(last_two[-1]) | {"change": change})
    return {"fixings": rows}


def history(call: Call) -> dict[str, Any] | Csv:
    benchmark, limit, form = (
        call.benchmark,
        call.number("limit", 1, MOST_ROWS) or 250,
        call.given.get("format", "json"),
    )
    if form not in ("json", "csv"):
        raise ApiError(400, "`format` must be json or csv")
    first, last = call.day("from"), min(call.day("to", date.max), call.day("cursor", date.max))
    days = [day for day in reversed(call.model.days(benchmark)) if first <= day <= last]
    page: list[Fixing] = [call.model.revisions(benchmark, day)[-1] for day in days[:limit]]
    following = str(days[limit]) if days[limit:] else None
    return Csv(csv_text(page), following) if form == "csv" else {"fixings": page, "next": following}


def revisions(call: Call) -> dict[str, Any]:
    if found := call.model.revisions(call.benchmark, call.day("date")):
        return {"revisions": found}
    raise ApiError(404, f"there is no fixing of {call.benchmark} for {call.day('date')}")


def workings(call: Call) -> dict[str, Any]:
    found, model = revisions(call)["revisions"], call.model
    notices = reversed([notice for _, notice in model.notices_newest_first()])
    revision = call.number("revision", 0, len(found) - 1)
    return assemble(
        call.benchmark, call.day("date"), revision, found, model.sheets, notices, lambda _: call.rulebook
    )


def indicative(call: Call) -> dict[str, Any]:
    last, series = call.model.indicative()
    return {"latest": last, "series": series}


def intraday(call: Call) -> dict[str, Any]:
    return {"aggregates": call.model.intraday()}


def notices(call: Call) -> dict[str, Any]:
    limit = call.number("limit", 1, MOST_ROWS) or 100
    page = list(islice(call.model.notices_newest_first(call.number("cursor", 0, 2**62)), limit + 1))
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
_ROWS = list[dict[str, Any]]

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
        "Each benchmark's latest fixing, with its `change` from the date before.",
        {"fixings": list[Fixing]},
        {"only": "A glob of ids."},
    ),
    Route(
        "/fixings/{benchmark}",
        history,
        "The last revision for each date, newest first. As CSV, the next cursor is in the Link header.",
        {"fixings": list[Fixing], "next": str | None},
        {"from": "The first date.", "to": "The last date.", **_PAGING, "format": "json or csv."},
    ),
    Route(
        "/fixings/{benchmark}/{date}", revisions, "Every revision of one fixing.", {"revisions": list[Fixing]}
    ),
    Route(
        "/fixings/{benchmark}/{date}/workings",
        workings,
        "How a fixing was reached, as `ratefix explain --json` gives it.",
        {"fixing": Fixing, "revisions": list[Fixing], "workings": dict[str, Any], "notices": list[Notice]},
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
        "/notices", notices, "Notices, newest first.", {"notices": list[Notice], "next": str | None}, _PAGING
    ),
    Route("/rejects", rejects, "The latest refused records, newest first.", {"rejects": _ROWS}),
)
