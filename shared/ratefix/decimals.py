"""Exact numbers, and the one rounding rule: in decimal, halves away from zero."""

from decimal import MAX_PREC, Context, Decimal
from fractions import Fraction

# Prices and rates are summed as whole numbers of billionths, so the order of adding cannot matter.
NANO = 10**9
# The caller's own decimal context may be too coarse.
_EXACT = Context(prec=MAX_PREC)

Ratio = tuple[int, int]
"""A numerator and a positive denominator. It is far quicker than a Fraction, as it is never reduced."""


def to_nanos(value: float) -> int:
    """Converts to billionths. A double holds 15 digits, so this is exact for nine places below a million."""
    return round(value * 1e9)


def ratio_plus(ratio: Ratio, addend: Decimal) -> Ratio:
    numerator, denominator = ratio
    added_numerator, added_denominator = addend.as_integer_ratio()
    return numerator * added_denominator + added_numerator * denominator, denominator * added_denominator


def _units(numerator: int, denominator: int, places: int) -> int:
    """The ratio, rounded, in units of the last of `places` decimals."""
    units: int = (2 * 10**places * abs(numerator) + denominator) // (2 * denominator)
    return -units if numerator < 0 else units


def ratio_rounded(numerator: int, denominator: int, places: int) -> Decimal:
    return _EXACT.scaleb(_units(numerator, denominator, places), -places)


def ratio_text(numerator: int, denominator: int, places: int) -> str:
    """Writes a ratio to `places` decimals, and never as "-0.000". The denominator must be positive."""
    units = _units(numerator, denominator, places)
    digits = str(abs(units)).rjust(places + 1, "0")
    sign = "-" if units < 0 else ""
    return f"{sign}{digits[:-places]}.{digits[-places:]}" if places else sign + digits


def rounded_text(value: Fraction | Decimal | float, places: int) -> str:
    return ratio_text(*value.as_integer_ratio(), places)


def rounded(value: Fraction | Decimal | float, places: int) -> Decimal:
    return ratio_rounded(*value.as_integer_ratio(), places)


def short_text(value: Fraction | Decimal | float, places: int = 9) -> str:
    """Rounds, and drops trailing zeros. It is for prices and workings, not for published values."""
    return rounded_text(value, places).rstrip("0").removesuffix(".")
