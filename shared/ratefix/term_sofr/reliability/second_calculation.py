"""Fits the curve again with BFGS, the solver that Term SOFR §5.2 names, as a check on ours."""

from math import sqrt

import numpy as np

from ratefix.family.results import Check
from ratefix.term_sofr.curve import Vector
from ratefix.term_sofr.fit import objective
from ratefix.term_sofr.market_day import Fit
from ratefix.term_sofr.reliability.findings import outcome


def second_calculation_check(fit: Fit, tolerance: float) -> Check:
    """Fails if BFGS finds a lower minimum. It may stall above ours, which proves nothing against ours."""
    # This takes half a second to import, which a run with no Term SOFR should not pay.
    from scipy.optimize import minimize

    model = fit.model
    observed = fit.model.observed(fit.found.prices)

    def value(theta: Vector) -> float:
        return objective(model.futures, observed, model.weight, model.penalty, theta)

    def gradient(theta: Vector) -> Vector:
        errors = _direction(observed - model.futures.rates(theta))
        pull: Vector = sqrt(model.weight) * errors @ model.futures.jacobian(theta)
        return np.concatenate(([0.0], model.penalty * _direction(theta[1:]))) - pull

    flat = np.concatenate(([observed.mean()], np.zeros(len(model.meetings))))
    with np.errstate(all="ignore"):
        theirs = minimize(value, flat, jac=gradient, method="BFGS", options={"gtol": 1e-8, "maxiter": 500})
    ours = np.array([fit.result.overnight_rate, *fit.result.jumps.values()])
    figures = {"objective": f"{value(ours):.9f}", "bfgs_objective": f"{theirs.fun:.9f}"}
    if not np.isfinite(theirs.fun):
        return outcome("second_calculation", None, **figures)
    gap_bp = float(np.abs(model.term_rates.rates(theirs.x) - model.term_rates.rates(ours)).max()) * 100
    finding = f"BFGS reaches {figures['bfgs_objective']} where our solver stops at {figures['objective']}"
    passed = bool(theirs.fun >= value(ours) - tolerance)
    return outcome("second_calculation", passed, finding, **figures, largest_gap_bp=f"{gap_bp:.4f}")


def _direction(vector: Vector) -> Vector:
    """The gradient of a norm. At its kink, where it has none, this is zero."""
    length = float(np.linalg.norm(vector))
    return vector / length if length else vector
