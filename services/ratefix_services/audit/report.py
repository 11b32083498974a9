"""A month of publication, for an oversight committee.

Every fact comes from a replay of the journal that has been held against what was published.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

import msgspec

from ratefix.calendars import ONE_DAY, add_months
from ratefix.catalog import SCHEDULE_OF, SCHEDULES
from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.outputs import Fixing, Notice, Workings, read_fixing, read_notice
from ratefix.machine.base import Message
from ratefix.publication.restatement import Verdict
from ratefix.rulebook import Rulebook
from ratefix_services.audit.judgements import COMMANDS
from ratefix_services.audit.ois import Volumes, ois_test
from ratefix_services.audit.period import Period
from ratefix_services.audit.recorded_conventions import changes_between, checks_off, recorded_rulebook
from ratefix_services.audit.trail import Trail
from ratefix_services.audit.verify import Proof


class _Month:
    """Gathers a replay's records. A fixing or a notice belongs to the month in which it came out, in UTC."""

    def __init__(self, label: str) -> None:
        self._label = label
        self.fixings: list[Fixing] = []
        self.notices: list[Notice] = []
        # Each check as it stood at the publication time.
        self.checks: dict[tuple[date, str, str], dict[str, Any]] = {}

    def add(self, message: Message) -> None:
        if message.topic == topics.FIXINGS:
            fixing = read_fixing(message.value)
            if fixing.published_at.startswith(self._label):
                self.fixings.append(fixing)
        elif message.topic == topics.NOTICES:
            notice = read_notice(message.value)
            if notice.at.startswith(self._label):
                self.notices.append(notice)
        elif message.topic == topics.WORKINGS:
            sheet = msgspec.json.decode(message.value, type=Workings)
            if str(sheet.date).startswith(self._label):
                for check in sheet.workings["checks"]:
                    key = (sheet.date, check["benchmark"], check["name"])
                    self.checks.setdefault(key, {"date": sheet.date, **check})


def monthly_report(trail: Trail, month: date, volumes: Volumes | None) -> dict[str, Any]:
    """Raises Difference if the month does not verify, and RatefixError if nothing was published in it."""
    label = f"{month:%Y-%m}"
    end = add_months(month, 1)
    found = _Month(label)
    verified = Proof(trail, Period(month, end - ONE_DAY), on_output=found.add).run()
    if not found.fixings and not found.notices:
        raise RatefixError(f"nothing was published in {label}, so there is nothing to report")
    rulebook = recorded_rulebook(trail, Rulebook.build())
    days = list(_days(verified.days, month, end, rulebook))
    whole = sum(not row["missing"] for row in days)
    coverage = f"{whole} of {len(days)} families have fixings on all their business days."
    is_part = bool(trail.opening.first or trail.opening.last or trail.opening.only is not None)
    if is_part:
        coverage += " The archive holds only some dates or benchmarks, so more may have been published."
    unpublished = {verdict.value for verdict in Verdict if verdict is not Verdict.RESTATE}
    report: dict[str, Any] = msgspec.to_builtins(
        {
            "month": label,
            "is_whole": whole == len(days) and trail.opening.only is None,
            "coverage": coverage,
            "days": days,
            "verified": {
                "fixings": verified.fixings,
                "raw_input": "not tested",
                "damage_elsewhere": verified.damage,
            },
            "fixings": _by_family(found.fixings),
            "changes_of_conventions": list(changes_between(trail, month, end)),
            "checks": _checks(list(found.checks.values())) | {"off": checks_off(rulebook, month, end)},
            "marked": sum("warning" in fixing.detail for fixing in found.fixings),
            "sofr_stood_in_for": [
                _said(notice) for notice in found.notices if notice.code == "sofr_substituted"
            ],
            "fallbacks": [
                _brief(fixing, fixing.detail.get("cause"))
                for fixing in found.fixings
                if fixing.status not in ("calculated", "overridden")
            ],
            "restatements": [_brief(fixing, fixing.reason) for fixing in found.fixings if fixing.revision],
            "changes_not_published": [
                _said(notice) for notice in found.notices if notice.code in unpublished
            ],
            "judgement": [
                _said(notice) | notice.detail for notice in found.notices if notice.code in COMMANDS
            ],
            "notices": dict(Counter(notice.code for notice in found.notices)),
            "ois": None if volumes is None else ois_test(volumes, month),
        }
    )
    return report


def _days(
    published: set[tuple[str, str]], month: date, end: date, rulebook: Rulebook
) -> Iterator[dict[str, Any]]:
    """For each family, its business days with and without a fixing."""
    for family, schedule in SCHEDULES.items():
        due = list(schedule.calendar(rulebook).days(month, end))
        missing = [day for day in due if (family, str(day)) not in published]
        yield {"family": family, "due": len(due), "covered": len(due) - len(missing), "missing": missing}


def _by_family(fixings: list[Fixing]) -> list[dict[str, Any]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for fixing in fixings:
        if not fixing.revision:
            counts[SCHEDULE_OF[fixing.benchmark].family][fixing.status] += 1
    return [{"family": family, "total": statuses.total(), **statuses} for family, statuses in counts.items()]


def _checks(checks: list[dict[str, Any]]) -> dict[str, Any]:
    not_run = [check for check in checks if check["passed"] is None]
    days_not_run: dict[tuple[str, str], set[date]] = defaultdict(set)
    for check in not_run:
        days_not_run[SCHEDULE_OF[check["benchmark"]].family, check["name"]].add(check["date"])
    return {
        "run": len(checks) - len(not_run),
        "not_run": len(not_run),
        "failed": [check for check in checks if check["passed"] is False],
        "lacked_data": [
            {"family": family, "check": name, "days": sorted(days)}
            for (family, name), days in days_not_run.items()
        ],
    }


def _brief(fixing: Fixing, why: str | None) -> dict[str, Any]:
    fields = ("benchmark", "date", "revision", "value", "status", "uncertainty_bp", "rests_on")
    return {name: getattr(fixing, name) for name in fields} | {
        "why": why or fixing.detail.get("decision", {}).get("reason", "")
    }


def _said(notice: Notice) -> dict[str, Any]:
    return {"at": notice.at, "code": notice.code, "message": notice.message}
