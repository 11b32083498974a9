"""The checks of a repo market's day that need no history. The pipeline and `api.repo_rate` share them."""

from collections.abc import Mapping
from datetime import date

from ratefix.events.journal import Ladder
from ratefix.family.results import Check
from ratefix.repo.ladder import RepoRate
from ratefix.repo.markets import RepoMarket
from ratefix.repo.rate_checks import Outliers, turn_room_bp
from ratefix.repo.venue_checks import Activity, venue_rate_check
from ratefix.rulebook import Rulebook

_FEW_TRADES = 2


class TradeChecks:
    """Compares one day's trades with each other. `ladders` is by country, and `rates` by benchmark.

    `single_trade` has that check for each of the rates.
    """

    def __init__(
        self,
        market: RepoMarket,
        day: date,
        ladders: Mapping[str, Ladder],
        rates: Mapping[str, RepoRate],
        rulebook: Rulebook,
    ) -> None:
        rules = rulebook.on(day).repo
        room_bp = turn_room_bp(day, market, market.calendar(rulebook), rules.limits)
        self._venue_limit_bp = rules.limits.venue_rate_bp + room_bp
        if market.by_trade_date:
            # Trades with several start dates can straddle a policy move.
            room_bp += rules.limits.policy_move_bp
        outliers = Outliers(ladders, room_bp, rules)
        self.single_trade = {
            name: outliers.check(name, market.benchmarks[name], rate) for name, rate in rates.items()
        }

    def unless_skewed(self, sums: Activity | None) -> Activity | None:
        """The venues' sums, or None if one or two wrong trades skew them, as those have their own check."""
        failed = [check for check in self.single_trade.values() if check.passed is False]
        outliers = max((check.figures["outliers"] for check in failed), default=0)
        return None if 0 < outliers <= _FEW_TRADES else sums

    def venue_rate(self, sums: Activity | None) -> Check:
        return venue_rate_check(self.unless_skewed(sums), self._venue_limit_bp)
