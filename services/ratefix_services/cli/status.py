"""`ratefix status`."""

import sys
import time
from typing import Any

import click
import msgspec

from ratefix.events.codec import encode
from ratefix.events.outputs import FixingStatus
from ratefix.timestamps import MINUTE, format_instant, parse_instant
from ratefix_services.cli import common, text
from ratefix_services.runtime.system_status import Report, lag_of, last_report, processes_of, status_in
from ratefix_services.services import SERVICES
from ratefix_services.settings import Settings

# A live fixing service reports each minute.
_STALE = 3 * MINUTE


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@common.bootstrap_option
@common.with_settings
def status(settings: Settings, as_json: bool) -> None:
    """Show the state of a running system.

    The exit status is 1 where something needs an operator.
    """
    report = last_report(settings, "fixing")
    fixing = status_in(report)
    running = {name: processes_of(settings, service) for name, service in SERVICES.items()}
    stopped = [f"{name} is not running" for name, count in running.items() if not count]
    found: dict[str, Any] = msgspec.to_builtins(
        {
            "mode": "live" if fixing.live else "replay",
            "time": fixing.at,
            "reported_at": report and format_instant(report.written_at),
            "problems": stopped + _problems(settings, fixing, report),
            "services": [
                {
                    "service": name,
                    "processes": running[name],
                    "time": _time_of(name, fixing),
                    "lag": lag_of(settings, service),
                }
                for name, service in SERVICES.items()
            ],
            "feeds": [
                {"source": source, "last_heard": fixing.feeds.get(source)}
                for source in dict.fromkeys(
                    (*settings.futures_sources, *settings.repo_sources, *fixing.feeds)
                )
            ],
            "history": fixing.history,
            "waiting": [
                {
                    "benchmark": each.benchmark,
                    "date": each.date,
                    "state": each.state,
                    "why": list(each.findings),
                }
                for each in fixing.pending
            ],
            "due": fixing.due,
        }
    )
    if as_json:
        click.echo(encode(found))
    else:
        for row in found["due"]:
            row |= {
                "at": row["at"] or ("its replay has ended" if row["date"] else "no input yet"),
                "late": len(row["late"]),
            }
        for row in found["history"]:
            row["latest_missing"] = row.pop("missing") or None
        text.show(found | {"problems": {str(n): each for n, each in enumerate(found["problems"], 1)}})
    sys.exit(int(bool(found["problems"])))


def _time_of(service: str, fixing: FixingStatus) -> str | None:
    """An upstream service's time is that of its slowest partition."""
    times = [at for origin, at in fixing.partitions.items() if origin.startswith(f"{service}/")]
    return fixing.at if service == "fixing" else min(filter(None, times)) if times and all(times) else None


def _problems(settings: Settings, fixing: FixingStatus, report: Report | None) -> list[str]:
    problems = [
        f"{state}: {count}; see `ratefix operate list`"
        for state in ("held", "flagged")
        if (count := sum(each.state == state for each in fixing.pending))
    ]
    problems += [
        f"{each.name} lacks {each.missing_days} days, the last {each.missing[-1]}"
        for each in fixing.history
        if each.missing and each.name == "SOFR"
    ]
    if not fixing.live:
        return problems
    if report and time.time_ns() - report.written_at > _STALE:
        problems.append("the fixing service or the clock has stopped, so all this is out of date")
    now = parse_instant(fixing.at) if fixing.at else 0
    if behind := [
        origin for origin, at in fixing.partitions.items() if not at or now - parse_instant(at) > _STALE
    ]:
        problems.append(f"behind the clock: {', '.join(behind)}")
    problems += [
        f"{each.family} has {len(each.late)} fixings that are past their time"
        for each in fixing.due
        if each.late
    ]
    problems += [
        f"{each.family} has never had any input"
        for each in fixing.due
        if not each.date and each.family in settings.expected_families
    ]
    return problems
