"""Checks one RepoFunds Rate: its volume (§7.2), its daily move, and the trades that drive it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import inf
from statistics import median
from typing import Any, NamedTuple

from ratefix.calendars import Calendar
from ratefix.conventions import RepoLimits, RepoRules
from ratefix.decimals import NANO, rounded_text, short_text
from ratefix.errors import listed, quoted
from ratefix.events.journal import Ladder, Sums
from ratefix.family.results import Check
from ratefix.repo.exclusions import level_name, without
from ratefix.repo.ladder import RepoRate, all_specials, filtered_rate, whole_units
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
    lowest = usual * Fraction(rules.volume_lowest_ratio)
    highest = usual * Fraction(rules.volume_highest_ratio)
    figures |= {"median": whole_units(usual), "lowest": whole_units(lowest), "highest": whole_units(highest)}
    finding = f"the volume of {benchmark} is far {'below' if volume < lowest else 'above'} its recent median"
    return Check(benchmark, "volume", lowest <= volume <= highest, figures, finding)


def turn_room_bp(day: date, market: RepoMarket, calendar: Calendar, limits: RepoLimits) -> float:
    """How much more than usual rates may move and scatter, at the end of a month, a quarter or a year.

    Banks shrink their balance sheets for a reporting date, so rates leap on the night that spans it, and
    less on those beside it. A market that goes by trade date prices that night on any of the days before.
    """
    before = calendar.before(day, limits.turn_days - 1)
    after = calendar.after(day, limits.turn_days)
    if before.month == after.month:
        return 0
    if before.month == 12:
        turn_move_bp = limits.year_end_move_bp
    elif before.month in (3, 6, 9):
        turn_move_bp = limits.quarter_end_move_bp
    else:
        turn_move_bp = limits.month_end_move_bp
    room = max(turn_move_bp - limits.move_bp, 0)
    latest_end = after if market.by_trade_date else calendar.after(day)
    spans_the_turn = day.month != latest_end.month
    return room if spans_the_turn else room * _BESIDE_THE_TURN


def move_limit_bp(rate: RepoRate, room_bp: float, limits: RepoLimits) -> float:
    limit = limits.move_bp + room_bp
    if rate.trades < _THIN_TRADES:
        # In a thin market the mix of specials differs from day to day, and moves the rate by itself.
        limit += limits.thin_move_bp
    return limit


def move_check(
    benchmark: str,
    rate: RepoRate,
    last: tuple[date, Decimal] | None,
    room_bp: float,
    limits: RepoLimits,
) -> Check:
    """`last` is the earlier value that the move is measured from."""
    if last is None:
        return Check(benchmark, "move", None, {})
    last_day, last_value = last
    move = (rate.value - last_value) * 100
    limit = move_limit_bp(rate, room_bp, limits)
    figures = {"since": last_day, "move_bp": rounded_text(move, 1), "limit_bp": rounded_text(limit, 1)}
    finding = f"{benchmark} has moved by more than {limit:g} bp since {last_day}"
    return Check(benchmark, "move", abs(move) <= limit, figures, finding, f": by {figures['move_bp']} bp")


class Level(NamedTuple):
    """One country's trades of one kind at one rate, which is in billionths of a percent."""

    rate: int
    special: bool
    country: str
    sums: Sums


def _levels(ladders: Mapping[str, Ladder]) -> Iterator[Level]:
    for country, ladder in ladders.items():
        for rate, sums in ladder.generals.items():
            yield Level(rate, False, country, sums)
        for rate, sums in ladder.specials.items():
            yield Level(rate, True, country, sums)


def _mean_size(level: Level) -> float:
    return level.sums.volume / level.sums.trades


