"""Checks one RepoFunds Rate: its volume (§7.2), its daily move, and the trades that drive it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from statistics import median
from typing import Any, NamedTuple

from ratefix.calendars import Calendar
from ratefix.conventions import RepoLimits, RepoRules
from ratefix.decimals import NANO, rounded_text, short_text
from ratefix.errors import listed, quoted
from ratefix.events.journal import Ladder, Sums
from ratefix.family.results import Check
from ratefix.repo.exclusions import level_name, without
from ratefix.repo.ladder import RepoRate, filtered_rate, whole_units
from ratefix.repo.markets import RepoMarket
from ratefix.repo.running import benchmark_ladder

# With fewer trades than this beside it, a trade has nothing to stand out from.
_LEAST_OTHERS = 2
# Trades that are more than this share of a benchmark's are its market, however far out they lie.
_OUTLIER_SHARE = 0.1
_THIN_TRADES = 20
_BESIDE_THE_TURN = 0.3
_NANOS_PER_BP = NANO // 100


def volume_check(benchmark: str, volume: int, history: Sequence[int], rules: RepoRules) -> Check:
    """Compares the initial volume with the median of recent days."""
    figures: dict[str, Any] = {"initial_volume": volume, "history_days": len(history)}
    if len(history) < rules.volume_least_history_days:
        return Check(benchmark, "volume", None, figures)
    usual = median(map(Fraction, history))
    lowest, highest = (
        usual * Fraction(rules.volume_lowest_ratio),
        usual * Fraction(rules.volume_highest_ratio),
    )
    figures |= {"median": whole_units(usual), "lowest": whole_units(lowest), "highest": whole_units(highest)}
    finding = f"the volume of {benchmark} is far {'below' if volume < lowest else 'above'} its recent median"
    return Check(benchmark, "volume", lowest <= volume <= highest, figures, finding)


def turn_room_bp(day: date, market: RepoMarket, calendar: Calendar, limits: RepoLimits) -> float:
    """How much more than usual rates may move and scatter, at the end of a month, a quarter or a year.

    Banks shrink their balance sheets for a reporting date, so rates leap on the night that spans it, and
    less on those beside it. A market that goes by trade date prices that night on any of the days before.
    """
    before, after = calendar.before(day, limits.turn_days - 1), calendar.after(day, limits.turn_days)
    if before.month == after.month:
        return 0
    by_month = {12: limits.year_end_move_bp} | dict.fromkeys((3, 6, 9), limits.quarter_end_move_bp)
    room = max(by_month.get(before.month, limits.month_end_move_bp) - limits.move_bp, 0)
    spans_it = day.month != (after if market.by_trade_date else calendar.after(day)).month
    return room if spans_it else room * _BESIDE_THE_TURN


def move_check(
    benchmark: str,
    rate: RepoRate,
    last: tuple[date, Decimal] | None,
    room_bp: float,
    limits: RepoLimits,
) -> Check:
    """`last` is the latest value that went out with no warning."""
    if last is None:
        return Check(benchmark, "move", None, {})
    move, limit = (rate.value - last[1]) * 100, limits.move_bp + room_bp
    # In a thin market the mix of specials differs from day to day, and moves the rate by itself.
    limit += limits.thin_move_bp * (rate.trades < _THIN_TRADES)
    figures = {"since": last[0], "move_bp": rounded_text(move, 1), "limit_bp": rounded_text(limit, 1)}
    finding = f"{benchmark} has moved by more than {limit:g} bp since {last[0]}"
    return Check(benchmark, "move", abs(move) <= limit, figures, finding, f": by {figures['move_bp']} bp")


class Level(NamedTuple):
    """One country's trades of one kind at one rate, which is in billionths of a percent."""

    rate: int
    special: bool
    country: str
    sums: Sums


def _levels(ladders: Mapping[str, Ladder]) -> Iterator[Level]:
    for country, ladder in ladders.items():
        for special, by_rate in ((False, ladder.generals), (True, ladder.specials)):
            yield from (Level(rate, special, country, sums) for rate, sums in by_rate.items())


