"""The text of `ratefix explain`: one screen of summary, and then the details."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from ratefix.catalog import is_level
from ratefix.errors import listed
from ratefix.family.results import result_in_words
from ratefix_services.audit.remarks import is_replaced

Found = Mapping[str, Any]
_MOST_FINDINGS, _MOST_NOTICES = 6, 3


def summary(found: Found) -> Iterator[str]:
    workings, fixing = found["workings"], found["fixing"] or {"status": "held", "detail": {}}
    detail, checks = fixing["detail"], workings["checks"]
    yield f"{found['benchmark']} for {found['date']}: {found['description']}"
    if "value" in fixing:
        yield f"value: {fixing['value']}" + "%" * (not is_level(found["benchmark"]))
    yield f"status: {fixing['status']}" + ", until an operator decides" * ("value" not in fixing)
    yield from (f"  {remark}" for remark in found["remarks"])
    if "warning" in detail:
        yield f"WARNING: {detail['warning']}"
    failed = [each for each in checks if each["passed"] is False]
    for check in failed[:_MOST_FINDINGS]:
        yield f"  {check['name']}: {check.get('finding') or 'failed'}{check.get('disclosure', '')}"
    if failed[_MOST_FINDINGS:]:
        yield f"  and {len(failed) - _MOST_FINDINGS} more, which the details give"
    if "value" in fixing:
        revision = (
            f", as revision {fixing['revision']} because {fixing['reason']}" if fixing["revision"] else ""
        )
        yield f"published: {fixing['published_at']}{revision}"
    if len(found["revisions"]) > 1:
        yield "revisions: " + listed([each["value"] for each in found["revisions"]], 8)
    if "start" in detail:
        yield f"period: {detail['start']} to {detail['end']}"
    inputs = list(_inputs(workings, detail))
    yield from (
        [line.replace("made from", "set aside", 1) for line in inputs[:1]] if is_replaced(fixing) else inputs
    )
    if "rests_on_fallback" in detail:
        yield f"rests on fallback: {detail['rests_on_fallback']}"
    yield from (
        [f"left out by an operator: {listed(workings['excluded'])}"] if workings.get("excluded") else ()
    )
    yield f"checks: {_results(checks)}"
    yield from (
        f"notice: {each['message']}"
        for each in found["notices"][-_MOST_NOTICES:]
        if each["code"] != "check_failed"
    )


def _inputs(workings: Found, detail: Found) -> Iterator[str]:
    if contracts := workings.get("contracts"):
        traded = [each["volume"] for each in workings.get("intervals", ()) if each["volume"]]
        sampled = f", with {sum(traded):,} lots in {len(traded)} intervals" if traded else ""
        when = "from before" if workings["prices_from"] == "prior_inputs" else "on"
        yield f"made from: the prices of {len(contracts)} futures {when} {workings['sampling_day']}{sampled}"
        worst = max(contracts, key=lambda each: abs(float(each["residual_bp"])))
        residual = f"largest residual {float(worst['residual_bp']):.2f} bp, in {worst['symbol']}"
        yield f"fit: overnight rate {workings['overnight_rate']}%; {residual}"
        moves = sorted(workings["sensitivities"].items(), key=lambda each: -abs(float(each[1])))[:3]
        yield "moves most with: " + ", ".join(f"{symbol} ({move} bp per bp)" for symbol, move in moves)
    elif "trades" in workings:
        volumes = (
            f"{detail['index_volume']:,} of {detail['initial_volume']:,} {detail['currency']}"
            if "index_volume" in detail
            else "some"
        )
        yield f"made from: {workings['trades']:,} trades, of which {volumes} counts"
        if (cut := workings["cut_rate"]) is not None:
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


def _results(checks: list[Found]) -> str:
    counts = Counter(result_in_words(each["passed"]) for each in checks)
    names = {
        result: listed([each["name"] for each in checks if result_in_words(each["passed"]) == result], 6)
        for result in counts
    }
    parts = (
        f"{counts[result]} {result}" + f" ({names[result]})" * (result != "passed")
        for result in sorted(counts)
    )
    return ", ".join(parts) or "this benchmark has none of its own"


def details(found: Found) -> dict[str, Any]:
    workings, fixing = dict(found["workings"]), found["fixing"] or {"status": "held", "detail": {}}
    moves = workings.pop("sensitivities", {})
    for contract in workings.get("contracts", ()):
        contract["sensitivity"] = moves[contract["symbol"]]
    checks = workings["checks"]
    findings = {each["name"]: each["finding"] + each["disclosure"] for each in checks if each.get("finding")}
    workings["checks"] = [
        {"name": each["name"], "result": result_in_words(each["passed"]), "figures": each["figures"]}
        for each in checks
    ]
    intervals = {}
    for index, each in enumerate(workings.pop("intervals", ())):
        rows = [
            {"symbol": s, **each["contracts"].get(s, {}), "quote": each["quotes"].get(s)}
            for s in each["contracts"] | each["quotes"]
        ]
        intervals[f"{index}, from {each['start']}, {each['volume']} lots"] = rows or "not eligible"
    columns = ("revision", "value", "status", "published_at", "reason")
    return {
        **({"failed checks": findings} if findings else {}),
        **{name: fixing.get(name) for name in ("settings", "hash")},
        **{
            name: value
            for name, value in fixing["detail"].items()
            if name not in ("prices", "warning", "failed_checks")
        },
        "revisions": [{name: each[name] for name in columns} for each in found["revisions"]],
        "notices": [{name: each[name] for name in ("at", "message")} for each in found["notices"]],
        **workings,
        **({"intervals": intervals} if intervals else {}),
    }
