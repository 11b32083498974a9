"""Says how far a fitted Term SOFR may be from the official rate. All figures are in basis points.

Three things keep the two apart: the prices leave part of the curve open, a price from one moment is not the
day's average, and the quotes are sampled at random. docs/uncertainty.md has the method and its evidence.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil, hypot, sqrt
from statistics import NormalDist, median

import numpy as np

from ratefix.contracts import Contract
from ratefix.rulebook import Rulebook
from ratefix.term_sofr.curve import Vector
from ratefix.term_sofr.day_range import over_period
from ratefix.term_sofr.inputs import DayPrices
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.rates import TermModel, TermSofr
from ratefix.term_sofr.recent_sofr import recent_sofr
from ratefix.term_sofr.reliability.findings import UNSEEN

# Like the fit, these figures belong to the versions of the conventions that use them, and must not change.
_COVERAGE = 0.9
# Standard deviations: of a price about the curve, of the overnight rate about recent SOFR, and of a jump.
_PRICE_NOISE = 0.25
_QUOTED_PRICE_NOISE = 0.1
_OVERNIGHT_SPREAD = 5
_JUMP_SPREAD = 10
# Markets expect moves to come in runs, so the jumps at neighbouring meetings are alike.
_JUMP_CORRELATION = 0.6
# With no SOFR since the last meeting, only the prices say where the curve starts.
_UNKNOWN_SPREAD = 1000
# The standard deviation of a close about the day's average, for 1M, 3M, 6M and 12M.
_DRIFT = (0.18, 0.4, 0.85, 1.5)
_DRIFT_BY_RANGE = 0.12
_MEETING_DAY_FACTOR = 2.5
_MEETING_DAY_FACTOR_WITH_RANGES = 2
# A whole day's move is this many times the drift within the day.
_DAY_TO_DAY_FACTOR = 3
# The figures above hold for a market that prices moves of this size at the meetings of the next year.
_USUAL_JUMP = 14


@dataclass(frozen=True, slots=True)
class Uncertainty:
    """One tenor's range, and the standard deviations that it is made from.

    `lean` is how far the likeliest curve's rate is from ours. It is large where our curve starts far from
    SOFR, because the prices cannot tell the start from the next jump.
    """

    range_bp: float
    open_bp: float
    drift_bp: float
    snapshot_bp: float
    lean_bp: float


class OpenCurve:
    """The curves that agree with the prices of the `observed` contracts: the posterior of a linear fit."""

    def __init__(
        self,
        model: TermModel,
        found: DayPrices,
        curve: TermSofr,
        sofr: Mapping[date, Decimal],
        rulebook: Rulebook,
        observed: Collection[Contract],
    ) -> None:
        theta = np.array([curve.overnight_rate, *curve.jumps.values()])
        rows = [row for row, contract in enumerate(model.contracts) if contract in observed]
        self.contracts = [model.contracts[row] for row in rows]
        self.pace = _pace(curve)
        slopes = model.futures.jacobian(theta)[rows]
        residuals = (model.observed(found.prices) - model.futures.rates(theta))[rows] * 100
        noise = _QUOTED_PRICE_NOISE if _is_quoted(found) else _PRICE_NOISE
        if rows:
            noise = max(noise, sqrt(np.mean(residuals**2)))

        prior_spread = np.full(len(theta), _JUMP_SPREAD * self.pace)
        to_prior = -theta * 100
        if recent := recent_sofr(model.sampling_day, sofr, rulebook).since_meeting:
            prior_spread[0] = _OVERNIGHT_SPREAD
            to_prior[0] += median(recent.values()) * 100
        else:
            prior_spread[0] = _UNKNOWN_SPREAD
            to_prior[0] = 0

        precision = np.linalg.inv(_prior_correlation(len(theta)) * np.outer(prior_spread, prior_spread))
        covariance = np.linalg.inv(slopes.T @ slopes / noise**2 + precision)
        term_slopes = model.term_rates.jacobian(theta)
        # How far each tenor moves for 1 bp in each contract's rate.
        self.gains: Vector = term_slopes @ covariance @ slopes.T / noise**2
        self.open_bp: Vector = np.sqrt(np.diag(term_slopes @ covariance @ term_slopes.T))
        pull_of_prior = term_slopes @ covariance @ precision @ to_prior
        self.lean_bp: Vector = self.gains @ residuals + pull_of_prior
        # A jump is open if some change to the curve moves it and leaves every price as it was.
        share_seen = np.diag(np.linalg.pinv(slopes, UNSEEN) @ slopes)
        seen = zip(model.meetings, share_seen[1:], strict=True)
        self.open_meetings = [meeting.day for meeting, share in seen if share < 0.9]


@dataclass(frozen=True, slots=True)
class Ranges:
    """Each tenor's uncertainty, and the meetings within the longest term that the prices say little about.

    No priced contract runs past an `uncovered` meeting. The moves of the `unseparated` ones are known only as
    sums, because one contract spans several of them.
    """

    tenors: dict[str, Uncertainty]
    uncovered: list[date]
    unseparated: list[date]


def ranges_of(
    model: TermModel,
    found: DayPrices,
    curve: TermSofr,
    sofr: Mapping[date, Decimal],
    rulebook: Rulebook,
    elapsed: float = 1,
) -> Ranges:
    """`elapsed` is the share of the sampling window that has passed, for an indicative rate."""
    # A contract that was priced from the day before, among others that traded, says nothing new.
    observed = found.prices.keys() if found.status == "prior_inputs" else found.observed
    open_curve = OpenCurve(model, found, curve, sofr, rulebook, observed)
    drift = _drift(model, found, open_curve.pace) * _drift_share(model, found, open_curve, rulebook, elapsed)
    snapshot = _snapshot_spread(found, open_curve)
    tenors = {}
    for row, name in enumerate(model.terms):
        parts = (float(open_curve.open_bp[row]), float(drift[row]), float(snapshot[row]))
        lean = float(open_curve.lean_bp[row])
        range_bp = ceil(covering(lean, hypot(*parts)) * 100) / 100
        tenors[name] = Uncertainty(range_bp, *parts, lean)
    last_end = max(term.end for term in model.terms.values())
    covered_to = max((contract.end for contract in open_curve.contracts), default=date.min)
    uncovered = [meeting.day for meeting in model.meetings if covered_to <= meeting.day < last_end]
    unseparated = [day for day in open_curve.open_meetings if day < min(covered_to, last_end)]
    return Ranges(tenors, uncovered, unseparated)


def worth_bp(day: MarketDay, fit: Fit, missing: Collection[Contract]) -> float:
    """The standard deviation of the most that prices for some missing contracts would move a rate."""
    observed = fit.found.observed
    model = TermModel(day.window.sampling_day, [*observed, *missing], day.sofr, day.rulebook, partial=True)
    theta = np.array([fit.result.overnight_rate, *fit.result.jumps.values()])
    implied = zip(model.contracts, model.futures.rates(theta).tolist(), strict=True)
    found = replace(fit.found, prices={contract: 100 - Decimal(rate) for contract, rate in implied})
    without = OpenCurve(model, found, fit.result, day.sofr, day.rulebook, observed)
    with_them = OpenCurve(model, found, fit.result, day.sofr, day.rulebook, model.contracts)
    return sqrt(max((without.open_bp**2 - with_them.open_bp**2).max(), 0))


def _prior_correlation(size: int) -> Vector:
    """Between the overnight rate, which is first and owes nothing to the jumps, and the jumps in order."""
    order = np.arange(size)
    correlation: Vector = _JUMP_CORRELATION ** np.abs(np.subtract.outer(order, order))
    correlation[0, 1:] = 0
    correlation[1:, 0] = 0
    return correlation


def _pace(curve: TermSofr) -> float:
    """How lively the market is, as a multiple of the usual: one that prices large moves also makes them."""
    last_end = max(rate.end for rate in curve.rates.values())
    jumps = [jump * 100 for meeting, jump in curve.jumps.items() if meeting.day < last_end]
    size = sqrt(sum(jump**2 for jump in jumps) / len(jumps)) if jumps else 0
    return (1 + size / _USUAL_JUMP) / 2


def _is_quoted(found: DayPrices) -> bool:
    """Whether the day has all that the administrator has: trades and quotes."""
    has_quotes = any(selection.quotes for selection in found.selections if selection)
    return has_quotes and found.status == "calculated"


def _drift(model: TermModel, found: DayPrices, pace: float) -> Vector:
    """For each tenor, the standard deviation of a price from one moment about the day's average."""
    day = model.sampling_day
    is_meeting_day = any(meeting.day == day for meeting in model.meetings)
    widths = {contract: Fraction(high - low) * 100 for contract, (low, high) in found.ranges.items()}
    if not any(contract.start >= day for contract in widths):
        factor = _MEETING_DAY_FACTOR if is_meeting_day else 1.0
        return np.array([drift * pace * factor for drift in _DRIFT])
    factor = _MEETING_DAY_FACTOR_WITH_RANGES if is_meeting_day else 1.0
    by_term = [float(over_period(day, widths, term.start, term.end)) for term in model.terms.values()]
    return np.array([width * _DRIFT_BY_RANGE * factor for width in by_term])


