"""The rate of a period in arrears, for one period or for many. Rates are in percent."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import repeat
from operator import call
from typing import TYPE_CHECKING, Any, Literal

from ratefix.accrual.history import Period, SofrHistory
from ratefix.accrual.recent import history_of
from ratefix.accrual.terms import MOST_DAYS, Terms, accruals_until
from ratefix.arguments import Day, Number, as_count, as_number, as_switch, is_absent
from ratefix.calendars import covered_day
from ratefix.compounding import YEAR_PERCENT, Accrual
from ratefix.daily_rates import RATE_LIMITS
from ratefix.errors import BadRate, RatefixError, RatefixWarning, quoted
from ratefix.rulebook import Rulebook

Sofr = Any
"""SOFR in percent by day: a mapping, a pandas Series or a `SofrHistory`."""

BUILT_IN = Rulebook.build()
# In percent. A spread this large is probably in basis points: the API warns, and a loan book rejects the row.
LARGEST_SPREAD = 25
_ZERO = Decimal(0)
_CENT = Decimal("0.01")
_MILL_PLACE = Decimal(-3)
_YEAR_IN_MILLS = Decimal(YEAR_PERCENT // 1000)
_DAY_OR_FINER = ("datetime64[n", "datetime64[u", "datetime64[s", "datetime64[D")
_EXACT = Context(prec=10_000, rounding=ROUND_HALF_UP)


def interest_amounts(
    principals: Iterable[Decimal], rates: Iterable[Decimal], days: Iterable[int]
) -> Iterator[Decimal]:
    """Actual/360, to the cent. It works on columns, so that a book needs no Python call for each row."""
    products = map(_EXACT.multiply, map(_EXACT.multiply, principals, rates), days)
    # Cut off after the third place, an amount rounds to the cent as it would in full.
    mills = map(_EXACT.divide_int, products, repeat(_YEAR_IN_MILLS))
    amounts = map(_EXACT.scaleb, mills, repeat(_MILL_PLACE))
    # `plus` takes the sign off a zero.
    return map(_EXACT.plus, map(_EXACT.quantize, amounts, repeat(_CENT)))


class _WorkedOutOnDemand:
    """Few callers want a rate's workings, which take a hundred times as long as its value."""

    __slots__ = ("_source",)
    _source: tuple[SofrHistory, Period, Rulebook]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name not in ("exact", "accruals"):
                raise AttributeError(f"'PeriodRate' object has no attribute {name!r}", name=name, obj=self)
            history, period, rulebook = self._source
            if name == "exact":
                found = history.exact(period, rulebook)
            else:
                found = accruals_until(period.start, period.end, period.until, period.terms, rulebook)
            object.__setattr__(self, name, found)
            return found


@dataclass(frozen=True, slots=True, repr=False)
class PeriodRate(_WorkedOutOnDemand):
    """A rate in percent for the period from `start` up to `end`, with its workings.

    `value` is `exact` rounded to five places. `accruals` says which fixing applied for how many days.
    """

    value: Decimal
    exact: Fraction
    start: date
    end: date
    accruals: list[Accrual]

    @property
    def days(self) -> int:
        return (self.end - self.start).days

    def interest(self, principal: Number) -> Decimal:
        """The interest at `value`, Actual/360, to the cent."""
        return next(interest_amounts([as_number(principal, "the principal")], [self.value], [self.days]))

    def __repr__(self) -> str:
        return f"<PeriodRate {self.value}% from {self.start} to {self.end}, {self.days} days>"


def checked_rulebook(rulebook: object) -> Rulebook:
    if not isinstance(rulebook, Rulebook):
        raise RatefixError(f"the rulebook is {quoted(rulebook)}: make one with Rulebook.build")
    return rulebook


def as_floor(value: object) -> Decimal | None:
    floor = None if is_absent(value) else as_number(value, "the floor")
    if floor is not None and floor > RATE_LIMITS[1]:
        raise RatefixError(f"the floor is {floor}, which is too high for percent")
    return floor


def _as_spread(value: object) -> Decimal:
    return _ZERO if type(value) is int and value == 0 else as_number(value, "the spread")


def _warn_of_large_spreads(periods: Iterable[Period]) -> None:
    """Warns once, at the line that called the API."""
    for period in periods:
        if not -LARGEST_SPREAD < period.spread < LARGEST_SPREAD:
            doubt = f"the spread is {period.spread}, which is very large for percent: 175 bp is 1.75"
            warnings.warn(doubt, RatefixWarning, stacklevel=3)
            return


def _as_of(value: object) -> date:
    return date.max if is_absent(value) else covered_day(value, "as_of")


# How each argument is read. `period_of` takes them in this order. A default is tested for first, for speed.
_READERS: dict[str, Callable[[Any], Any]] = {
    "start": lambda value: covered_day(value, "the start"),
    "end": lambda value: covered_day(value, "the end"),
    "compounded": lambda value: value is True or as_switch(value, "compounded"),
    "lookback": lambda value: as_count(value, "the lookback", 0, MOST_DAYS),
    "observation_shift": lambda value: value is not False and as_switch(value, "observation_shift"),
    "lockout": lambda value: as_count(value, "the lockout", 0, MOST_DAYS),
    "spread": _as_spread,
    "floor": as_floor,
    "as_of": _as_of,
}


