"""Checks that a day's prices agree with each other, with the day before, and with SOFR."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ratefix import fomc
from ratefix.calendars import add_months
from ratefix.errors import FitFailed, MissingInput, listed
from ratefix.family.results import Check
from ratefix.term_sofr.curve import Vector
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.reliability.findings import bp, lone_moves, outcome, with_alternative

# The overnight rate is compared with the nearest of this many fixings, so that a spike in SOFR fails nothing.
_RECENT_FIXINGS = 5
# A market can expect a sudden large move at the next meetings. Past this many months it sees only gradual
# ones.
_NEAR_MONTHS = 6
# The fit's penalty flattens any combination of jumps that moves the prices by less than this share of itself.
_UNSEEN = 2e-3
_FEW_CONTRACTS = 2
_MOST_SUSPECTS = 2


def price_checks(day: MarketDay, fit: Fit, doubts_sofr: bool = False) -> list[Check]:
    """Runs the checks of one curve.

    If any fails, it looks for the contracts without which all of them pass. It names none if SOFR is in
    doubt, because leaving out a sound front contract hides a wrong SOFR just as well.
    """
    checks = _run(day, fit)
    if not doubts_sofr and (first := next((check for check in checks if check.passed is False), None)):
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
        trials = [
            (
                any(check.passed is False for check in _run(day, other)),
                _Curve(day, other).roughness(),
                symbol,
                other,
            )
            for symbol, other in _leaving_one_out(day, fit)
        ]
        if not trials:
            break
        fails, _, symbol, fit = min(trials, key=lambda trial: trial[:3])
        suspects.append(symbol)
        if not fails:
            return suspects
    return []


def _leaving_one_out(day: MarketDay, fit: Fit) -> Iterator[tuple[str, Fit]]:
    for contract in fit.found.prices:
        prices = {each: price for each, price in fit.found.prices.items() if each != contract}
        try:
            yield contract.symbol, day.fit_prices(replace(fit.found, prices=prices, status="estimated"))
        except (MissingInput, FitFailed):
            continue


class _Curve:
    """The tests of one fitted curve. All figures are in basis points."""

    def __init__(self, day: MarketDay, fit: Fit) -> None:
        self._day, self._fit, self._limits = day, fit, day.rules.limits
        result, prices = fit.result, fit.found.prices
        self._residuals = {
            each: (float(prices[each]) - price) * 100 for each, price in result.fitted_prices.items()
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
        gains = np.linalg.norm(np.linalg.pinv(self._slopes, _UNSEEN), axis=1)
        self._overnight_noise, *self._jump_noise = (
            gains[: len(self._jumps) + 1] * self._limits.price_noise_bp
        ).tolist()

    def roughness(self) -> float:
        """How much the prices strain the model. A wrong price shows in the residuals or in uneven jumps."""
        return float(np.linalg.norm([*self._residuals.values()]) + np.linalg.norm(np.diff(self._jumps)) / 4)

    def residual(self) -> Check:
        if len(self._residuals) <= _rank(self._slopes):
            # With so few contracts, the curve can fit any prices at all.
            return outcome("residual", None, contracts=len(self._residuals))
        contract, worst = max(self._residuals.items(), key=lambda each: abs(each[1]))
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
        pairs = [
            (min(abs(self._jumps[k]) - limits[k], abs(self._jumps[k + 1]) - limits[k + 1]), k)
            for k in range(len(self._jumps) - 1)
            if self._jumps[k] * self._jumps[k + 1] < 0
        ]
        if not pairs:
            return outcome("zigzag", True if self._jumps[1:] else None, limit_bp=self._limits.zigzag_bp)
        excess, k = max(pairs)
        meetings, jumps = self._meetings[k : k + 2], [*map(bp, self._jumps[k : k + 2])]
        finding = (
            f"the curve jumps by {jumps[0]} bp on {meetings[0]} and back by {jumps[1]} bp on {meetings[1]}"
        )
        return outcome(
            "zigzag", excess <= 0, finding, meetings=meetings, jumps_bp=jumps, limit_bp=self._limits.zigzag_bp
        )

    def large_jump(self) -> Check:
        """The first or last contract can absorb an error in one jump, which leaves no residual or zigzag."""
        limits = [self._jump_limit(k) + noise for k, noise in enumerate(self._jump_noise)]
        if not limits:
            return outcome("large_jump", None)
        meeting, jump, limit = max(
            zip(self._meetings, self._jumps, limits, strict=True), key=lambda each: abs(each[1]) - each[2]
        )
        finding = f"the curve jumps by {bp(jump)} bp on {meeting}, and the limit there is {bp(limit)}"
        return outcome(
            "large_jump", abs(jump) <= limit, finding, meeting=meeting, jump_bp=jump, limit_bp=limit
        )

    def _jump_limit(self, k: int) -> float:
        """A jump that only the last contracts see must go on from the one before it.

        Where the day before has prices, `lone_move` tests those contracts better, and this is not needed.
        """
        far = self._meetings[k] > add_months(self._day.window.sampling_day, _NEAR_MONTHS)
        has_standard = self._day.previous and not self._day.previous_marked
        if has_standard or not far or not k or np.count_nonzero(self._slopes[:, k + 1]) > _FEW_CONTRACTS:
            return self._limits.jump_bp
        same_way = self._jumps[k - 1] * self._jumps[k] > 0
        return min(abs(self._jumps[k - 1]) * same_way + self._limits.far_jump_bp, self._limits.jump_bp)

    def overnight(self) -> Check:
        """A whole strip that is wrong agrees with itself, but does not start from where SOFR is."""
        today, calendar = self._day.window.sampling_day, self._day.rulebook.sofr
        days = [calendar.before(calendar.preceding(today), back + 1) for back in range(_RECENT_FIXINGS)]
        recent = {each: float(self._day.sofr[each]) for each in days if each in self._day.sofr}
        if not recent:
            return outcome("overnight", None)
        schedule = self._day.rulebook.on(today).fomc
        held = fomc.meetings(min(recent), today, (*schedule.announced, *schedule.added), schedule.cancelled)
        last_meeting = max((meeting.day for meeting in held if meeting.day < today), default=None)
        since = {each: rate for each, rate in recent.items() if last_meeting is None or each > last_meeting}
        limit = max(self._limits.overnight_bp, self._overnight_noise)
        # SOFR has not yet shown the last meeting's move, or the prices cannot tell today's rate from the next
        # jump.
        if not since or _rank(self._slopes) == _rank(self._slopes[:, 1:]):
            limit = max(limit, self._limits.policy_move_bp + self._limits.overnight_bp)
        fitted = self._fit.result.overnight_rate
        day, sofr = min((since or recent).items(), key=lambda each: abs(fitted - each[1]))
        gap = (fitted - sofr) * 100
        finding = (
            f"the fitted overnight rate is {bp(gap)} bp from the SOFR of {day}, and the limit is {bp(limit)}"
        )
        return outcome("overnight", abs(gap) <= limit, finding, sofr_day=day, gap_bp=gap, limit_bp=limit)


def _rank(slopes: Vector) -> int:
    return int(np.linalg.matrix_rank(slopes, _UNSEEN)) if slopes.size else 0


def lone_move_check(day: MarketDay, fit: Fit | None) -> Check:
    """A contract that moved since the day before, when its neighbours did not.

    `fit` is None on a fallback.
    """
    found, limits = day.found, day.rules.limits
    changes = {
        each: float(found.prices[each] - found.previous[each]) * 100
        for each in found.observed & found.previous.keys()
    }
    if not changes or day.previous_marked:
        return outcome("lone_move", None)
    contract, distance = max(lone_moves(changes), key=lambda each: abs(each[1]))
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
