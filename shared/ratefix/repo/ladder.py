"""Sums repo trades by rate, and calculates a benchmark from the sums (RepoFunds §4 and §6).

A ladder holds the count and volume of special collateral trades at each rate, and one total for general
collateral. Trades can be added and removed in any order, and ladders can be added together, so each partition
keeps its own.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from math import floor
from operator import itemgetter
from typing import Any, TypeVar

from msgspec.structs import replace

from ratefix.conventions import RepoRules
from ratefix.decimals import NANO, ratio_text, rounded, rounded_text, short_text, to_nanos
from ratefix.events.inputs import RepoTrade
from ratefix.events.journal import Ladder, Sums
from ratefix.family.results import Check

PLACES = 3
# Volumes are summed in hundredths of the currency.
CENTS = 100
# Analytics list at most this many ISINs or rates, which bounds the records that carry them.
MAX_LISTED = 500

K = TypeVar("K")
_EMPTY = Sums()
_WHOLE = Fraction(1)


@dataclass(frozen=True, slots=True, repr=False)
class RepoRate:
    """A RepoFunds Rate, with its volume before the specials filter (initial) and after it (index).

    `rate` is in percent, unrounded. `cut_rate` is the highest rate from which the filter removed volume.
    `checks` are those that `api.repo_rate` ran on it.
    """

    rate: Fraction
    index_volume: Fraction
    initial_volume: Fraction
    trades: int
    filtered_trades: Fraction
    cut_rate: Fraction | None
    checks: tuple[Check, ...] = field(default=(), compare=False)

    @property
    def failed_checks(self) -> tuple[str, ...]:
        return tuple(check.name for check in self.checks if check.passed is False)

    @property
    def value(self) -> Decimal:
        return rounded(self.rate, PLACES)

    def __repr__(self) -> str:
        volumes = f"{whole_units(self.index_volume):,} of {whole_units(self.initial_volume):,}"
        failed = f"; failed {', '.join(self.failed_checks)}" if self.failed_checks else ""
        return f"<RepoRate {self.value}% from {self.trades:,} trades, with a volume of {volumes}{failed}>"


def plus(a: Sums, b: Sums) -> Sums:
    return Sums(a.trades + b.trades, a.volume + b.volume, a.weighted + b.weighted)


def add_at(table: dict[K, Sums], key: K, sums: Sums) -> None:
    """Adds sums to a row of a table. A row that is left with no trade is removed."""
    total = plus(table.get(key, _EMPTY), sums)
    if total.trades:
        table[key] = total
    else:
        table.pop(key, None)


def sums_of(trade: RepoTrade, sign: int = 1) -> Sums:
    volume = sign * round(trade.nominal * CENTS)
    return Sums(sign, volume, to_nanos(trade.rate) * volume)


def add_trade(ladder: Ladder, trade: RepoTrade, sign: int = 1, *, by_start: bool = False) -> None:
    """Adds a trade to a ladder, or removes it if `sign` is -1. DBV counts as general collateral.

    With `by_start`, a special is also added under its settlement date.
    """
    rate = to_nanos(trade.rate)
    sums = sums_of(trade, sign)
    if trade.collateral == "special":
        add_at(ladder.specials, rate, sums)
        if by_start:
            add_at(ladder.specials_by_start.setdefault(trade.start, {}), rate, sums)
    else:
        ladder.general = plus(ladder.general, sums)
        add_at(ladder.generals, rate, sums)
    if trade.isin:
        add_at(ladder.isins, trade.isin, sums)


def pooled(ladders: Iterable[Ladder]) -> Ladder:
    """Adds ladders together into a new one, with its rates and ISINs in order."""
    pool = Ladder()
    for ladder in ladders:
        pool.general = plus(pool.general, ladder.general)
        for rate, sums in ladder.specials.items():
            add_at(pool.specials, rate, sums)
        for rate, sums in ladder.generals.items():
            add_at(pool.generals, rate, sums)
        for isin, sums in ladder.isins.items():
            add_at(pool.isins, isin, sums)
        for start, specials in ladder.specials_by_start.items():
            for rate, sums in specials.items():
                add_at(pool.specials_by_start.setdefault(start, {}), rate, sums)
    return Ladder(
        pool.general,
        dict(sorted(pool.specials.items())),
        dict(sorted(pool.isins.items())),
        dict(sorted(pool.generals.items())),
        {start: dict(sorted(specials.items())) for start, specials in sorted(pool.specials_by_start.items())},
    )


def bounded(ladder: Ladder) -> Ladder:
    """A sorted copy to be sent, with only the ISINs that have most volume. No rate depends on the ISINs."""
    return pooled([replace(ladder, isins=dict(_largest(ladder.isins)))])


def _largest(table: dict[K, Sums]) -> list[tuple[K, Sums]]:
    """The `MAX_LISTED` rows with most volume, in the order of their keys."""
    rows = sorted(table.items(), key=itemgetter(0))
    if len(rows) > MAX_LISTED:
        by_volume = sorted(rows, key=lambda row: -row[1].volume)
        rows = sorted(by_volume[:MAX_LISTED], key=itemgetter(0))
    return rows


def without_general(ladder: Ladder, rates: Collection[int]) -> Ladder:
    """The ladder, less its general collateral at these rates."""
    general = ladder.general
    kept = dict(ladder.generals)
    for rate in rates:
        if rate in kept:
            gone = kept.pop(rate)
            general = plus(general, Sums(-gone.trades, -gone.volume, -gone.weighted))
    return replace(ladder, general=general, generals=kept)


def all_specials(ladder: Ladder) -> Sums:
    return _total(ladder.specials.values())


def _total(rungs: Collection[Sums]) -> Sums:
    return Sums(
        trades=sum(rung.trades for rung in rungs),
        volume=sum(rung.volume for rung in rungs),
        weighted=sum(rung.weighted for rung in rungs),
    )


def _populations(ladder: Ladder, rules: RepoRules) -> list[dict[int, Sums]]:
    """The sets of specials that are filtered apart: one for each settlement date, or else one for all."""
    by_start = list(ladder.specials_by_start.values())
    split_trades = sum(_total(specials.values()).trades for specials in by_start)
    # An older summary does not give the dates, and its specials can only be pooled.
    if rules.pool_settlement_dates or split_trades != all_specials(ladder).trades:
        return [ladder.specials]
    return by_start


def removed_shares(ladder: Ladder, rules: RepoRules) -> dict[int, Fraction]:
    """The share of the specials' volume that the filter removes at each rate."""
    populations = _populations(ladder, rules)
    if len(populations) == 1:
        return _filter(ladder.specials, rules)
    shares: dict[int, Fraction] = {}
    for specials in populations:
        for rate, share in _filter(specials, rules).items():
            if volume := ladder.specials[rate].volume:
                shares[rate] = shares.get(rate, 0) + share * specials[rate].volume / volume
    return shares