def _drift_share(
    model: TermModel, found: DayPrices, open_curve: OpenCurve, rulebook: Rulebook, elapsed: float
) -> Vector | float:
    """How many times the day's drift applies to each tenor. A whole day of ticks has none."""
    if found.status == "prior_inputs" and found.previous_day:
        days_old = len(list(rulebook.sifma.days(found.previous_day, model.sampling_day)))
        return _DAY_TO_DAY_FACTOR * sqrt(days_old)
    if not any(found.selections):
        return 1
    settled = np.array([contract in found.settled for contract in open_curve.contracts], dtype=bool)
    from_settlements = np.abs(open_curve.gains[:, settled].sum(axis=1))
    # Intervals that a bar file lacks, or that are still to come, can move the average too.
    unseen = 1 - elapsed * _share_traded(found)
    share: Vector = np.hypot(from_settlements, unseen)
    return share


def _share_traded(found: DayPrices) -> float:
    return sum(selection is not None for selection in found.selections) / len(found.selections)


def _snapshot_spread(found: DayPrices, open_curve: OpenCurve) -> Vector:
    """For each tenor, the standard deviation between two calculations that drew different snapshots.

    Where a contract traded, the snapshot decides only how far its price is moved from the trades. Where it
    did not, the price is the snapshot's midpoint. Two moments of one interval then differ by 1/√3 of the move
    from one interval to the next, if prices follow a random walk.
    """
    selections = [selection for selection in found.selections if selection]
    volume = sum(selection.volume for selection in selections)
    variance = np.zeros(len(open_curve.gains))
    before: Mapping[Contract, Fraction] = {}
    for selection in selections:
        effects = np.zeros(len(open_curve.contracts))
        for column, contract in enumerate(open_curve.contracts):
            seed = selection.seeds.get(contract)
            if seed and seed.source == "vwap":
                effects[column] = sqrt(2) * (float(selection.selected[contract]) - float(seed.price))
            elif seed and seed.source == "midpoint" and contract in before:
                effects[column] = (float(selection.selected[contract]) - float(before[contract])) / sqrt(3)
        variance += (open_curve.gains @ effects * 100 * selection.volume / volume) ** 2
        before = selection.selected
    return np.sqrt(variance)


def covering(lean: float, spread: float) -> float:
    """The distance from zero within which a normal variable lies nine times in ten, found by bisection."""
    miss = NormalDist(lean, spread)
    low = 0.0
    high = abs(lean) + 2 * spread
    for _ in range(30):
        middle = (low + high) / 2
        if miss.cdf(middle) - miss.cdf(-middle) < _COVERAGE:
            low = middle
        else:
            high = middle
    return high
