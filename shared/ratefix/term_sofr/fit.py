"""The minimum of the objective of Term SOFR §5.2: ‖pricing errors‖ + λ‖jumps‖.

Both norms have a kink at zero, where a gradient method stalls. But the model is almost linear, and for a
linear model the minimum is a ridge regression whose one free number solves a monotonic equation, with the two
kinks as its ends. Gauss-Newton steps on that exact solution converge in a few rounds from any start.
"""

from math import sqrt

import numpy as np

from ratefix.errors import FitFailed
from ratefix.term_sofr.curve import ImpliedRates, Vector

_MAX_ROUNDS = 50
_SETTLED_PERCENT = 1e-9
_NEGLIGIBLE = 1e-10


def fit_curve(model: ImpliedRates, observed: Vector, weight: float, penalty: float, start: Vector) -> Vector:
    """Finds the curve that minimises the objective, beginning at `start`. Raises FitFailed if it cannot.

    `observed` is 100 less each price, `weight` is each contract's weight, and `penalty` is λ for jumps in
    percent.
    """
    theta = start
    for _ in range(_MAX_ROUNDS):
        with np.errstate(all="ignore"):
            slopes = model.jacobian(theta)
            target = observed - model.rates(theta) + slopes @ theta
        if not np.isfinite(target).all():
            break
        before = theta
        try:
            theta = _linear_minimum(slopes, target, penalty / sqrt(weight))
        except np.linalg.LinAlgError:
            break
        if np.abs(theta - before).max() < _SETTLED_PERCENT:
            return theta
    raise FitFailed("the curve fit did not converge")


def objective(model: ImpliedRates, observed: Vector, weight: float, penalty: float, theta: Vector) -> float:
    errors = observed - model.rates(theta)
    return float(sqrt(weight) * np.linalg.norm(errors) + penalty * np.linalg.norm(theta[1:]))


def _linear_minimum(slopes: Vector, target: Vector, penalty: float) -> Vector:
    """Minimises ‖target − slopes·θ‖ + penalty·‖θ[1:]‖, where θ is the first level and then the jumps."""
    level = slopes[:, 0]
    steps = slopes[:, 1:]
    if not level.any():
        raise FitFailed("no priced contract has a day left to model")
    # The first level is not penalised, so it is projected out.
    onto_level = level / (level @ level)
    reduced = steps - np.outer(level, onto_level @ steps)
    remainder = target - level * (onto_level @ target)
    left, singular, right = np.linalg.svd(reduced, full_matrices=False)
    seen = singular > _NEGLIGIBLE
    left = left[:, seen]
    singular = singular[seen]
    right = right[seen]
    # The remainder splits into a part along each singular vector, and an error that no jumps can remove.
    parts = left.T @ remainder
    beyond_reach = remainder - left @ parts
    ridge = _ridge(singular, parts, float(beyond_reach @ beyond_reach), penalty)
    jumps = right.T @ (singular * parts / (singular**2 + ridge))
    return np.concatenate(([onto_level @ (target - steps @ jumps)], jumps))


def _ridge(singular: Vector, parts: Vector, error_floor: float, penalty: float) -> float:
    """Finds by bisection the ridge parameter whose regression also minimises the unsquared objective.

    At that value the gradients of the error term and the penalty term cancel. Infinity gives the flat curve.
    Zero, which the bisection approaches to within rounding, gives the perfect fit.
    """
    pairs = list(zip((singular**2).tolist(), (parts**2).tolist(), strict=True))
    excess = [(square, part * (square - penalty**2)) for square, part in pairs]
    resistance = penalty**2 * error_floor
    if sum(term for _, term in excess) <= resistance:
        return float("inf")
    low = 1e-30
    high = 1e30
    for _ in range(60):
        ridge = sqrt(low * high)
        pull = sum(term * (ridge / (square + ridge)) ** 2 for square, term in excess)
        if pull > resistance:
            high = ridge
        else:
            low = ridge
    return high