# For speed: many loans in a book have the same dates and terms.
@lru_cache(maxsize=32_768)
def period_of(
    rulebook: Rulebook,
    start: date,
    end: date,
    compounded: bool,
    lookback: int,
    observation_shift: bool,
    lockout: int,
    spread: Decimal,
    floor: Decimal | None,
    as_of: date,
) -> Period:
    good_friday = _good_friday(rulebook, start)
    terms = _shared_terms(compounded, lookback, observation_shift, lockout, floor, good_friday)
    # This is quicker than `min`.
    until = end if end < as_of else as_of
    return Period(start, end, until, terms, spread)


# A book has many periods, and few different terms and start days.
_shared_terms = lru_cache(maxsize=1024)(Terms)


@lru_cache(maxsize=16384)
def _good_friday(rulebook: Rulebook, start: date) -> bool:
    return rulebook.on(start).derived.count_good_friday


def rate_of(history: SofrHistory, period: Period, rulebook: Rulebook) -> PeriodRate:
    """Bypasses `__init__`, so that `exact` and `accruals` wait until they are asked for."""
    result = object.__new__(PeriodRate)
    set_field = object.__setattr__
    set_field(result, "value", history.rate(period, rulebook))
    set_field(result, "start", period.start)
    set_field(result, "end", period.until)
    set_field(result, "_source", (history, period, rulebook))
    return result


def rate_in_arrears(
    sofr: Sofr,
    start: Day,
    end: Day,
    *,
    compounded: bool = True,
    lookback: int = 0,
    observation_shift: bool = False,
    lockout: int = 0,
    spread: Number = 0,
    floor: "Number | None" = None,
    as_of: "Day | None" = None,
    rulebook: Rulebook = BUILT_IN,
) -> PeriodRate:
    """Accrues SOFR from `start` up to `end`, Actual/360, and adds `spread`.

    `lookback` and `lockout` count SOFR business days. `floor` is the least that a day's SOFR counts as. With
    `as_of` the result ends on that day, and the lockout stays at the end of the whole period.
    """
    given = start, end, compounded, lookback, observation_shift, lockout, spread, floor, as_of
    period = period_of(checked_rulebook(rulebook), *map(call, _READERS.values(), given))
    if period.spread:
        _warn_of_large_spreads([period])
    return rate_of(history_of(sofr), period, rulebook)


def rates_in_arrears(
    sofr: Sofr,
    starts: Iterable[Day],
    ends: Iterable[Day],
    *,
    compounded: Any = True,
    lookback: Any = 0,
    observation_shift: Any = False,
    lockout: Any = 0,
    spread: Any = 0,
    floor: Any = None,
    as_of: Any = None,
    errors: Literal["raise", "none"] = "raise",
    rulebook: Rulebook = BUILT_IN,
) -> list[Decimal | None]:
    """The `value` of `rate_in_arrears` for each of many periods.

    Each argument is one value for all, or an array with one for each. A period that has no rate raises an
    error that gives its position, or with `errors="none"` gives None. Arrays are matched by position.
    """
    if str(errors) not in ("raise", "none"):
        raise RatefixError(f'errors must be "raise" or "none", and is {quoted(errors)}')
    given = starts, ends, compounded, lookback, observation_shift, lockout, spread, floor, as_of
    rows = _read_rows(given)
    checked_rulebook(rulebook)
    read = [_period_or_error(rulebook, row) for row in rows]
    periods = [period for period in read if isinstance(period, Period)]
    _warn_of_large_spreads(periods)
    rates = iter(history_of(sofr).rates(periods, rulebook))
    values: list[Decimal | None] = []
    for position, period in enumerate(read):
        result = next(rates) if isinstance(period, Period) else period
        if isinstance(result, Decimal):
            values.append(result)
        elif errors == "none" and not isinstance(result, BadRate):
            values.append(None)
        else:
            result.args = (f"period {position}: {result}",)
            raise result
    return values


def _period_or_error(rulebook: Rulebook, row: tuple[Any, ...]) -> Period | RatefixError:
    for value in row:
        if isinstance(value, RatefixError):
            return value
    return period_of(rulebook, *row)


def _read_rows(arguments: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    """Gives each period's arguments, from arrays of equal length and single values that serve for all."""
    indexes = [given.index for given in arguments if hasattr(given, "index") and hasattr(given, "to_numpy")]
    if any(len(index) == len(indexes[0]) and not index.equals(indexes[0]) for index in indexes):
        raise RatefixError(
            "the Series have different indexes: align them, or pass arrays to match by position"
        )
    columns: list[Iterable[Any]] = []
    lengths = {}
    for (name, read), given in zip(_READERS.items(), arguments, strict=True):
        if _is_one_value(given):
            columns.append(repeat(read(given)))
        else:
            column = _read_column(read, given)
            columns.append(column)
            lengths[name] = len(column)
    if not lengths:
        raise RatefixError("give the starts or ends as arrays")
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise RatefixError(f"the arrays must be equally long: {found}")
    return zip(*columns, strict=False)


def _is_one_value(given: object) -> bool:
    return isinstance(given, str | bytes) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0


def _read_column(read: Callable[[Any], Any], given: Any) -> list[Any]:
    """Reads an array, with an error in place of each bad value."""
    if isinstance(given, Mapping | Set):
        raise RatefixError(
            f"a {type(given).__name__} has no position for each period: give a list or an array"
        )
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()
    if str(getattr(given, "dtype", "")).startswith(_DAY_OR_FINER):
        given = given.astype("datetime64[D]").tolist()

    def read_or_refuse(value: object) -> object:
        try:
            return read(value)
        except RatefixError as error:
            return error

    return list(map(read_or_refuse, given))
