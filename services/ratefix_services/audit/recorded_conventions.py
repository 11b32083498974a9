"""The conventions that a trail has on record, day by day."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

from msgspec.structs import astuple

from ratefix.calendars import Holidays
from ratefix.events.outputs import SettingsRecord
from ratefix.rulebook import Edition, Rulebook
from ratefix.timestamps import CHICAGO, HOUR, local_day, parse_instant
from ratefix.versions import built_in
from ratefix_services.audit.trail import Trail, rulebook_of


def recorded_rulebook(trail: Trail, fallback: Rulebook) -> Rulebook:
    """The conventions as they were on each day. A change made after a day's window counts from the next."""
    editions: list[Edition] = []
    latest = fallback
    holidays = None
    for record in trail.settings():
        latest = rulebook_of(record)
        since = date.min
        if editions and record.at >= "2001":
            since = local_day(parse_instant(record.at) + 10 * HOUR, CHICAGO)
        current = latest.edition(since).model_copy(update={"effective": since})
        later = [edition for edition in latest.editions if edition.effective > since]
        editions = [*(edition for edition in editions if edition.effective < since), current, *later]
        holidays = _spliced(holidays or latest.holidays, latest.holidays, since)
    return Rulebook(editions or latest.editions, latest.editions[0].rules.calendars, holidays)


def _spliced(earlier: Holidays, later: Holidays, since: date) -> Holidays:
    """The earlier calendars before a day, and the later ones from that day on."""
    return Holidays(
        *(
            (*(day for day in old if day < since), *(day for day in new if day >= since))
            for old, new in zip(astuple(earlier), astuple(later), strict=True)
        )
    )


def changes_between(trail: Trail, first: date, end: date) -> Iterator[dict[str, Any]]:
    """Each setting that changed from `first` up to `end`: at a restart, or on a date that was set ahead."""
    records = trail.settings()
    starts = [date.fromisoformat(record.at[:10]) for record in records]
    before: dict[str, Any] = {}
    for record, (start, until) in zip(records, pairwise([*starts, date.max]), strict=True):
        rulebook = rulebook_of(record)
        dated = [edition.effective for edition in rulebook.editions if start < edition.effective <= until]
        for day in (start, *dated):
            now = _in_force(record, rulebook, day)
            if before and first <= day < end:
                for name in sorted(before.keys() | now.keys()):
                    if before.get(name) != now.get(name):
                        yield {"date": day, "setting": name, "old": before.get(name), "new": now.get(name)}
            before = now


def _in_force(record: SettingsRecord, rulebook: Rulebook, day: date) -> dict[str, Any]:
    edition = rulebook.edition(day)
    settings = edition.rules.model_dump(mode="json")
    settings["version"] = edition.version
    settings["operators"] = record.operators
    settings["operators_required"] = record.operators_required
    settings["skip_journal_offsets"] = record.skip_journal_offsets or []
    return dict(flattened(settings))


def flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its dotted name."""
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def checks_off(rulebook: Rulebook, first: date, end: date) -> list[dict[str, Any]]:
    """The checks of the built-in conventions that the settings left out, with their first and last day."""
    days: dict[str, list[date]] = defaultdict(list)
    for number in range((end - first).days):
        day = first + timedelta(number)
        edition = rulebook.edition(day)
        usual = built_in(edition.version.partition("+")[0])
        for table in ("term_sofr", "repo"):
            for name in getattr(usual, table).checks:
                if name not in getattr(edition.rules, table).checks:
                    days[f"{table}.{name}"].append(day)
    return [{"check": name, "from": off[0], "to": off[-1]} for name, off in days.items()]
