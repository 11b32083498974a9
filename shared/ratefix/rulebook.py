"""Says which conventions and calendars apply on a day, and under which version a fixing quotes them."""

import hashlib
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from datetime import date
from functools import reduce
from typing import Any

import msgspec

from ratefix.arguments import Day, as_day
from ratefix.calendars import NO_GOOD_FRIDAY, Calendar, Holidays, installed_holidays
from ratefix.conventions import Amendment, CalendarRules, Conventions, Correction, Rules
from ratefix.errors import BadConventions, RatefixError
from ratefix.versions import LATEST_VERSION, built_in


class Edition(Rules):
    """The conventions from one date on.

    `version` is that of the built-in conventions. Where settings changed any, "+" and their hash follow it.
    """

    effective: date
    version: str
    rules: Conventions


class Rulebook:
    """Every edition, and the calendars. A holiday is a fact about its date, so calendars have one edition.

    The calendars are `holidays`, by default those of the installed package, with the `amendments` of
    settings.
    """

    def __init__(
        self,
        editions: Sequence[Edition],
        amendments: CalendarRules | None = None,
        holidays: Holidays | None = None,
    ) -> None:
        self.editions = tuple(editions)
        self._effective = [edition.effective for edition in editions]
        self.holidays = holidays = holidays or installed_holidays()
        amendments = amendments or editions[0].rules.calendars
        self.sifma = _amended(Calendar.closed_on(holidays.sifma), amendments.sifma)
        self.sofr = _amended(self.sifma.joined(NO_GOOD_FRIDAY), amendments.sofr)
        # The days on which a loan accrues if it counts a Good Friday that SIFMA keeps open.
        self.sofr_and_good_friday = _amended(self.sifma, amendments.sofr)
        self.london = _amended(Calendar.closed_on(holidays.london), amendments.london)
        self.london_and_sifma = self.london.joined(self.sifma)
        self.target = _amended(Calendar.closed_on(holidays.target), amendments.target)
        self.tokyo = _amended(Calendar.closed_on(holidays.tokyo), amendments.tokyo)
        self._early_closes = frozenset(holidays.sifma_early_closes)

    @classmethod
    def build(cls, overrides: Mapping[str, Any] | None = None) -> "Rulebook":
        """Reads the `conventions` table of a settings file.

        Each of its `changes` applies from a date on. A `version`, in the table or in a change, chooses the
        built-in conventions to which all the overrides so far are applied.
        """
        if not isinstance(overrides, Mapping | None):
            raise BadConventions(f"the conventions must be a mapping, and are a {type(overrides).__name__}")
        table = dict(overrides or {})
        changes = table.pop("changes", [])
        if not isinstance(changes, list) or not all(isinstance(change, Mapping) for change in changes):
            raise RatefixError("conventions.changes must be a list of tables")
        if any("calendars" in change for change in changes):
            raise RatefixError("calendars have no effective date: amend them under conventions.calendars")
        editions: list[Edition] = []
        version = LATEST_VERSION
        applied = []
        for change in (table, *sorted(changes, key=_effective_date)):
            terms = dict(change)
            effective = date.min
            if editions:
                effective = _effective_date(terms)
                del terms["effective"]
            version = str(terms.pop("version", version))
            applied.append(terms)
            editions.append(_edition(effective, version, applied))
        return cls(editions)

    def corrects(self, correction: Correction, day: Day) -> bool:
        """Whether the corrected behaviour applies on a day. History from before it keeps the old one."""
        return correction in self.on(day).corrections

    def closes_early(self, day: Day) -> bool:
        """Whether SIFMA recommends an early close."""
        return as_day(day) in self._early_closes

    def edition(self, day: Day) -> Edition:
        return self.editions[bisect_right(self._effective, day if type(day) is date else as_day(day)) - 1]

    def on(self, day: Day) -> Conventions:
        return self.edition(day).rules


def _amended(calendar: Calendar, amendment: Amendment) -> Calendar:
    return calendar.amended(amendment.closed, amendment.opened)


def _effective_date(change: Mapping[str, Any]) -> date:
    try:
        return as_day(str(change["effective"]))
    except (KeyError, RatefixError):
        raise RatefixError("each of conventions.changes needs an `effective` date, YYYY-MM-DD") from None


def _edition(effective: date, version: str, overrides: Sequence[Mapping[str, Any]]) -> Edition:
    rules = reduce(Conventions.overridden, overrides, built_in(version))
    if rules != built_in(version):
        changed = msgspec.json.encode(rules.model_dump(mode="json", exclude_defaults=True), order="sorted")
        version += "+" + hashlib.sha256(changed).hexdigest()[:10]
    return Edition(effective=effective, version=version, rules=rules)