class Outliers:
    """Finds the trades of a market that are far from the others in rate, in size, or in both together.

    The limits on rates are wider by `extra_bp`, for a day on which rates are known to scatter.
    """

    def __init__(self, ladders: Mapping[str, Ladder], extra_bp: float, rules: RepoRules) -> None:
        self._ladders = ladders
        self._rules = rules
        levels = sorted(_levels(ladders), key=lambda level: (level.rate, level.special, level.country))
        self._trades = sum(level.sums.trades for level in levels)
        # The outliers, or None if there is no telling, and those of them that are grossly far in rate.
        self._found: list[Level] | None = None
        self._gross: list[Level] = []
        # An older summary has only a total for general collateral, so its levels lack some trades.
        total = sum(ladder.general.trades + all_specials(ladder).trades for ladder in ladders.values())
        if self._trades == total and self._trades > _LEAST_OTHERS:
            self._found = list(self._outliers_among(levels, extra_bp))
            gross_bp = extra_bp + rules.limits.move_bp
            self._gross = [level for level in self._found if self._distance(level, levels, gross_bp) > 1]

    def _outliers_among(self, levels: Sequence[Level], extra_bp: float) -> Iterator[Level]:
        """The levels of few trades that are huge, far from both their market and their country, or both.

        A trade moves an average by its size times its distance. That product is its pull, which is 1 for a
        trade of the usual size at the limit on rates.
        """
        limits = self._rules.limits
        by_country = defaultdict(list)
        for level in levels:
            by_country[level.country].append(level)
        most_trades = max(1, _OUTLIER_SHARE * self._trades)
        usual_size = median(map(_mean_size, levels))
        for level in levels:
            if level.sums.trades > most_trades:
                continue
            size = _mean_size(level)
            furthest = 1.0
            if limits.outlier_pull is not None and size > limits.outlier_pull * usual_size:
                furthest = limits.outlier_pull * usual_size / size
            if size > limits.outlier_size_ratio * usual_size or (
                self._distance(level, levels, extra_bp) > furthest
                and self._distance(level, by_country[level.country], extra_bp) > furthest
            ):
                yield level

    def _distance(self, level: Level, levels: Sequence[Level], extra_bp: float) -> float:
        """How far a level is from the going rate, as a multiple of the limit on that side.

        Specials trade below general collateral, so the going rate is the others' upper quartile.
        """
        limits = self._rules.limits
        others = [other for other in levels if other is not level]
        left = sum(other.sums.trades for other in others) * 3 // 4
        for going in others:
            left -= going.sums.trades
            if left >= 0:
                continue
            gap_bp = (level.rate - going.rate) / _NANOS_PER_BP
            if not gap_bp:
                return 0
            limit_bp = limits.special_outlier_bp if level.special and gap_bp < 0 else limits.outlier_bp
            limit_bp += extra_bp
            return abs(gap_bp) / limit_bp if limit_bp else inf
        return inf

    def check(self, benchmark: str, countries: Sequence[str], rate: RepoRate) -> Check:
        """Fails if a few such trades move the benchmark materially, or any number that are grossly far."""
        if self._found is None:
            return Check(benchmark, "single_trade", None, {"trades": self._trades})
        own = [level for level in self._found if level.country in countries]
        if sum(level.sums.trades for level in own) > max(_LEAST_OTHERS, _OUTLIER_SHARE * rate.trades):
            own = [level for level in own if level in self._gross]
        count = sum(level.sums.trades for level in own)
        if not count:
            return Check(benchmark, "single_trade", True, {"outliers": count})
        names = [level_name(level.country, level.special, level.rate) for level in own]
        rest = {country: without(names, country, self._ladders[country]) for country in countries}
        other = filtered_rate(benchmark_ladder(rest, countries), self._rules)
        figures: dict[str, Any] = {"outliers": count, "suspects": names}
        places = listed([f"{level.country} at {short_text(Fraction(level.rate, NANO))}%" for level in own], 3)
        trades = f"{count} trades that are" if count > 1 else "one trade that is"
        if other is None:
            finding = f"{benchmark} has only {trades} far from the market"
            return Check(benchmark, "single_trade", False, figures, finding)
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
