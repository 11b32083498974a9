"""Reads the days, numbers and switches that a caller passes, from whichever library they come.

A pandas `Timestamp` never equals a `date`, so one that was used as it came would miss every holiday.
"""

import sys
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from ratefix.errors import RatefixError, quoted

if TYPE_CHECKING:
    import numpy as np

Day: TypeAlias = "date | str | np.datetime64"
"""A `date`, a `datetime`, a pandas `Timestamp`, a numpy `datetime64` or ISO text."""
Number: TypeAlias = "Decimal | Fraction | str | int | float | np.number[Any]"

# Exact arithmetic on a number with a far larger exponent would not end.
_LARGEST_EXPONENT = 400


def is_absent(value: object) -> bool:
    """Whether it is None, or the NaN, NaT or NA by which numpy and pandas mean that."""
    if value is None or value is getattr(sys.modules.get("pandas"), "NA", None):
        return True
    if isinstance(value, Decimal):
        return value.is_nan()
    # Only a NaN or a NaT differs from itself. An array answers with an array, and is not absent.
    differs = value != value
    return getattr(differs, "ndim", 0) == 0 and bool(differs)


def as_day(value: object, name: str = "the day") -> date:
    """A time of day is dropped, and a time with a zone is on the day that it is in that zone."""
    if type(value) is date:
        return value
    given: Any = value
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(given, str):
            return datetime.fromisoformat(given.strip()).date()
        if type(given).__name__ == "datetime64" and given.dtype.str[-3:] not in ("[Y]", "[M]", "[W]"):
            given = given.astype("datetime64[D]").item()
        if isinstance(given, date) or (type(given).__name__ == "Period" and given.freqstr in ("D", "B")):
            return date(given.year, given.month, given.day)
    raise RatefixError(f"{name} is {quoted(value)}, which is not a date like 2024-09-17")


def as_number(value: object, name: str = "") -> Decimal:
    """A float is read as it prints, so 5.33 is exactly 5.33, also in 32 bits."""
    with suppress(ArithmeticError, ValueError):
        if type(value) is Fraction:
            number = Decimal(value.numerator) / value.denominator
        else:
            number = Decimal(str(value))
        if number.is_finite() and abs(number.adjusted()) <= _LARGEST_EXPONENT:
            return number
    prefix = f"{name}: " if name else ""
    raise RatefixError(f"{prefix}{quoted(value)} is not a number")


def as_count(value: object, name: str, lowest: int, highest: int) -> int:
    """A whole number. It may be a float, as in a pandas column that has gaps."""
    number = value if type(value) is int else as_number(value, name)
    if not lowest <= number <= highest or number % 1:
        raise RatefixError(f"{name} must be a whole number from {lowest} to {highest:,}, and is {number}")
    return int(number)


def as_switch(value: object, name: str) -> bool:
    """Text is refused, as "False" would count as true."""
    if is_absent(value) or getattr(value, "ndim", 0) > 0 or value not in (False, True):
        raise RatefixError(f"{name} must be True or False, and is {quoted(value)}")
    return bool(value)


def items_of(values: Any, name: str) -> list[tuple[Any, Any]]:
    """The keys and values of a mapping, of a pandas Series, or of a DataFrame with one column."""
    if hasattr(values, "index") and hasattr(values, "to_numpy"):
        if values.ndim == 1 or values.shape[1] == 1:
            # By way of numpy, as `items` would turn a float of 32 bits into one with spurious digits.
            return list(zip(values.index, values.to_numpy().ravel(), strict=True))
    elif hasattr(values, "items"):
        return list(values.items())
    raise RatefixError(f"{name} must be a mapping or a Series, and is a {type(values).__name__}")
