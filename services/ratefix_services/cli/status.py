"""`ratefix status`."""

import sys
import time
from typing import Any

import click
import msgspec

from ratefix.events.codec import encode
from ratefix.events.outputs import FixingStatus
from ratefix.timestamps import format_instant, parse_instant
from ratefix_services.cli import common, text
from ratefix_services.runtime.system_status import (
    STALE,
    Report,
    caveats,
    clock_versions,
    lag_of,
    last_report,
    members_of,
    status_in,
)
from ratefix_services.services import SERVICES
from ratefix_services.settings import Settings

_NO_VERSION = "not sent (before 0.3.0)"
_NOT_CHECKED = ["the board", "the gateways' processes"]


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@common.bootstrap_option
@common.with_settings
def status(settings: Settings, as_json: bool) -> None:
    """Show the state of a running system, and the release that its processes run.

    The exit status is 1 where something needs an operator.
    """
    found = _gather(settings)
    if as_json:
        click.echo(encode(found))
    else:
        _show(found)
    sys.exit(1 if found["problems"] else 0)


def _gather(settings: Settings) -> dict[str, Any]:
    report = last_report(settings, "fixing")
    fixing = status_in(report)
    members = {name: members_of(settings, service) for name, service in SERVICES.items()}
    stopped = [f"{name} is not running" for name in SERVICES if not members[name]]
    clocks = clock_versions(settings, since=time.time_ns() - STALE)
    sources = dict.fromkeys((*settings.futures_sources, *settings.repo_sources, *fixing.feeds))
    found: dict[str, Any] = msgspec.to_builtins(
        {
            "mode": "live" if fixing.live else "replay",
            "time": fixing.at,
            "reported_at": format_instant(report.written_at) if report else None,
            "problems": stopped + _problems(settings, fixing, report),
            "not_checked": _NOT_CHECKED,
            "signer": fixing.signer or None,
            "services": [
                {
                    "service": name,
                    "processes": len(members[name]),
                    "time": _time_of(name, fixing),
                    "lag": lag_of(settings, service),
                }
                for name, service in SERVICES.items()
            ],
            "processes": [
                {"service": name, **member._asdict()} for name in SERVICES for member in members[name]
            ],
            "clocks": [
                {"version": version, "last_heard": format_instant(heard)} for version, heard in clocks.items()
            ],
            "feeds": [{"source": source, "last_heard": fixing.feeds.get(source)} for source in sources],
            "history": fixing.history,
            "waiting": [
                {
                    "benchmark": pending.benchmark,
                    "date": pending.date,
                    "state": pending.state,
                    "why": list(pending.findings),
                }
                for pending in fixing.pending
            ],
            "due": fixing.due,
        }
    )
    return found


def _show(found: dict[str, Any]) -> None:
    """Prints the state as text, with words where the JSON has a null."""
    for row in found["processes"]:
        row["partitions"] = row["partitions"] or "none"
    for row in found["processes"] + found["clocks"]:
        row["version"] = row["version"] or _NO_VERSION
    for row in found["due"]:
        if not row["at"]:
            row["at"] = "its replay has ended" if row["date"] else "no input yet"
        row["late"] = len(row["late"])
    for row in found["history"]:
        row["latest_missing"] = row.pop("missing") or None
    if not found["signer"]:
        if found["mode"] == "live":
            found["signer"] = "none, so fixings are unsigned: set signing_key"
        else:
            del found["signer"]
    numbered = {str(number): problem for number, problem in enumerate(found["problems"], 1)}
    text.show(found | {"problems": numbered})


def _time_of(service: str, fixing: FixingStatus) -> str | None:
    """An upstream service's time is that of its slowest partition. None until all have reported."""
    if service == "fixing":
        return fixing.at
    times = [at for origin, at in fixing.partitions.items() if origin.startswith(f"{service}/")]
    reported = [at for at in times if at]
    if not times or len(reported) < len(times):
        return None
    return min(reported)


def _problems(settings: Settings, fixing: FixingStatus, report: Report | None) -> list[str]:
    problems = []
    states = [pending.state for pending in fixing.pending]
    for state in ("held", "flagged"):
        if state in states:
            problems.append(f"{state}: {states.count(state)}; see `ratefix operate list`")
    for cover in fixing.history:
        if cover.missing and cover.name == "SOFR":
            problems.append(f"{cover.name} lacks {cover.missing_days} days, the last {cover.missing[-1]}")
    problems += caveats(fixing, report)
    if not fixing.live:
        return problems
    now = parse_instant(fixing.at) if fixing.at else 0
    behind = [origin for origin, at in fixing.partitions.items() if not at or now - parse_instant(at) > STALE]
    if behind:
        problems.append(f"behind the clock: {', '.join(behind)}")
    for due in fixing.due:
        if due.late:
            problems.append(f"{due.family} has {len(due.late)} fixings that are past their time")
    for due in fixing.due:
        if not due.date and due.family in settings.expected_families:
            problems.append(f"{due.family} has never had any input")
    return problems
