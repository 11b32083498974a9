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
OIS_SHARE = Decimal("0.25")
OIS_MONTHS = 6
_VOLUME_COLUMNS = ("month", "oisvolume", "futuresvolume")

Volumes = Mapping[str, tuple[Decimal, Decimal]]


def monthly_report(trail: Trail, month: date, volumes: Volumes | None) -> dict[str, Any]:
    """A fixing belongs to the month in which it was published, in UTC."""
    label = f"{month:%Y-%m}"
    all_fixings = (record.read(Fixing) for record in trail.records(topics.FIXINGS))
    fixings = [fixing for fixing in all_fixings if fixing.published_at.startswith(label)]
    all_notices = (record.read(Notice) for record in trail.records(topics.NOTICES))
    notices = [notice for notice in all_notices if notice.at.startswith(label)]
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
                _brief(fixing, fixing.detail.get("cause"))
                for fixing in fixings
                if fixing.status not in ("calculated", "overridden")
            ],
            "restatements": [_brief(fixing, fixing.reason) for fixing in fixings if fixing.revision],
            "changes_not_published": [_said(notice) for notice in notices if notice.code in unpublished],
            "judgement": [
                _said(notice) | notice.detail
                for notice in notices
                if notice.code in ("command_applied", "command_refused")
            ],
            "notices": dict(Counter(notice.code for notice in notices)),
            "ois": None if volumes is None else ois_test(volumes, month),
        }
    )
    return report


def _checks(trail: Trail, label: str) -> list[dict[str, Any]]:
    """Each check as it stood at the publication time."""
    first: dict[tuple[date, str, str], dict[str, Any]] = {}
    for record in trail.records(topics.WORKINGS):
        sheet = record.read(Workings)
        if f"{sheet.date:%Y-%m}" != label:
            continue
        for check in sheet.workings["checks"]:
            first.setdefault((sheet.date, check["benchmark"], check["name"]), {"date": sheet.date, **check})
    return list(first.values())


def _brief(fixing: Fixing, why: str | None) -> dict[str, Any]:
    fields = ("benchmark", "date", "revision", "value", "status", "uncertainty_bp", "rests_on")
    return {name: getattr(fixing, name) for name in fields} | {
        "why": why or fixing.detail.get("decision", {}).get("reason", "")
    }


def _said(notice: Notice) -> dict[str, Any]:
    return {"at": notice.at, "code": notice.code, "message": notice.message}


def ois_test(volumes: Volumes, month: date) -> dict[str, Any]:
    """Whether OIS volume was over 25% of futures volume in each of the six months that end with `month`."""
    months = []
    for back in reversed(range(OIS_MONTHS)):
        label = f"{add_months(month, -back):%Y-%m}"
        if label not in volumes:
            raise RatefixError(f"the OIS test needs the volumes of {label}")
        ois, futures = volumes[label]
        share = rounded_text(ois / futures * 100, 2)
        months.append({"month": label, "share_percent": share, "above": ois > OIS_SHARE * futures})
    return {"months": months, "consider_inclusion": all(row["above"] for row in months)}


def read_volumes(name: str, settings: Settings) -> Volumes:
    """Reads monthly volumes from delimited text. A month is YYYY-MM, or any day in it."""
    with InputFiles([], settings, lambda *_: None).open(name) as source:
        source.as_utf8()
        head = source.head[:4096].decode(errors="replace")
        delimiter = max(",;\t", key=head.count)
        rows = list(text_rows(source, delimiter))
    for start, row in enumerate(rows, 1):
        headings = [cells.key(cell) for cell in row.cells]
        if set(_VOLUME_COLUMNS) <= set(headings):
            body = rows[start:]
            break
    else:
        raise source.failure("the columns must include month, ois_volume and futures_volume")
    columns = [headings.index(heading) for heading in _VOLUME_COLUMNS]
    style = cells.Style(settings.date_order, cells.MARKS.get(settings.decimal_mark or ""))
    volumes = {}
    for line, texts in body:
        try:
            month, ois, futures = (texts[column] if column < len(texts) else "" for column in columns)
            day = style.day(f"{month}-01" if len(month) == len("YYYY-MM") and month[:4].isdigit() else month)
            ois_volume = style.amount(ois)
            futures_volume = style.amount(futures)
            if ois_volume < 0 or futures_volume <= 0:
                raise RatefixError("the volumes must be positive")
            volumes[f"{day:%Y-%m}"] = (ois_volume, futures_volume)
        except RatefixError as error:
            raise source.failure(str(error), line) from None
    return volumes