class Outliers:
    """Finds the trades of a market that are far from the others, in rate or in size.

    The limits on rates are wider by `extra_bp`, for a day on which rates are known to scatter.
    """

    def __init__(self, ladders: Mapping[str, Ladder], extra_bp: float, rules: RepoRules) -> None:
        self._ladders, self._rules = ladders, rules
        levels = sorted(_levels(ladders), key=lambda level: level[:3])
        self._trades = sum(level.sums.trades for level in levels)
        recorded = self._trades == sum(
            each.general.trades + sum(s.trades for s in each.specials.values()) for each in ladders.values()
        )
        self._found: list[Level] | None = None
        self._gross: list[Level] = []
        if recorded and self._trades > _LEAST_OTHERS:
            by_country = {
                country: [each for each in levels if each.country == country] for country in ladders
            }
            usual_size = median(level.sums.volume / level.sums.trades for level in levels)
            self._found = [
                level
                for level in levels
                if level.sums.trades <= max(1, _OUTLIER_SHARE * self._trades)
                and (
                    level.sums.volume / level.sums.trades > rules.limits.outlier_size_ratio * usual_size
                    or all(
                        self._is_far(level, others, extra_bp)
                        for others in (levels, by_country[level.country])
                    )
                )
            ]
            self._gross = [
                level for level in self._found if self._is_far(level, levels, extra_bp + rules.limits.move_bp)
            ]

    def _is_far(self, level: Level, levels: Sequence[Level], extra_bp: float) -> bool:
        """Specials trade below general collateral, so the going rate is the others' upper quartile."""
        limits, others = self._rules.limits, [each for each in levels if each is not level]
        left = sum(each.sums.trades for each in others) * 3 // 4
        for going in others:
            if (left := left - going.sums.trades) < 0:
                distance_bp = (level.rate - going.rate) / _NANOS_PER_BP
                below = limits.special_outlier_bp if level.special else limits.outlier_bp
                return not -below - extra_bp <= distance_bp <= limits.outlier_bp + extra_bp
        return True

    def check(self, benchmark: str, countries: Sequence[str], rate: RepoRate) -> Check:
        """Fails if a few such trades move the benchmark materially, or any number that are grossly far."""
        if self._found is None:
            return Check(benchmark, "single_trade", None, {"trades": self._trades})
        own = [level for level in self._found if level.country in countries]
        if sum(level.sums.trades for level in own) > max(_LEAST_OTHERS, _OUTLIER_SHARE * rate.trades):
            own = [level for level in own if level in self._gross]
        if not (count := sum(level.sums.trades for level in own)):
            return Check(benchmark, "single_trade", True, {"outliers": count})
        names = [level_name(level.country, level.special, level.rate) for level in own]
        rest = {country: without(names, country, self._ladders[country]) for country in countries}
        other = filtered_rate(benchmark_ladder(rest, countries), self._rules)
        figures: dict[str, Any] = {"outliers": count, "suspects": names}
        places = listed([f"{level.country} at {short_text(Fraction(level.rate, NANO))}%" for level in own], 3)
        trades = f"{count} trades that are" if count > 1 else "one trade that is"
        if other is None:
            return Check(
                benchmark,
                "single_trade",
                False,
                figures,
                f"{benchmark} has only {trades} far from the market",
            )
        effect = (rate.rate - other.rate) * 100
        figures |= {"effect_bp": rounded_text(effect, 1), "rate_without": str(other.value)}
        finding = f"{benchmark} is moved {figures['effect_bp']} bp by {trades} far from the rest ({places})"
        passed = abs(effect) <= self._rules.limits.material_bp
        return Check(
            benchmark, "single_trade", passed, figures, finding, f", and would be {other.value} without"
        )


def conflict_check(
    benchmark: str, countries: Sequence[str], conflicts: Sequence[tuple[str, str, str]]
) -> Check:
    names = [f"{venue} {quoted(trade_id)}" for country, venue, trade_id in conflicts if country in countries]
    finding = f"{listed(names, 3)} came in two versions with one `ts`, and no `received_at` to tell the later"
    return Check(benchmark, "conflicting_versions", not names, {"conflicts": names}, finding)
