"""The exact search among candidate prices (Term SOFR §4.2.1).

The order of merit is: fewest bids and asks violated, least weighted squared distance from the seeds, then the
lower price in the earliest contract that differs. One integer cost holds all three, so one set is best.

It is a Russian doll search: branch and bound over the last contract, then the last two and so on, where each
answer bounds the tail of the next problem.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor, lcm
from operator import add


@dataclass(frozen=True, slots=True)
class Market:
    """A quote, in index points, on a sum of prices. `legs` pairs a contract's index with its ratio."""

    legs: tuple[tuple[int, int], ...]
    bid: Fraction | None
    ask: Fraction | None


@dataclass(frozen=True, slots=True)
class _Link:
    """A strategy that the choice matters to. `rows[s]` is the cost of each candidate of its last leg, where
    the candidate numbers of the other legs, times their ratios, add up to `s`."""

    others: tuple[tuple[int, int], ...]
    last: int
    rows: dict[int, list[int] | None]


def search(
    seeds: Sequence[Fraction],
    centres: Sequence[Fraction],
    weights: Sequence[Fraction],
    markets: Sequence[Market],
    increment: Fraction,
    reach: int,
) -> list[Fraction]:
    """The best prices, each a whole number of increments from its centre and at most `reach` of them."""
    width = 2 * reach + 1
    lowest = [centre - reach * increment for centre in centres]
    costs = _distance_costs(seeds, lowest, weights, increment, width)
    violation = sum(map(max, costs)) + 1
    links = []
    for market in markets:
        link = _link(market, lowest, increment, width, violation)
        if link and link.others:
            links.append(link)
        elif link and (row := link.rows[0]):
            costs[link.last] = list(map(add, costs[link.last], row))
    choice = _Dolls(costs, links).solve()
    return [low + number * increment for low, number in zip(lowest, choice, strict=True)]


def _distance_costs(
    seeds: Sequence[Fraction],
    lowest: Sequence[Fraction],
    weights: Sequence[Fraction],
    increment: Fraction,
    width: int,
) -> list[list[int]]:
    # In increments, w(offset + k)² is wk² + 2w·offset·k and a constant, which no choice can change.
    slopes = [2 * w * (low - seed) / increment for seed, low, w in zip(seeds, lowest, weights, strict=True)]
    scale = lcm(*(term.denominator for term in (*slopes, *weights))) * width ** len(seeds)
    costs = []
    for index, (slope, weight) in enumerate(zip(slopes, weights, strict=True)):
        square, linear = int(weight * scale), int(slope * scale) + width ** (len(seeds) - 1 - index)
        row = [square * number * number + linear * number for number in range(width)]
        least = min(row)
        costs.append([cost - least for cost in row])
    return costs


def _link(
    market: Market, lowest: Sequence[Fraction], increment: Fraction, width: int, violation: int
) -> _Link | None:
    *others, (last, ratio) = legs = sorted(market.legs)
    base = sum(lowest[index] * leg_ratio for index, leg_ratio in legs)
    least, most = _extent(legs, width)
    low = least if market.bid is None else ceil((market.bid - base) / increment)
    high = most if market.ask is None else floor((market.ask - base) / increment)
    broken = {total: (total < low) + (total > high) for total in range(least, most + 1)}
    unavoidable = min(broken.values())
    if unavoidable == max(broken.values()):
        return None
    rows: dict[int, list[int] | None] = {}
    least, most = _extent(others, width)
    for total in range(least, most + 1):
        row = [(broken[total + ratio * number] - unavoidable) * violation for number in range(width)]
        rows[total] = row if any(row) else None
    return _Link(tuple(others), last, rows)


def _extent(legs: Sequence[tuple[int, int]], width: int) -> tuple[int, int]:
    return (
        sum(min(ratio, 0) for _, ratio in legs) * (width - 1),
        sum(max(ratio, 0) for _, ratio in legs) * (width - 1),
    )


class _Dolls:
    def __init__(self, costs: list[list[int]], links: list[_Link]) -> None:
        self._costs = costs
        self._links = links
        self._count = len(costs)
        # The least cost of the contracts from each index on, among themselves.
        self._tail_cost = [0] * (self._count + 1)
        self._choice = [0] * self._count
        self._best_choice = self._choice.copy()
        self._best: int | None = None
        self._ready: list[list[_Link]] = []

    def solve(self) -> list[int]:
        for first in reversed(range(self._count)):
            # A link is priced once all its legs but the last are chosen.
            self._ready = [[] for _ in range(self._count)]
            for link in self._links:
                if link.others[0][0] >= first:
                    self._ready[link.others[-1][0]].append(link)
            self._best = None
            self._descend(first, 0, [[0] * len(row) for row in self._costs])
            self._tail_cost[first] = self._best or 0
        return self._best_choice

    def _descend(self, index: int, spent: int, penalties: list[list[int]]) -> None:
        """`penalties` is what the choices so far add to each candidate of each later contract."""
        if index == self._count:
            self._best, self._best_choice = spent, self._choice.copy()
            return
        later = range(index + 1, self._count)
        tail = self._tail_cost[index + 1]
        branches = []
        for number, cost in enumerate(map(add, self._costs[index], penalties[index])):
            total = spent + cost
            if self._best is not None and total + tail >= self._best:
                continue
            self._choice[index] = number
            ahead = penalties.copy()
            for link in self._ready[index]:
                if row := link.rows[sum(self._choice[leg] * ratio for leg, ratio in link.others)]:
                    ahead[link.last] = list(map(add, ahead[link.last], row))
            bound = max(
                tail + sum(min(ahead[other]) for other in later),
                sum(min(map(add, self._costs[other], ahead[other])) for other in later),
            )
            branches.append((total + bound, number, total, ahead))
        for bound, number, total, ahead in sorted(branches):
            if self._best is not None and bound >= self._best:
                break
            self._choice[index] = number
            self._descend(index + 1, total, ahead)
