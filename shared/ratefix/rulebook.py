"""Conventions by effective date, each edition under a version that fixings quote."""

import hashlib
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import msgspec

from ratefix import calendars
from ratefix.calendars import Calendar
from ratefix.conventions import Amendment, CalendarRules, Conventions, Rules
from ratefix.errors import RatefixError

# Names the built-in conventions. Raise it whenever a default changes.
BUILT_IN_VERSION = "1"


class Edition(Rules):
    effective: date
    version: str
    rules: Conventions


class Rulebook:
    """Every edition, and the calendars. A holiday is a fact about its date, so calendars have one edition."""

    def __init__(self, editions: Sequence[Edition], amendments: CalendarRules | None = None) -> None:
        self.editions = tuple(editions)
        self._effective = [edition.effective for edition in editions]
        amendments = amendments or editions[0].rules.calendars
        self.sifma = _amended(calendars.SIFMA, amendments.sifma)
        self.sofr = _amended(self.sifma.joined(calendars.NO_GOOD_FRIDAY), amendments.sofr)
        self.london = _amended(calendars.LONDON, amendments.london)
        self.london_and_sifma = self.london.joined(self.sifma)
        self.target = _amended(calendars.TARGET, amendments.target)
        self.tokyo = _amended(calendars.TOKYO, amendments.tokyo)

    @classmethod
    def build(cls, overrides: Mapping[str, Any] | None = None) -> "Rulebook":
        """From the `conventions` table of a settings file. Each of its `changes` applies from a date on."""
        table = dict(overrides or {})
        changes = table.pop("changes", [])
        if not isinstance(changes, list) or not all(isinstance(change, Mapping) for change in changes):
            raise RatefixError("conventions.changes must be a list of tables")
        editions = [_edition(date.min, Conventions(), table)]
        for change in sorted(changes, key=_effective_date):
            if "calendars" in change:
                raise RatefixError("calendars have no effective date: amend them under conventions.calendars")
            terms = {key: value for key, value in change.items() if key != "effective"}
            editions.append(_edition(_effective_date(change), editions[-1].rules, terms))
        return cls(editions)

    def closes_early(self, day: date) -> bool:
        """Whether SIFMA recommends an early close."""
        return day in calendars.sifma_early_closes(day.year)

    def edition(self, day: date) -> Edition:
        return self.editions[bisect_right(self._effective, day) - 1]

    def on(self, day: date) -> Conventions:
        return self.edition(day).rules


def _amended(calendar: Calendar, amendment: Amendment) -> Calendar:
    return calendar.amended(amendment.closed, amendment.opened)


def _effective_date(change: Mapping[str, Any]) -> date:
    try:
        return date.fromisoformat(str(change["effective"]))
    except (KeyError, ValueError):
        raise RatefixError("each of conventions.changes needs an `effective` date, YYYY-MM-DD") from None


def _edition(effective: date, base: Conventions, overrides: Mapping[str, Any]) -> Edition:
    rules = Conventions.model_validate(merged(base.model_dump(mode="json"), overrides))
    version = BUILT_IN_VERSION
    if rules != Conventions():
        changed = msgspec.json.encode(rules.model_dump(mode="json", exclude_defaults=True), order="sorted")
        version += "+" + hashlib.sha256(changed).hexdigest()[:10]
    return Edition(effective=effective, version=version, rules=rules)


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; any other value replaces. Keys match in any case, as variables have none."""
    result = dict(base)
    spelling = {key.lower(): key for key in base}
    for given, value in overrides.items():
        key = spelling.get(given.lower(), given)
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result
