"""The fit against Term SOFR §5.2, written out afresh: prices in points, and rates as decimals."""

from datetime import date, timedelta
from itertools import pairwise
from math import sqrt
from random import Random

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import minimize

from ratefix import api
from tests.support.oracles import quantlib_rate

D = date.fromisoformat
AS_OF = D("2024-09-17")
# The twelve meetings of the next 18 months. That of 2026-03-18 is one day too late.
MEETINGS = [
    *(D(f"2024-{day}") for day in ("09-18", "11-07", "12-18")),
    *(D(f"2025-{day}") for day in ("01-29", "03-19", "05-07", "06-18", "07-30", "09-17", "10-29", "12-10")),
    D("2026-01-28"),
]
MONTHS = [date(2024 + month // 12, month % 12 + 1, 1) for month in range(8, 22)]
QUARTERS = [*map(D, ["2024-06-19", "2024-09-18", "2024-12-18", "2025-03-19", "2025-06-18", "2025-09-17"])]
CALENDAR = ql.Sofr().fixingCalendar()


def fixing_day(day):
    return CALENDAR.adjust(ql.Date.from_date(day), ql.Preceding).to_date()


def step_of(day):
    """A meeting's decision applies from the day after it."""
    return sum(meeting < day for meeting in MEETINGS)


SOFR = {fixing_day(AS_OF - timedelta(back)): 5.33 for back in range(1, 100)}


def accruals(start, end):
    """For each fixing in a period: its step of the curve, or -1 if it is known, and its days."""
    applying = [fixing_day(start + timedelta(each)) for each in range((end - start).days)]
    rows = [(-1 if day < AS_OF else step_of(day), applying.count(day)) for day in sorted(set(applying))]
    return np.array(rows).T


CONTRACTS = {
    f"{product}{'FGHJKMNQUVXZ'[start.month - 1]}{start.year % 10}": accruals(start, end)
    for product, edges in (("SR1", MONTHS), ("SR3", QUARTERS))
    for start, end in pairwise(edges)
}


def model_prices(theta):
    levels, prices = np.append(np.cumsum(theta), 0.0533), []
    for symbol, (steps, days) in CONTRACTS.items():
        interest = levels[steps] * days / 360
        total = interest.sum() if symbol.startswith("SR1") else np.prod(1 + interest) - 1
        prices.append(100 * (1 - total * 360 / days.sum()))
    return np.array(prices)


def market_prices():
    """Cuts that fade out, priced to the nearest half basis point after a little noise."""
    random = Random(1)
    fair = model_prices(np.array([533, -40, -35, -35, -30, -30, -20, -15, -10, -5, -5, 0, 0]) / 10_000)
    return np.array([round((price + random.gauss(0, 0.004)) * 200) / 200 for price in fair])


PRICES = market_prices()


def pricing_error(theta):
    return np.sqrt(0.05 * ((PRICES - model_prices(theta)) ** 2).sum())


def gradient(function, theta):
    """By a complex step, which has no rounding error."""
    return np.array([function(theta + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(theta))])


def fitted(**options):
    return api.term_sofr(AS_OF, dict(zip(CONTRACTS, PRICES.tolist(), strict=True)), SOFR, **options)


def test_at_the_fit_the_pricing_errors_balance_a_penalty_of_a_tenth_over_root_k():
    fit = fitted()
    assert [meeting.day for meeting in fit.jumps] == MEETINGS
    theta = np.array([fit.overnight_rate, *fit.jumps.values()]) / 100
    pull_of_penalty = 0.1 / sqrt(12) * np.r_[0, theta[1:]] / np.linalg.norm(theta[1:])
    assert -gradient(pricing_error, theta) == pytest.approx(pull_of_penalty, abs=1e-6)
    assert list(fit.fitted_prices.values()) == pytest.approx(model_prices(theta), abs=1e-10)


@pytest.mark.parametrize("penalty", [0.1, 10.0])
def test_the_four_rates_are_those_of_the_curve_that_bfgs_finds(penalty):
    def objective(percent):
        return pricing_error(percent / 100) + penalty / sqrt(12) * np.sqrt(((percent[1:] / 100) ** 2).sum())

    start = np.r_[5.33, np.full(12, -0.1)]
    found = minimize(objective, start, jac=lambda at: gradient(objective, at), method="BFGS", tol=1e-11)
    levels = np.cumsum(found.x)
    fit = fitted(rulebook=api.Rulebook.build({"term_sofr": {"jump_penalty": penalty}}))
    for term in fit.rates.values():
        expected = quantlib_rate(lambda day: levels[step_of(day)], term.start, term.end)
        assert term.unrounded == pytest.approx(expected, abs=1e-6)
        assert str(term.value) == f"{expected:.5f}"
