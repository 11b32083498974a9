"""Finds the best combination of candidate prices by an exact search (Term SOFR §4.2.1).

The best combination violates the fewest bids and asks. A tie goes to the least weighted squared distance from
the seeds, and then to the lower price in the earliest contract that differs.

A contract's candidates span a tenth of a basis point, so most quotes are met by all of them or by none. The
remaining quotes link the contracts into groups. Within a group we count the violations of every combination,
in one byte each. The running time is therefore bounded, however much the quotes conflict.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from math import ceil, floor
from typing import Any

import numpy as np
from numpy.typing import NDArray

Grid = NDArray[Any]
"""An array with an axis for each contract, and a value for each combination of candidates.

An axis has length 1 if that contract's price makes no difference to the value.
"""

# Distances are first compared as floats, in blocks that span _BLOCK contracts. Combinations within _NEAR of
# the best, in squared increments, are then compared exactly.
_BLOCK = 5
_NEAR = 1e-4


@dataclass(frozen=True, slots=True)
class Market:
    """A quote, in index points, on a sum of prices. `legs` pairs a contract's index with its ratio."""

    legs: tuple[tuple[int, int], ...]
    bid: Fraction | None
    ask: Fraction | None


def search(
    seeds: Sequence[Fraction],
    centres: Sequence[Fraction],
    weights: Sequence[Fraction],
    markets: Sequence[Market],
    increment: Fraction,
    reach: int,
) -> list[Fraction]:
    """Returns each contract's best price, which is at most `reach` whole increments from its centre."""
    moves = np.arange(-reach, reach + 1)
    tables = []
    for market in markets:
        table = _violations(market, centres, increment, moves)
        if table is not None:
            tables.append(table)
    prices = list(centres)
    for group in _groups(len(seeds), tables):
        others = tuple(axis for axis in range(len(seeds)) if axis not in group)
        own = [table.squeeze(others) for table in tables if _axes(table)[0] in group]
        # In increments, weight·(offset + move)² is weight·move² + 2·weight·offset·move, and a constant that
        # no choice can change.
        terms = []
        for index in group:
            offset = (centres[index] - seeds[index]) / increment
            terms.append((weights[index], 2 * weights[index] * offset))
        best_moves = _nearest(_total(own, len(group)), terms, moves)
        for index, move in zip(group, best_moves, strict=True):
            prices[index] += move * increment
    return prices


def _along(values: Grid, axis: int, axes: int) -> Grid:
    shape = [1] * axes
    shape[axis] = len(values)
    return values.reshape(shape)


def _axes(table: Grid) -> list[int]:
    return [axis for axis, length in enumerate(table.shape) if length > 1]


def _violations(market: Market, centres: Sequence[Fraction], increment: Fraction, moves: Grid) -> Grid | None:
    """Counts the sides of a quote that each combination violates. Returns None if all do equally well."""
    at_centre = sum(centres[index] * ratio for index, ratio in market.legs)
    span = int(moves[-1]) * sum(abs(ratio) for _, ratio in market.legs)
    low = -span if market.bid is None else ceil((market.bid - at_centre) / increment)
    high = span if market.ask is None else floor((market.ask - at_centre) / increment)
    if not (-span < low <= span or -span <= high < span):
        return None
    shift = reduce(np.add, (_along(moves * ratio, index, len(centres)) for index, ratio in market.legs))
    table: Grid = (shift < low).astype(np.uint8) + (shift > high)
    return table


def _groups(count: int, tables: list[Grid]) -> list[list[int]]:
    """Splits the contracts into groups that no quote links, so that each group can be searched alone."""
    groups = [{index} for index in range(count)]
    for table in tables:
        linked = set(_axes(table))
        apart = [group for group in groups if not group & linked]
        joined = linked.union(*(group for group in groups if group & linked))
        groups = [*apart, joined]
    return [sorted(group) for group in groups]


def _total(tables: list[Grid], axes: int) -> Grid:
    """Adds up the quotes' tables into the number of violations of each combination."""

    def add(some: list[Grid], axis: int) -> Grid:
        """Sums the tables that vary along `axis` apart from the rest, so few sums are of full size."""
        if axis == axes or len(some) == 1:
            return reduce(np.add, some)
        constant = [table for table in some if table.shape[axis] == 1]
        varying = [table for table in some if table.shape[axis] > 1]
        return reduce(np.add, (add(part, axis + 1) for part in (constant, varying) if part))

    kind = np.min_scalar_type(2 * len(tables))
    if not tables:
        return np.zeros([1] * axes, kind)
    return add([table.astype(kind) for table in tables], 0)


def _all_sums(distances: list[Grid]) -> Grid:
    """The total distance of each combination of these contracts' moves, in one flat array."""
    return reduce(np.add.outer, distances, np.zeros(1)).ravel()


def _nearest(violations: Grid, terms: list[tuple[Fraction, Fraction]], moves: Grid) -> tuple[int, ...]:
    """Returns each contract's move in the nearest of the combinations that have the fewest violations."""
    shape = [len(moves)] * len(terms)
    split = max(len(terms) - _BLOCK, 0)
    distances = [float(square) * moves**2 + float(linear) * moves for square, linear in terms]
    # A combination's distance is that of its leading contracts, which picks a block, plus that of the rest.
    head = _all_sums(distances[:split])
    tail = _all_sums(distances[split:])
    blocks = np.broadcast_to(violations, shape).reshape(len(head), len(tail))
    fewest = blocks.min(axis=1)
    best = np.inf
    close: list[int] = []
    for block in sorted(np.flatnonzero(fewest == fewest.min()), key=head.__getitem__):
        if head[block] + tail.min() > best + _NEAR:
            break
        totals = np.where(blocks[block] == fewest[block], head[block] + tail, np.inf)
        best = min(best, totals.min())
        close += (block * len(tail) + np.flatnonzero(totals <= best + _NEAR)).tolist()
    choices = [tuple(moves[list(np.unravel_index(cell, shape))].tolist()) for cell in close]

    def merit(choice: tuple[int, ...]) -> tuple[Fraction | int, tuple[int, ...]]:
        distance = sum(
            square * move * move + linear * move for (square, linear), move in zip(terms, choice, strict=True)
        )
        return distance, choice

    return choices[0] if len(choices) == 1 else min(choices, key=merit)
