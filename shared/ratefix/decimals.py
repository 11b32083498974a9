"""Exact numbers, and the one rounding rule: in decimal, halves away from zero."""

from decimal import Decimal
from fractions import Fraction

# Prices and rates are summed as whole numbers of billionths, so the order of adding cannot matter.
NANO = 10**9


def to_nanos(value: float) -> int:
    """Converts to billionths. A double holds 15 digits, so this is exact for nine places below a million."""
    return round(value * 1e9)


def ratio_text(numerator: int, denominator: int, places: int) -> str:
    """Writes a ratio to `places` decimals, and never as "-0.000". The denominator must be positive."""
    units = (2 * abs(numerator) * 10**places + denominator) // (2 * denominator)
    digits = str(units).rjust(places + 1, "0")
    sign = "-" if numerator < 0 and units else ""
    return f"{sign}{digits[:-places]}.{digits[-places:]}" if places else sign + digits


def rounded_text(value: Fraction | Decimal | float, places: int) -> str:
    return ratio_text(*value.as_integer_ratio(), places)


def rounded(value: Fraction | Decimal | float, places: int) -> Decimal:
    return Decimal(rounded_text(value, places))


def short_text(value: Fraction | Decimal | float, places: int = 9) -> str:
    """Rounds, and drops trailing zeros. It is for prices and workings, not for published values."""
    return rounded_text(value, places).rstrip("0").removesuffix(".")
