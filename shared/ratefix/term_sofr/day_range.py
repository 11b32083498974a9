"""Uses a day's highs and lows to move its settlement prices towards the day's average prices.

Term SOFR averages a whole day's trading, and a settlement price shows only the close. The average lies nearer
the middle of the day's range. This is our addition to the methodology.
"""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

from ratefix.contracts import Contract
from ratefix.conventions import TermSofrRules
from ratefix.machine.store import State

# No day has moved a contract by anything like 200 bp.
_WIDEST_POINTS = 2
# Neighbouring quarters move together, so a range this far beyond theirs has a mistyped high or low.
_WIDEST_MULTIPLE = Decimal("1.5")
_ALLOWANCE_POINTS = Decimal("0.08")


class DayRange(State, array_like=True):
    """A contract's lowest and highest trade of a day in index points, as supplied. Either may be missing."""

    low: Decimal | None
    high: Decimal | None


Bounds = tuple[Decimal, Decimal]
"""The low and the high of a range that can be used."""


def usable(
    day: date, ranges: Mapping[Contract, DayRange], rules: TermSofrRules
) -> dict[Contract, Bounds | None]:
    """The bounds of each range, or None where it is empty or absurd, by itself or beside its neighbours."""
    found = {contract: _bounds(ranges[contract], rules) for contract in sorted(ranges)}
    widths = {contract: bounds[1] - bounds[0] for contract, bounds in found.items() if bounds}
    in_order = list(widths)
    for place, contract in enumerate(in_order):
        beside = [other for other in in_order[max(place - 1, 0) : place + 2] if other != contract]
        # A quarter that has begun hardly moves, so it is no measure for the next one.
        measures = [widths[other] for other in beside if other.start >= day]
        if measures and widths[contract] > max(measures) * _WIDEST_MULTIPLE + _ALLOWANCE_POINTS:
            found[contract] = None
    return found


def _bounds(day_range: DayRange, rules: TermSofrRules) -> Bounds | None:
    low = day_range.low
    high = day_range.high
    if low is None or high is None:
        return None
    if not rules.lowest_price <= low < high <= rules.highest_price or high - low > _WIDEST_POINTS:
        return None
    return low, high


def towards_the_middle(
    day: date, settlements: Mapping[Contract, Decimal], ranges: Mapping[Contract, Bounds]
) -> dict[Contract, Fraction]:
    """Moves each SR3 that has a range halfway to the middle of it, and every other contract with them."""
    moves = {
        contract: Fraction(low + high - 2 * settlements[contract]) / 4
        for contract, (low, high) in ranges.items()
    }
    moved = {}
    for contract, price in settlements.items():
        move = moves.get(contract)
        if move is None:
            move = over_period(day, moves, contract.start, contract.end)
        moved[contract] = Fraction(price) + move
    return moved


def over_period(day: date, figures: Mapping[Contract, Fraction], start: date, end: date) -> Fraction:
    """Interpolates a figure of the SR3s, such as their moves, for the rate over another period.

    The figure is zero today, and each SR3 that has not begun gives it at the middle of its quarter. The part
    of the period that has accrued already cannot move.
    """
    points = [(Fraction(0), Fraction(0))]
    for contract in sorted(figures):
        if contract.start >= day:
            points.append((_days_to_middle(day, contract.start, contract.end), figures[contract]))
    share_to_accrue = Fraction((end - max(start, day)).days, (end - start).days)
    return _interpolated(points, _days_to_middle(day, start, end)) * share_to_accrue


def _days_to_middle(day: date, start: date, end: date) -> Fraction:
    """The days until the middle of what remains of a period."""
    return Fraction((max(start, day) - day).days + (end - day).days, 2)


def _interpolated(points: list[tuple[Fraction, Fraction]], days: Fraction) -> Fraction:
    """Joins the points with straight lines. After the last point, the figure stays level."""
    for (days_before, before), (days_after, after) in pairwise(points):
        if days <= days_after:
            return before + (after - before) * (days - days_before) / (days_after - days_before)
    return points[-1][1]
