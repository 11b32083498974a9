"""A month of publication, for an oversight committee."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import msgspec

from ratefix.calendars import add_months
from ratefix.catalog import SCHEDULE_OF
from ratefix.decimals import rounded_text
from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.events.outputs import Fixing, Notice, Workings
from ratefix.publication.restatement import Verdict
from ratefix_services.audit.trail import Trail
from ratefix_services.files.formats import cells
from ratefix_services.files.formats.sheets import text_rows
from ratefix_services.files.inputs import InputFiles
from ratefix_services.settings import Settings

# Term SOFR §6.
OIS_SHARE, OIS_MONTHS = Decimal("0.25"), 6
_VOLUME_COLUMNS = ("month", "oisvolume", "futuresvolume")

Volumes = Mapping[str, tuple[Decimal, Decimal]]


def monthly_report(trail: Trail, month: date, volumes: Volumes | None) -> dict[str, Any]:
    """A fixing belongs to the month in which it was published, in UTC."""
    label = f"{month:%Y-%m}"
    fixings = [
        f
        for f in (each.read(Fixing) for each in trail.records(topics.FIXINGS))
        if f.published_at.startswith(label)
    ]
    notices = [
        n for n in (each.read(Notice) for each in trail.records(topics.NOTICES)) if n.at.startswith(label)
    ]
    by_family: dict[str, Counter[str]] = defaultdict(Counter)
    for fixing in fixings:
        if not fixing.revision and fixing.benchmark in SCHEDULE_OF:
            by_family[SCHEDULE_OF[fixing.benchmark].family][fixing.status] += 1
    checks = _checks(trail, label)
    unpublished = {verdict.value for verdict in Verdict if verdict is not Verdict.RESTATE}
    report: dict[str, Any] = msgspec.to_builtins(
        {
            "month": label,
            "fixings": [
                {"family": family, "total": counts.total(), **counts} for family, counts in by_family.items()
            ],
            "checks": {
                "run": sum(check["passed"] is not None for check in checks),
                "not_run": sum(check["passed"] is None for check in checks),
                "failed": [check for check in checks if check["passed"] is False],
            },
            "fallbacks": [
                _brief(f, f.detail.get("cause"))
                for f in fixings
                if f.status not in ("calculated", "overridden")
            ],
            "restatements": [_brief(fixing, fixing.reason) for fixing in fixings if fixing.revision],
            "changes_not_published": [_said(notice) for notice in notices if notice.code in unpublished],
            "judgement": [
                _said(n) | n.detail for n in notices if n.code in ("command_applied", "command_refused")
            ],
            "notices": dict(Counter(notice.code for notice in notices)),
            "ois": None if volumes is None else ois_test(volumes, month),
        }
    )
    return report


def _checks(trail: Trail, label: str) -> list[dict[str, Any]]:
    """Each check as it stood at the publication time."""
    first: dict[tuple[date, str, str], dict[str, Any]] = {}
    for sheet in (each.read(Workings) for each in trail.records(topics.WORKINGS)):
        for check in sheet.workings["checks"] if f"{sheet.date:%Y-%m}" == label else ():
            first.setdefault((sheet.date, check["benchmark"], check["name"]), {"date": sheet.date, **check})
    return list(first.values())


def _brief(fixing: Fixing, why: str | None) -> dict[str, Any]:
    fields = ("benchmark", "date", "revision", "value", "status")
    return {name: getattr(fixing, name) for name in fields} | {
        "why": why or fixing.detail.get("decision", {}).get("reason", "")
    }


def _said(notice: Notice) -> dict[str, Any]:
    return {"at": notice.at, "code": notice.code, "message": notice.message}


def ois_test(volumes: Volumes, month: date) -> dict[str, Any]:
    """Whether OIS volume was over 25% of futures volume in each of the six months that end with `month`."""
    months = []
    for label in (f"{add_months(month, -back):%Y-%m}" for back in reversed(range(OIS_MONTHS))):
        if label not in volumes:
            raise RatefixError(f"the OIS test needs the volumes of {label}")
        ois, futures = volumes[label]
        share = rounded_text(ois / futures * 100, 2)
        months.append({"month": label, "share_percent": share, "above": ois > OIS_SHARE * futures})
    return {"months": months, "consider_inclusion": all(each["above"] for each in months)}


def read_volumes(name: str, settings: Settings) -> Volumes:
    """Reads monthly volumes from delimited text. A month is YYYY-MM, or any day in it."""
    with InputFiles([], settings, lambda *_: None).open(name) as source:
        source.as_utf8()
        rows = list(text_rows(source, max(",;\t", key=source.head[:4096].decode(errors="replace").count)))
    start = next(
        (n for n, row in enumerate(rows) if set(_VOLUME_COLUMNS) <= set(map(cells.key, row.cells))), None
    )
    if start is None:
        raise source.failure("the columns must include month, ois_volume and futures_volume")
    columns = [list(map(cells.key, rows[start].cells)).index(each) for each in _VOLUME_COLUMNS]
    mark = cells.MARKS.get(settings.decimal_mark or "")
    style, volumes = cells.Style(settings.date_order, mark), {}
    for line, texts in rows[start + 1 :]:
        try:
            month, ois, futures = (texts[column] if column < len(texts) else "" for column in columns)
            day = style.day(f"{month}-01" if len(month) == len("YYYY-MM") and month[:4].isdigit() else month)
            volumes[f"{day:%Y-%m}"] = found = style.amount(ois), style.amount(futures)
            if found[0] < 0 or found[1] <= 0:
                raise RatefixError("the volumes must be positive")
        except RatefixError as error:
            raise source.failure(str(error), line) from None
    return volumes
