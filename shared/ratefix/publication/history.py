"""Stores daily rates by name and day."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

from ratefix.events.keys import FixingKey
from ratefix.machine.store import Store


class RateHistory:
    """`first` has the earliest day of each name that has any value."""

    def __init__(self, store: Store, table: str) -> None:
        self._store = store
        self._table = table
        self._series: dict[str, dict[date, Decimal]] = defaultdict(dict)
        self.first: dict[str, date] = {}
        for key, value in store.restored(table, Decimal, FixingKey):
            self._hold(key.benchmark, key.day, value)

    def __getitem__(self, name: str) -> dict[date, Decimal]:
        """The series itself, not a copy. Only `set` and `remove` may change it."""
        return self._series[name]

    def recent(self, name: str, before: date, days: int) -> dict[date, Decimal]:
        """The values of the `days` calendar days before a day, oldest first."""
        series = self._series[name]
        return {day: series[day] for day in sorted(series) if 0 < (before - day).days <= days}

    def set(self, name: str, day: date, value: Decimal) -> None:
        self._hold(name, day, value)
        self._store.put(self._table, FixingKey.of(name, day), value)

    def remove(self, name: str, day: date) -> Decimal | None:
        """Takes a value out, and gives it. None where there was none."""
        series = self._series[name]
        value = series.pop(day, None)
        if value is None:
            return None
        self._store.put(self._table, FixingKey.of(name, day), None)
        del self.first[name]
        if series:
            self.first[name] = min(series)
        return value

    def _hold(self, name: str, day: date, value: Decimal) -> None:
        self._series[name][day] = value
        self.first[name] = min(self.first.get(name, day), day)