def _filter(specials: Mapping[int, Sums], rules: RepoRules) -> dict[int, Fraction]:
    """Applies the specials filter (§4) to one population, and gives the share that it removes at each rate.

    The filter works from the lowest rate up. Where the cut falls among trades at one rate, each loses the
    same share, so their order cannot matter.
    """
    by_count = rules.filter_by == "count"
    total = _total(specials.values())
    share = Fraction(rules.filtered_share)
    left: Fraction | int = floor(share * total.trades) if by_count else share * total.volume
    shares = {}
    for rate, sums in sorted(specials.items()):
        if left <= 0:
            break
        size = sums.trades if by_count else sums.volume
        shares[rate] = _WHOLE if left >= size else Fraction(left, size)
        left -= size
    return shares


def filtered_rate(ladder: Ladder, rules: RepoRules) -> RepoRate | None:
    """The volume-weighted average rate of general collateral and the specials that pass the filter (§6).

    Returns None if the ladder has no trade.
    """
    total = plus(ladder.general, all_specials(ladder))
    if total.volume <= 0:
        return None
    filtered_trades = Fraction(0)
    volume = Fraction(total.volume)
    weighted = Fraction(total.weighted)
    cut_rates = []
    for specials in _populations(ladder, rules):
        shares = _filter(specials, rules)
        if not shares:
            continue
        # Only the last rate can be cut in part. For speed, the others are summed as integers, not fractions.
        *lower_rates, last_rate = shares
        whole = _total([specials[rate] for rate in lower_rates])
        last = specials[last_rate]
        share = shares[last_rate]
        filtered_trades += whole.trades + share * last.trades
        volume -= whole.volume + share * last.volume
        weighted -= whole.weighted + share * last.weighted
        cut_rates.append(Fraction(last_rate, NANO))
    return RepoRate(
        rate=weighted / volume / NANO,
        index_volume=volume / CENTS,
        initial_volume=Fraction(total.volume, CENTS),
        trades=total.trades,
        filtered_trades=filtered_trades,
        cut_rate=max(cut_rates, default=None),
    )


def whole_units(volume: Fraction) -> int:
    return int(rounded_text(volume, 0))


def _average(sums: Sums) -> dict[str, Any]:
    rate = ratio_text(sums.weighted, sums.volume * NANO, PLACES) if sums.volume > 0 else None
    return {"rate": rate, "trades": sums.trades, "volume": (sums.volume + CENTS // 2) // CENTS}


def analytics(ladder: Ladder, rules: RepoRules) -> dict[str, Any]:
    """The unfiltered averages of §2, which are not benchmarks, and the filter's effect at each rate."""
    shares = removed_shares(ladder, rules)
    return {
        "is_benchmark": False,
        "general": _average(ladder.general),
        "special": _average(all_specials(ladder)),
        "isins": {isin: _average(sums) for isin, sums in _largest(ladder.isins)},
        "specials": [
            _average(sums)
            | {"rate": short_text(Fraction(rate, NANO)), "removed": short_text(shares.get(rate, 0))}
            for rate, sums in _largest(ladder.specials)
        ],
    }
