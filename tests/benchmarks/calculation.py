"""The fit against scipy, and price selection."""

from datetime import date, timedelta
from decimal import Decimal
from itertools import combinations
from random import Random
from statistics import median

import numpy as np
from scipy.optimize import minimize

from ratefix.calendars import SIFMA, SOFR
from ratefix.conventions import TermSofrRules
from ratefix.events.journal import Sample, Snapshot
from ratefix.rulebook import Rulebook
from ratefix.simulation.path import RatePath
from ratefix.term_sofr.fit import objective
from ratefix.term_sofr.rates import TermModel
from ratefix.term_sofr.selection import select_interval
from ratefix.term_sofr.window import window_on
from tests.benchmarks.measure import against, percentiles, timed
from tests.support.pipeline import System
from tests.support.records import simulated

RULES = Rulebook.build()
INCREMENT = 10**5


def fits(count):
    """Both start from a flat curve at the contracts' mean rate, and minimise the same function."""
    for seed in range(count):
        random, day = Random(seed), SIFMA.after(date(2022, 1, 3), 23 * seed)
        path = RatePath(day, 1, random, RULES)
        for earlier in SOFR.days(day - timedelta(110), day):
            path.fix_sofr(earlier)
        noise = (0, 0.0005, 0.005)[seed % 3]
        prices = {
            c: Decimal(path.fair_price(c) + random.gauss(0, noise)) for c in window_on(day, RULES).contracts
        }
        model = TermModel(day, list(prices), path.sofr, RULES)
        observed = model.observed(prices)
        start = np.r_[observed.mean(), np.zeros(len(model.meetings))]

        def value(theta, model=model, observed=observed):
            return objective(model.futures, observed, model.weight, model.penalty, theta)

        (ours, our_time), (theirs, their_time) = (
            timed(model.curve, observed, start),
            timed(minimize, value, start),
        )
        yield our_time, their_time, value(ours) - theirs.fun


def conflicting_book(window, random):
    """Every calendar and butterfly of the searched contracts, within reach and at odds with the rest."""
    samples = {}
    for product, count in (("SR1", 7), ("SR3", 5)):
        months = [each.symbol[3:] for each in window.contracts if each.product == product][:count]
        prices = {month: 96 * 10**9 + random.randrange(100 * INCREMENT) for month in months}
        samples |= {product + month: Sample(1, 1, price) for month, price in prices.items()}
        for ratios in ((1, -1), (1, -2, 1)):
            for legs in combinations(months, len(ratios)):
                symbol = (
                    "-".join(product + leg for leg in legs)
                    if len(legs) == 2
                    else f"{product}:BF " + "-".join(legs)
                )
                bid = (
                    sum(prices[leg] * r for leg, r in zip(legs, ratios, strict=True))
                    + random.randint(-8, 8) * INCREMENT
                )
                samples[symbol] = Sample(
                    quote=Snapshot(1, 0, 100 * bid, 100 * (bid + random.randint(1, 4) * INCREMENT))
                )
    return samples


def simulated_books(days):
    system = System(intraday_seconds=0).replay(simulated("2024-09-03", days, 5000, markets=("futures",)))
    inputs = system.fixing_task.machine.loop.schedulers["term-sofr"].family.inputs
    for day in (SIFMA.after(date(2024, 9, 3), number) for number in range(days)):
        yield from ((samples, window_on(day, RULES)) for samples in inputs.samples(window_on(day, RULES)))


def run(_, __, scale, ___):
    ours, theirs, excess = zip(*fits(max(int(45 * scale), 3)), strict=True)
    yield f"medians of {len(ours)} days: fit {median(ours) * 1e3:.2f} ms, BFGS {median(theirs) * 1e3:.1f} ms"
    yield against("BFGS / fit", median(theirs) / median(ours), at_least=10)
    yield f"days with a worse minimum than BFGS: {sum(each > 1e-12 for each in excess)}"
    window, random = window_on(date(2024, 9, 17), RULES), Random(1)
    books = {
        "simulated books": list(simulated_books(max(int(10 * scale), 1))),
        "conflicting books": [
            (conflicting_book(window, random), window) for _ in range(max(int(100 * scale), 3))
        ],
    }
    for name, cases in books.items():
        seconds = [
            timed(select_interval, samples, {}, its_window, TermSofrRules())[1]
            for samples, its_window in cases
        ]
        yield f"price selection, {name}: {percentiles(seconds)}"
