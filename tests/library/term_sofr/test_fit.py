from datetime import date, timedelta
from decimal import Decimal
from random import Random

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from ratefix.calendars import SOFR
from ratefix.contracts import strip
from ratefix.errors import MissingInput
from ratefix.rulebook import Rulebook
from ratefix.simulation.path import RatePath
from ratefix.term_sofr.fit import objective
from ratefix.term_sofr.rates import TermModel, term_periods
from tests.support.oracles import quantlib_rate

D = date.fromisoformat
RULES = Rulebook.build()


def market(day, seed, noise_bp=0.0):
    random = Random(seed)
    path = RatePath(D(day), 1, random, RULES)
    for earlier in SOFR.days(D(day) - timedelta(110), D(day)):
        path.fix_sofr(earlier)
    prices = {c: Decimal(path.fair_price(c) + random.gauss(0, noise_bp / 100)) for c in strip(D(day))}
    return path, prices, TermModel(D(day), list(prices), path.sofr, RULES)


@pytest.mark.parametrize("day", ["2024-09-17", "2024-09-18", "2024-10-31", "2025-03-10", "2022-12-30"])
def test_fit_recovers_a_simulated_path(day):
    path, prices, model = market(day, seed=day)
    fit = model.fit(prices)
    for term in fit.rates.values():
        assert term.unrounded == pytest.approx(quantlib_rate(path.rate, term.start, term.end), abs=1e-5)
    first = next(iter(fit.jumps)).day
    assert fit.jumps[next(iter(fit.jumps))] == pytest.approx(
        path.rate(first + timedelta(1)) - path.rate(first), abs=1e-4
    )


def test_perfect_fit_leaves_no_pricing_error():
    _, prices, model = market("2024-09-17", seed=3)
    fitted = model.fit(prices).fitted_prices
    assert max(abs(float(prices[contract]) - fitted[contract]) for contract in prices) < 1e-9


def test_flat_curve_has_no_jump():
    path, _, _ = market("2024-09-17", seed=3)
    path.levels = [4.0] * len(path.levels)
    prices = {contract: Decimal(path.fair_price(contract)) for contract in strip(D("2024-09-17"))}
    fit = TermModel(D("2024-09-17"), list(prices), path.sofr, RULES).fit(prices)
    assert fit.overnight_rate == pytest.approx(4.0, abs=1e-9)
    assert max(map(abs, fit.jumps.values())) < 1e-9


@pytest.mark.parametrize("penalty", [0.1, 30.0, 10_000.0])
@pytest.mark.parametrize("seed", range(3))
def test_no_other_solver_finds_a_lower_minimum_and_any_start_finds_this_one(seed, penalty):
    path, prices, _ = market("2025-03-10", seed, noise_bp=0.5)
    rulebook = Rulebook.build({"term_sofr": {"jump_penalty": penalty}})
    model = TermModel(D("2025-03-10"), list(prices), path.sofr, rulebook)
    observed = model.observed(prices)
    theta = model.curve(observed)

    def value(point):
        return objective(model.futures, observed, model.weight, model.penalty, point)

    for start in (theta, np.r_[4.0, np.full(len(theta) - 1, 0.01)]):
        assert value(theta) <= minimize(value, start, method="BFGS").fun + 1e-12
    far = model.curve(observed, np.random.default_rng(seed).uniform(-5, 5, len(theta)))
    assert model.term_rates.rates(far) == pytest.approx(model.term_rates.rates(theta), abs=1e-8)
    assert theta[1:].any() == (penalty < 10_000)


def test_jacobian_matches_finite_differences():
    _, prices, model = market("2024-09-17", seed=1)
    theta = model.curve(model.observed(prices))
    assert model.futures.jacobian(theta) == pytest.approx(
        approx_fprime(theta, model.futures.rates, 1e-6), abs=1e-6
    )


@pytest.mark.parametrize(
    ("publication", "start", "ends"),
    [
        ("2024-09-18", "2024-09-20", "2024-10-21 2024-12-20 2025-03-20 2025-09-22"),
        ("2024-05-29", "2024-05-31", "2024-06-28 2024-08-30 2024-11-29 2025-05-30"),
        ("2023-04-05", "2023-04-07", "2023-05-08 2023-07-07 2023-10-10 2024-04-08"),
    ],
)
def test_term_dates(publication, start, ends):
    periods = term_periods(D(publication), RULES.sifma).values()
    assert [(str(each.start), str(each.end)) for each in periods] == [(start, end) for end in ends.split()]


@pytest.mark.parametrize(
    ("absent", "message"),
    [
        ("SR1F5 SR1G5 SR3H5", "no price on 2024-09-17 for SR1F5, SR1G5, SR3H5"),
        ("SR1U5 SR3M5", "no other contract covers 2025-09-01"),
    ],
)
def test_too_few_contracts_are_named(absent, message):
    path, prices, _ = market("2024-09-17", seed=1)
    with pytest.raises(MissingInput, match=message):
        TermModel(D("2024-09-17"), [c for c in prices if c.symbol not in absent], path.sofr, RULES)
