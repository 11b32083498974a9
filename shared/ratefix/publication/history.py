"""The daily rates that calculations draw on."""

from collections import defaultdict
from datetime import date, time
from decimal import Decimal

from ratefix.instants import NEW_YORK, instant_at
from ratefix.machine.store import Store
from ratefix.rulebook import Rulebook

SOFR = "SOFR"
# A dollar rate under this many percent may be a fraction, which is a hundredth of what was meant.
FRACTION_BELOW = Decimal("0.2")
# From the first SOFR to the end of 2026, dollar rates were that low only between these days.
_NEAR_ZERO, _KNOWN_TO = (date(2020, 3, 1), date(2022, 9, 30)), date(2026, 12, 31)
_SOFR_RELEASE = time(8)


def sofr_release(day: date, rulebook: Rulebook) -> int:
    """When the New York Fed publishes the SOFR of `day`."""
    return instant_at(rulebook.sofr.after(day), _SOFR_RELEASE, NEW_YORK)


def looks_like_a_fraction(name: str, day: date, value: Decimal) -> bool:
    is_dollar_rate = name == SOFR or name.startswith(("SOFR-AVG-", "TERM-SOFR-"))
    rates_were_high = day <= _KNOWN_TO and not _NEAR_ZERO[0] <= day <= _NEAR_ZERO[1]
    return is_dollar_rate and rates_were_high and 0 < value < FRACTION_BELOW


class RateHistory:
    """Values by name and day."""

    def __init__(self, store: Store, table: str) -> None:
        self._store, self._table = store, table
        self._series: dict[str, dict[date, Decimal]] = defaultdict(dict)
        self.first: dict[str, date] = {}
        for key, value in store.restored(table, Decimal):
            name, _, day = key.rpartition("|")
            self._hold(name, date.fromisoformat(day), value)

    def __getitem__(self, name: str) -> dict[date, Decimal]:
        """The live series, which only `set` may change."""
        return self._series[name]

    def recent(self, name: str, before: date, days: int) -> dict[date, Decimal]:
        series = self._series[name]
        return {day: series[day] for day in sorted(series) if 0 < (before - day).days <= days}

    def set(self, name: str, day: date, value: Decimal) -> None:
        self._hold(name, day, value)
        self._store.put(self._table, f"{name}|{day}", value)

    def _hold(self, name: str, day: date, value: Decimal) -> None:
        self._series[name][day] = value
        self.first[name] = min(self.first.get(name, day), day)
