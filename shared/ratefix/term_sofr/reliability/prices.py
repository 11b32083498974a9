"""Checks that a day's prices agree with each other, with the day before, and with SOFR."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ratefix.calendars import add_months
from ratefix.contracts import Contract
from ratefix.errors import FitFailed, MissingInput, listed
from ratefix.family.results import Check
from ratefix.term_sofr.curve import Vector
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.recent_sofr import recent_sofr
from ratefix.term_sofr.reliability.findings import UNSEEN, bp, lone_moves, outcome, with_alternative

# A market can expect a sudden large move at the next meetings. Past this many months it sees only gradual
# ones.
_NEAR_MONTHS = 6
_FEW_CONTRACTS = 2
_MOST_SUSPECTS = 2


def price_checks(day: MarketDay, fit: Fit, doubts_sofr: bool = False) -> list[Check]:
    """Runs the checks of one curve.

    If any fails, it looks for the contracts without which all of them pass. It names none if SOFR is in
    doubt, because leaving out a sound front contract hides a wrong SOFR just as well.
    """
    checks = _run(day, fit)
    failed = [check for check in checks if check.passed is False]
    if failed and not doubts_sofr:
        first = failed[0]
        if suspects := _suspects(day, fit):
            subject = f"the suspect {listed(suspects)}"
            explained = with_alternative(first, suspects, subject, fit, day.without(suspects).fit_or_none())
        else:
            finding = f"{first.finding}; no one contract explains it, so look at the whole strip and at SOFR"
            explained = outcome(first.name, False, finding, **first.figures)
        checks[checks.index(first)] = explained
    return checks


def strain_bp(day: MarketDay, fit: Fit) -> float:
    """How badly the prices agree with each other and with SOFR."""
    curve = _Curve(day, fit)
    return curve.roughness() + abs(float(curve.overnight().figures.get("gap_bp", 0)))


def _run(day: MarketDay, fit: Fit) -> list[Check]:
    curve = _Curve(day, fit)
    tests: dict[str, Callable[[], Check]] = {
        "residual": curve.residual,
        "zigzag": curve.zigzag,
        "large_jump": curve.large_jump,
        "overnight": curve.overnight,
    }
    return [test() for name, test in tests.items() if name in day.rules.checks]


def _suspects(day: MarketDay, fit: Fit) -> list[str]:
    """Leaves out the contract that disagrees most with the rest, and then another if that is not enough."""
    suspects = []
    for _ in range(_MOST_SUSPECTS):
        trials = []
        for symbol, other in _leaving_one_out(day, fit):
            fails = any(check.passed is False for check in _run(day, other))
            trials.append((fails, _Curve(day, other).roughness(), symbol, other))
        if not trials:
            break
        fails, _, symbol, fit = min(trials, key=lambda trial: trial[:3])
        suspects.append(symbol)
        if not fails:
            return suspects
    return []


def _leaving_one_out(day: MarketDay, fit: Fit) -> Iterator[tuple[str, Fit]]:
    for contract in fit.found.prices:
        prices = {other: price for other, price in fit.found.prices.items() if other != contract}
        try:
            yield contract.symbol, day.fit_prices(replace(fit.found, prices=prices, status="estimated"))
        except (MissingInput, FitFailed):
            continue


class _Curve:
    """The tests of one fitted curve. All figures are in basis points."""

    def __init__(self, day: MarketDay, fit: Fit) -> None:
        self._day = day
        self._fit = fit
        self._limits = day.rules.limits
        result = fit.result
        prices = fit.found.prices
        self._residuals = {
            contract: (float(prices[contract]) - price) * 100
            for contract, price in result.fitted_prices.items()
        }
        # A meeting after the longest term cannot move a rate, and rests on the least liquid contract.
        last_end = max(rate.end for rate in result.rates.values())
        self._meetings = [meeting.day for meeting in result.jumps if meeting.day < last_end]
        self._jumps = [jump * 100 for jump in result.jumps.values()][: len(self._meetings)]
        self._slopes: Vector = fit.model.futures.jacobian(
            np.array([result.overnight_rate, *result.jumps.values()])
        )
        # A level that lasts only a day or two of its contract magnifies the noise in that price thirtyfold.
        # This is how far ordinary noise can move the overnight rate and each jump, and no limit is tighter
        # than it.
        gains = np.linalg.norm(np.linalg.pinv(self._slopes, UNSEEN), axis=1)
        noise = gains[: len(self._jumps) + 1] * self._limits.price_noise_bp
        self._overnight_noise, *self._jump_noise = noise.tolist()

    def roughness(self) -> float:
        """How much the prices strain the model. A wrong price shows in the residuals or in uneven jumps."""
        return float(np.linalg.norm([*self._residuals.values()]) + np.linalg.norm(np.diff(self._jumps)) / 4)

    def residual(self) -> Check:
        if len(self._residuals) <= _rank(self._slopes):
            # With so few contracts, the curve can fit any prices at all.
            return outcome("residual", None, contracts=len(self._residuals))
        contract, worst = _largest(self._residuals)
        limit = self._limits.residual_bp
        finding = f"{contract.symbol} is {bp(abs(worst))} bp off the curve, and the limit is {limit:g}"
        return outcome(
            "residual",
            abs(worst) <= limit,
            finding,
            contract=contract.symbol,
            residual_bp=worst,
            limit_bp=limit,
        )

    def zigzag(self) -> Check:
        """The curve absorbs a wrong price by jumping up at one meeting and back down at the next."""
        limits = [max(self._limits.zigzag_bp, noise) for noise in self._jump_noise]
        excesses = [abs(jump) - limit for jump, limit in zip(self._jumps, limits, strict=True)]
        # Each pair of jumps in opposite directions: how far both are past their limits, and where it begins.
        pairs = [
            (min(excesses[first], excesses[first + 1]), first)
            for first in range(len(self._jumps) - 1)
            if self._jumps[first] * self._jumps[first + 1] < 0
        ]
        if not pairs:
            passed = True if len(self._jumps) > 1 else None
            return outcome("zigzag", passed, limit_bp=self._limits.zigzag_bp)
        excess, first = max(pairs)
        meetings = self._meetings[first : first + 2]
        jumps = [bp(jump) for jump in self._jumps[first : first + 2]]
        finding = (
            f"the curve jumps by {jumps[0]} bp on {meetings[0]} and back by {jumps[1]} bp on {meetings[1]}"
        )
        return outcome(
            "zigzag", excess <= 0, finding, meetings=meetings, jumps_bp=jumps, limit_bp=self._limits.zigzag_bp
        )

    def large_jump(self) -> Check:
        """The first or last contract can absorb an error in one jump, which leaves no residual or zigzag."""
        limits = [self._jump_limit(index) + noise for index, noise in enumerate(self._jump_noise)]
        if not limits:
            return outcome("large_jump", None)
        worst = max(range(len(limits)), key=lambda index: abs(self._jumps[index]) - limits[index])
        meeting = self._meetings[worst]
        jump = self._jumps[worst]
        limit = limits[worst]
        finding = f"the curve jumps by {bp(jump)} bp on {meeting}, and the limit there is {bp(limit)}"
        return outcome(
            "large_jump", abs(jump) <= limit, finding, meeting=meeting, jump_bp=jump, limit_bp=limit
        )

    def _jump_limit(self, index: int) -> float:
        """A jump that only the last contracts see must go on from the one before it.

        Where the day before has prices, `lone_move` tests those contracts better, and this is not needed.
        """
        far = self._meetings[index] > add_months(self._day.window.sampling_day, _NEAR_MONTHS)
        has_standard = self._day.previous and not self._day.previous_marked
        seen_by = np.count_nonzero(self._slopes[:, index + 1])
        if has_standard or not far or index == 0 or seen_by > _FEW_CONTRACTS:
            return self._limits.jump_bp
        before = self._jumps[index - 1]
        same_way = before * self._jumps[index] > 0
        continued = abs(before) if same_way else 0.0
        return min(continued + self._limits.far_jump_bp, self._limits.jump_bp)

    def overnight(self) -> Check:
        """A whole strip that is wrong agrees with itself, but does not start from where SOFR is."""
        recent, since = recent_sofr(self._day.window.sampling_day, self._day.sofr, self._day.rulebook)
        if not recent:
            return outcome("overnight", None)
        limit = max(self._limits.overnight_bp, self._overnight_noise)
        # SOFR has not yet shown the last meeting's move, or the prices cannot tell today's rate from the next
        # jump.
        if not since or _rank(self._slopes) == _rank(self._slopes[:, 1:]):
            limit = max(limit, self._limits.policy_move_bp + self._limits.overnight_bp)
        fitted = self._fit.result.overnight_rate
        fixings = since or recent
        day = min(fixings, key=lambda day: abs(fitted - fixings[day]))
        gap = (fitted - fixings[day]) * 100
        finding = (
            f"the fitted overnight rate is {bp(gap)} bp from the SOFR of {day}, and the limit is {bp(limit)}"
        )
        return outcome("overnight", abs(gap) <= limit, finding, sofr_day=day, gap_bp=gap, limit_bp=limit)


def _largest(distances: dict[Contract, float]) -> tuple[Contract, float]:
    """The contract that is furthest out in either direction, with its distance."""
    contract = max(distances, key=lambda contract: abs(distances[contract]))
    return contract, distances[contract]


def _rank(slopes: Vector) -> int:
    return int(np.linalg.matrix_rank(slopes, UNSEEN)) if slopes.size else 0


def lone_move_check(day: MarketDay, fit: Fit | None) -> Check:
    """A contract that moved since the day before, when its neighbours did not.

    `fit` is None on a fallback.
    """
    found = day.found
    limits = day.rules.limits
    changes = {
        contract: float(found.prices[contract] - found.previous[contract]) * 100
        for contract in found.observed & found.previous.keys()
    }
    if not changes or day.previous_marked:
        return outcome("lone_move", None)
    contract, distance = _largest(dict(lone_moves(changes)))
    finding = f"{contract.symbol} moved {bp(abs(distance))} bp more than its neighbours since the day before"
    figures = {"contract": contract.symbol, "distance_bp": distance, "limit_bp": limits.lone_move_bp}
    if abs(distance) <= limits.lone_move_bp:
        return outcome("lone_move", True, **figures)
    if fit is None:
        return outcome("lone_move", False, finding, suspects=[contract.symbol], **figures)
    # It may be the earlier price that was wrong, so today's must also disagree with today's other prices.
    other = dict(_leaving_one_out(day, fit)).get(contract.symbol)
    if other and fit.largest_move_bp(other) <= limits.material_bp:
        return outcome("lone_move", True, **figures)
    check = outcome("lone_move", False, finding, **figures)
    return with_alternative(check, [contract.symbol], "it", fit, day.without([contract.symbol]).fit_or_none())


def shift_check(shift: Fraction | None, limit_bp: float) -> Check:
    """The fallback of §7.2 moves all four rates alike, on the evidence of whatever prices it has."""
    if shift is None:
        return outcome("shift", None)
    shift_bp = float(shift * 100)
    finding = f"the fallback shifts the rates by more than {limit_bp:g} bp, with no curve to confirm it"
    return outcome("shift", abs(shift_bp) <= limit_bp, finding, shift_bp=shift_bp, limit_bp=limit_bp)
