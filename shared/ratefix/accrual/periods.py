"""The rate of a period in arrears, for one period or for many. Rates are in percent."""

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
from ratefix.errors import BadRate, RatefixError, quoted
from ratefix.rulebook import Rulebook

Sofr = Any
"""SOFR in percent by day: a mapping, a pandas Series or a `SofrHistory`."""

BUILT_IN = Rulebook.build()
# In percent. A larger spread is surely in basis points.
LARGEST_SPREAD = 25
_ZERO, _CENT = Decimal(0), Decimal("0.01")
_MILL_PLACE, _YEAR_IN_MILLS = Decimal(-3), Decimal(YEAR_PERCENT // 1000)
_EXACT = Context(prec=10_000, rounding=ROUND_HALF_UP)


def interest_amounts(
    principals: Iterable[Decimal], rates: Iterable[Decimal], days: Iterable[int]
) -> Iterator[Decimal]:
    """Actual/360, to the cent. It works on columns, so that a book needs no Python call for each row."""
    products = map(_EXACT.multiply, map(_EXACT.multiply, principals, rates), days)
    # Cut off after the third place, an amount rounds to the cent as it would in full.
    amounts = map(
        _EXACT.scaleb, map(_EXACT.divide_int, products, repeat(_YEAR_IN_MILLS)), repeat(_MILL_PLACE)
    )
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
            found = (
                history.exact(period, rulebook) if name == "exact" else accruals_until(*period[:4], rulebook)
            )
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
    spread = _ZERO if type(value) is int and not value else as_number(value, "the spread")
    if not -LARGEST_SPREAD < spread < LARGEST_SPREAD:
        raise RatefixError(f"the spread is {spread}, which is too large for percent: 175 bp is 1.75")
    return spread


def _as_of(value: object) -> date:
    return date.max if is_absent(value) else covered_day(value, "as_of")


# How each argument is read. `period_of` takes them in this order.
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
    terms = _shared_terms(
        compounded, lookback, observation_shift, lockout, floor, _good_friday(rulebook, start)
    )
    return Period(start, end, end if end < as_of else as_of, terms, spread)


# A book has many periods, and few different terms and start days.
_shared_terms = lru_cache(maxsize=1024)(Terms)


@lru_cache(maxsize=16384)
def _good_friday(rulebook: Rulebook, start: date) -> bool:
    return rulebook.on(start).derived.count_good_friday


def rate_of(history: SofrHistory, period: Period, rulebook: Rulebook) -> PeriodRate:
    result, set_field = object.__new__(PeriodRate), object.__setattr__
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
    indexes = [each.index for each in given if hasattr(each, "index") and hasattr(each, "to_numpy")]
    if any(len(each) == len(indexes[0]) and not each.equals(indexes[0]) for each in indexes):
        raise RatefixError(
            "the Series have different indexes: align them, or pass arrays to match by position"
        )
    columns = [_read_column(read, each) for read, each in zip(_READERS.values(), given, strict=True)]
    lengths = {
        name: len(column) for name, column in zip(_READERS, columns, strict=True) if isinstance(column, list)
    }
    if len(set(lengths.values())) != 1:
        found = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise RatefixError(
            f"the arrays must be equally long: {found}" if found else "give the starts or ends as arrays"
        )
    rulebook, rows = (
        checked_rulebook(rulebook),
        zip(*(each if isinstance(each, list) else repeat(each) for each in columns), strict=False),
    )
    read = [
        next((each for each in row if isinstance(each, RatefixError)), None) or period_of(rulebook, *row)
        for row in rows
    ]
    rates = iter(history_of(sofr).rates([each for each in read if isinstance(each, Period)], rulebook))
    results = [next(rates) if isinstance(each, Period) else each for each in read]
    for position, error in enumerate(results):
        if isinstance(error, RatefixError) and (errors == "raise" or isinstance(error, BadRate)):
            error.args = (f"period {position}: {error}",)
            raise error
    return [each if isinstance(each, Decimal) else None for each in results]


def _read_column(read: Callable[[Any], Any], given: Any) -> Any:
    """One value is read as it is. For an array it gives a list, with an error in place of each bad value."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        return read(given)
    if isinstance(given, Mapping | Set):
        raise RatefixError(
            f"a {type(given).__name__} has no position for each period: give a list or an array"
        )
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()
    if str(getattr(given, "dtype", ""))[:12] in (
        "datetime64[n",
        "datetime64[u",
        "datetime64[s",
        "datetime64[D",
    ):
        given = given.astype("datetime64[D]").tolist()

    def read_or_refuse(value: object) -> object:
        try:
            return read(value)
        except RatefixError as error:
            return error

    return list(map(read_or_refuse, given))
