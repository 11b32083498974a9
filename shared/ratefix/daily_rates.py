"""A caller's daily rates, read by `date` as exact decimals and checked for the wrong unit."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from struct import pack, unpack
from typing import Any

from ratefix.arguments import as_day, as_number, is_absent, items_of
from ratefix.errors import BadRate, RatefixError

SOFR = "SOFR"
RATE_LIMITS = (Decimal(-5), Decimal(30))
# A dollar rate under this many percent may be a fraction, which is a hundredth of what was meant.
FRACTION_BELOW = Decimal("0.2")
# From the first SOFR to the end of 2026, dollar rates were that low only between these days.
_NEAR_ZERO = (date(2020, 3, 1), date(2022, 9, 30))
_KNOWN_TO = date(2026, 12, 31)
# Digits past the tenth place are the noise of a binary float.
FINEST = Decimal("1e-10")
# The weekdays of a history whose days a time zone has moved: Sunday to Thursday, or Tuesday to Saturday.
_A_DAY_EARLY = {6, 0, 1, 2, 3}
_A_DAY_LATE = {1, 2, 3, 4, 5}


def looks_like_a_fraction(name: str, day: date, value: Decimal) -> bool:
    is_dollar_rate = name == SOFR or name.startswith(("SOFR-AVG-", "TERM-SOFR-"))
    rates_were_high = day <= _KNOWN_TO and not _NEAR_ZERO[0] <= day <= _NEAR_ZERO[1]
    return is_dollar_rate and rates_were_high and 0 < value < FRACTION_BELOW


def is_surely_a_fraction(name: str, value: Decimal) -> bool:
    """SOFR has two places, so a small value with more is a fraction: 0.0533 for 5.33%."""
    return name == SOFR and 0 < value < FRACTION_BELOW and round(value.scaleb(10)) % 10**8 != 0


def _through_32_bits(number: float) -> float:
    return float(unpack("f", pack("f", number))[0])


def checked_rate(name: str, day: date, given: object) -> Decimal:
    value = as_number(given, f"{name} for {day}")
    lowest, highest = RATE_LIMITS
    if not lowest <= value <= highest:
        raise BadRate(f"{name} for {day} is {value}, which is outside {lowest} to {highest} percent")
    # A rate that has been through 32 bits, such as 5.329999923706055, is read as the one that went in.
    if isinstance(given, float):
        meant = round(given, 5)
        if given != meant and given == _through_32_bits(meant):
            value = as_number(meant)
    if is_surely_a_fraction(name, value) or looks_like_a_fraction(name, day, value):
        raise BadRate(f"{name} for {day} is {value}, which looks like a fraction: give rates in percent")
    return value


class DailyRates(Mapping[date, Decimal]):
    """A copy of a mapping or a Series of rates in percent. A NaN or None is no rate.

    A value is checked when it is first used, so a bad one spoils only the periods that need it.
    """

    def __init__(self, rates: Any, name: str = SOFR) -> None:
        self._name = name
        self._checked: dict[date, Decimal] = {}
        self._given: dict[date, object] = {}
        for key, value in items_of(rates, name):
            if not is_absent(value):
                day = key if type(key) is date else as_day(key, f"a key of {name}")
                held = self._given.setdefault(day, value)
                if held is not value and as_number(held) != as_number(value):
                    raise RatefixError(f"{name} has two values for {day}: {held} and {value}")
        weekdays = {day.weekday() for day in self._given}
        if len(self._given) >= 10 and weekdays in (_A_DAY_EARLY, _A_DAY_LATE):
            found = "Sundays and no Fridays" if weekdays == _A_DAY_EARLY else "Saturdays and no Mondays"
            raise RatefixError(f"{name} has {found}: has a change of time zone moved its days?")

    def __getitem__(self, key: object) -> Decimal:
        day = key if type(key) is date else as_day(key)
        value = self._checked.get(day)
        if value is None:
            value = self._checked[day] = checked_rate(self._name, day, self._given[day])
        return value

    def __contains__(self, key: object) -> bool:
        return as_day(key) in self._given

    def __iter__(self) -> Iterator[date]:
        return iter(sorted(self._given))

    def __len__(self) -> int:
        return len(self._given)

    def __repr__(self) -> str:
        span = f" from {min(self._given)} to {max(self._given)}" if self._given else ""
        return f"<{self._name} for {len(self):,} days{span}>"
