"""Keeps each day's last calculation, so that an operator can restate a day whose market data is gone."""

from datetime import date
from typing import Any

import msgspec
from msgspec.structs import replace

from ratefix.decimals import rounded_text
from ratefix.events.codec import encode
from ratefix.family.carrying import carried_mark
from ratefix.family.quality import without_quality
from ratefix.family.results import Check, Determination, Draft
from ratefix.family.schedule import Schedule
from ratefix.family.view import RatesView
from ratefix.machine.store import State, Store


class Result(State, omit_defaults=True):
    """A `Determination` as it is stored. It has the failed checks alone, unless it has `workings`."""

    drafts: list[Draft]
    checks: list[Check] = msgspec.field(default_factory=list)
    workings: dict[str, Any] | None = None


class LastResults:
    def __init__(self, schedule: Schedule, view: RatesView, store: Store) -> None:
        self._schedule = schedule
        self._view = view
        self._results = store.table(f"{schedule.family}/results", Result, date)

    def keep(self, day: date, determination: Determination, with_workings: bool) -> None:
        """Workings are large. Only those of a value that has not gone out are on no topic yet."""
        result = Result(determination.drafts)
        if with_workings and determination.workings:
            result.checks = determination.checks
            result.workings = determination.workings()
        else:
            result.checks = [check for check in determination.checks if check.passed is False]
        # It is held as a restart would read it, so that a restart changes nothing.
        self._results[day] = msgspec.json.decode(encode(result), type=Result)

    def recall(self, day: date) -> Determination:
        result = self._results.get(day, Result([]))
        drafts = [self._brought_up_to_date(draft) for draft in result.drafts]
        determination = Determination(self._view.rulebook.edition(day).version, drafts, list(result.checks))
        if workings := result.workings:
            determination.workings = workings.copy
        return determination

    def _brought_up_to_date(self, draft: Draft) -> Draft:
        """A carried value needs no market data, and follows the value that it repeats."""
        last = self._view.last_value(draft.benchmark, draft.day) if draft.status == "carried" else None
        if last is None:
            return replace(draft)
        last_day, value = last
        detail = without_quality(draft.detail) | {"carried_from": last_day}
        detail |= carried_mark(self._view, draft.benchmark, last_day)
        text = rounded_text(value, self._schedule.places_of(draft.benchmark))
        return replace(draft, value=text, detail=detail)
