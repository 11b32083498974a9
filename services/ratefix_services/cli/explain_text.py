"""The text of `ratefix explain`: one screen of summary, and then the details."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from ratefix.catalog import is_level
from ratefix.errors import listed
from ratefix.family.quality_words import grounds_text
from ratefix.family.results import result_in_words
from ratefix_services.audit.remarks import is_replaced
from ratefix_services.cli.text import cell

Found = Mapping[str, Any]
_MOST_FINDINGS = 6
_MOST_NOTICES = 3
_SAID_ALREADY = ("check_failed", "prices_unchecked")


def summary(found: Found) -> Iterator[str]:
    workings = found["workings"]
    fixing = found["fixing"] or {"status": "held", "detail": {}}
    detail = fixing["detail"]
    checks = workings["checks"]
    yield f"{found['benchmark']} for {found['date']}: {found['description']}"
    if "value" in fixing:
        unit = "" if is_level(found["benchmark"]) else "%"
        yield f"value: {fixing['value']}{unit}"
        quality = _quality_cells(found, fixing)
        yield from (f"{name.replace('_', ' ')}: {text}" for name, text in quality.items())
    else:
        yield f"status: {fixing['status']}, until an operator decides"
    if "warning" in detail:
        yield f"WARNING: {detail['warning']}"
    failed = [check for check in checks if check["passed"] is False]
    for check in failed[:_MOST_FINDINGS]:
        yield f"  {check['name']}: {check.get('finding') or 'failed'}{check.get('disclosure', '')}"
    if len(failed) > _MOST_FINDINGS:
        yield f"  and {len(failed) - _MOST_FINDINGS} more, which the details give"
    if "value" in fixing:
        yield f"status: {fixing['status']}"
    yield from (f"  {remark}" for remark in found["remarks"])
    if "value" in fixing:
        revision = (
            f", as revision {fixing['revision']} because {fixing['reason']}" if fixing["revision"] else ""
        )
        yield f"published: {fixing['published_at']}{revision}"
    if len(found["revisions"]) > 1:
        yield "revisions: " + listed([version["value"] for version in found["revisions"]], 8)
    if "start" in detail:
        yield f"period: {detail['start']} to {detail['end']}"
    inputs = list(_inputs(workings, detail))
    if not is_replaced(fixing):
        yield from inputs
    elif inputs:
        yield inputs[0].replace("made from", "set aside", 1)
    if "rests_on_fallback" in detail:
        yield f"rests on fallback: {detail['rests_on_fallback']}"
    if workings.get("excluded"):
        yield f"left out by an operator: {listed(workings['excluded'])}"
    yield f"checks: {_results(found)}"
    notices = [notice for notice in found["notices"] if notice["code"] not in _SAID_ALREADY]
    if len(notices) > _MOST_NOTICES:
        yield f"notices: the last {_MOST_NOTICES} of {len(notices)} follow, and the details give them all"
    for notice in notices[-_MOST_NOTICES:]:
        yield f"notice: {notice['message']}"


def _quality_cells(found: Found, revision: Found) -> dict[str, str]:
    """The range of a revision and what it rests on, where it has them."""
    quality = found["quality"][str(revision["revision"])]
    cells = {"range": quality["range"], "rests_on": grounds_text(quality["rests_on"])}
    return {name: text for name, text in cells.items() if text}


def _inputs(workings: Found, detail: Found) -> Iterator[str]:
    if contracts := workings.get("contracts"):
        traded = [interval["volume"] for interval in workings.get("intervals", ()) if interval["volume"]]
        sampled = f", with {sum(traded):,} lots in {len(traded)} intervals" if traded else ""
        when = "from before" if workings["prices_from"] == "prior_inputs" else "on"
        yield f"made from: the prices of {len(contracts)} futures {when} {workings['sampling_day']}{sampled}"
        worst = max(contracts, key=lambda contract: abs(float(contract["residual_bp"])))
        residual = f"largest residual {float(worst['residual_bp']):.2f} bp, in {worst['symbol']}"
        yield f"fit: overnight rate {workings['overnight_rate']}%; {residual}"
        moves = sorted(workings["sensitivities"].items(), key=lambda item: -abs(float(item[1])))[:3]
        yield "moves most with: " + ", ".join(f"{symbol} ({move} bp per bp)" for symbol, move in moves)
    elif "trades" in workings:
        volumes = (
            f"{detail['index_volume']:,} of {detail['initial_volume']:,} {detail['currency']}"
            if "index_volume" in detail
            else "some"
        )
        yield f"made from: {workings['trades']:,} trades, of which {volumes} counts"
        cut = workings["cut_rate"]
        if cut is not None:
            yield f"specials filter: removed {workings['filtered_trades']} trades, at rates up to {cut}%"
    elif "base_date" in detail:
        yield f"made from: the level {detail['base_level']} of {detail['base_date']}, and the rates since"
    elif rows := workings.get("accruals"):
        rates = sorted((row["rate"] for row in rows), key=float)
        spread = f"between {rates[0]}% and {rates[-1]}%"
        yield f"made from: {len(rows)} days of SOFR {spread}, which give {rows[-1]['rate_so_far']}%"
    elif "source" in detail:
        yield f"made from: {detail['source']} at {detail['source_value']}%"
    elif "sofr_date" in detail:
        yield f"made from: the SOFR of {detail['sofr_date']}"
    if "spread" in detail:
        yield f"spread adjustment: {detail['spread']}%"


def _results(found: Found) -> str:
    if not found["has_workings"]:
        return "not known, as there are no workings of this revision"
    names_by_result = defaultdict(list)
    for name in found["checks_off"]:
        names_by_result["switched off"].append(name)
    for check in found["workings"]["checks"]:
        names_by_result[result_in_words(check["passed"])].append(check["name"])
    parts = []
    for result, names in sorted(names_by_result.items()):
        part = f"{len(names)} {result}"
        if result != "passed":
            part += f" ({listed(names, 6)})"
        parts.append(part)
    return ", ".join(parts) or "this benchmark has none of its own"


def details(found: Found) -> dict[str, Any]:
    workings = dict(found["workings"])
    fixing = found["fixing"] or {"status": "held", "detail": {}}
    moves = workings.pop("sensitivities", {})
    for contract in workings.get("contracts", ()):
        contract["sensitivity"] = moves[contract["symbol"]]
    checks = workings["checks"]
    findings = {
        check["name"]: check["finding"] + check["disclosure"] for check in checks if check.get("finding")
    }
    workings["checks"] = [
        {"name": check["name"], "result": result_in_words(check["passed"]), "figures": _figures(check)}
        for check in checks
    ]
    workings["checks"] += [{"name": name, "result": "switched off"} for name in found["checks_off"]]
    intervals = _intervals(workings.pop("intervals", []))
    shown: dict[str, Any] = {}
    if findings:
        shown["failed checks"] = findings
    shown["settings"] = fixing.get("settings")
    shown["hash"] = fixing.get("hash")
    for name, value in fixing["detail"].items():
        if name not in ("prices", "warning", "failed_checks", "uncertainty_bp", "rests_on"):
            shown[name] = value
    columns = ("revision", "value", "status", "published_at", "reason")
    shown["revisions"] = [
        {name: revision[name] for name in columns} | _quality_cells(found, revision)
        for revision in found["revisions"]
    ]
    shown["notices"] = [{"at": notice["at"], "message": notice["message"]} for notice in found["notices"]]
    if found["has_workings"]:
        shown |= workings
    if intervals:
        shown["intervals"] = intervals
    return shown


def _figures(check: Found) -> str:
    """Writes any check's figures, such as `limit_bp`, as words with their unit: "limit 10.0 bp"."""
    parts = []
    for name, figure in check["figures"].items():
        words = name.removesuffix("_bp").replace("_", " ")
        value = f"({cell(figure)})" if isinstance(figure, Mapping) else cell(figure) or "none"
        unit = " bp" if name.endswith("_bp") else ""
        parts.append(f"{words} {value}{unit}")
    return ", ".join(parts)


def _intervals(intervals: list[Found]) -> dict[str, Any]:
    """A table of trades and quotes for each observation interval, under its title."""
    tables = {}
    for index, interval in enumerate(intervals):
        traded = interval["contracts"]
        quotes = interval["quotes"]
        rows = [
            {"symbol": symbol, **traded.get(symbol, {}), "quote": quotes.get(symbol)}
            for symbol in traded | quotes
        ]
        tables[f"{index}, from {interval['start']}, {interval['volume']} lots"] = rows or "not eligible"
    return tables
