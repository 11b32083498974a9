from fractions import Fraction
from itertools import combinations, product
from random import Random

import pytest

from ratefix.term_sofr.search import Market, search

STEP = Fraction(1, 10_000)


def brute_force(seeds, centres, weights, markets, reach):
    def merit(prices):
        violations = 0
        for market in markets:
            value = sum(prices[index] * ratio for index, ratio in market.legs)
            violations += market.bid is not None and value < market.bid
            violations += market.ask is not None and value > market.ask
        distance = sum(w * (price - seed) ** 2 for w, price, seed in zip(weights, prices, seeds, strict=True))
        return violations, distance, prices

    grids = [[centre + k * STEP for k in range(-reach, reach + 1)] for centre in centres]
    return list(min(product(*grids), key=merit))


def random_book(random, count, reach):
    """Quotes so close to the centres that most matter and many conflict. Coarse seeds make ties."""
    centres = [
        95 + STEP * Fraction(random.randrange(-30, 30), random.choice([1, 1, 3])) for _ in range(count)
    ]
    seeds = [centre + STEP * Fraction(random.randrange(-4, 5), 2) for centre in centres]
    markets = []
    for ratios in ((1,), (1, -1), (-1, 1), (1, -2, 1)):
        for indices in combinations(range(count), len(ratios)):
            if random.random() < 0.6:
                legs = tuple(zip(indices, ratios, strict=True))
                bid = sum(centres[i] * r for i, r in legs) + STEP * Fraction(random.randint(-6, 6) * reach, 4)
                ask = bid + STEP * random.randrange(3)
                markets.append(
                    Market(legs, *random.choice([(bid, ask), (bid, ask), (bid, None), (None, ask)]))
                )
    return seeds, centres, [Fraction(1, rank + 1) for rank in range(count)], markets


@pytest.mark.parametrize(
    ("count", "reach", "books"), [(1, 5, 20), (2, 5, 40), (3, 3, 40), (4, 2, 25), (6, 1, 8), (7, 1, 2)]
)
def test_search_equals_brute_force(count, reach, books):
    random = Random(count)
    for _ in range(books):
        book = random_book(random, count, reach)
        assert search(*book, STEP, reach) == brute_force(*book, reach)


def test_a_tie_goes_to_the_lower_price():
    assert search([95 + STEP / 2], [Fraction(95)], [Fraction(1)], [], STEP, 5) == [95]


def test_no_contracts_give_no_prices():
    assert search([], [], [], [], STEP, 5) == []
