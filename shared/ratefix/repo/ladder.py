"""Sums repo trades by rate, and calculates a benchmark from the sums (RepoFunds §4 and §6).

A ladder holds the count and volume of special collateral trades at each rate, and one total for general
collateral. Trades can be added and removed in any order, and ladders can be added together, so each partition
keeps its own.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from math import floor
from typing import Any, TypeVar, cast

from ratefix.conventions import RepoRules
from ratefix.decimals import NANO, ratio_text, rounded, rounded_text, short_text, to_nanos
from ratefix.events.inputs import RepoTrade
from ratefix.events.journal import Ladder, Sums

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
    """

    rate: Fraction
    index_volume: Fraction
    initial_volume: Fraction
    trades: int
    filtered_trades: Fraction
    cut_rate: Fraction | None

    @property
    def value(self) -> Decimal:
        return rounded(self.rate, PLACES)

    def __repr__(self) -> str:
        volumes = f"{whole_units(self.index_volume):,} of {whole_units(self.initial_volume):,}"
        return f"<RepoRate {self.value}% from {self.trades:,} trades, with a volume of {volumes}>"


def plus(a: Sums, b: Sums) -> Sums:
    return Sums(a.trades + b.trades, a.volume + b.volume, a.weighted + b.weighted)


def add_at(table: dict[K, Sums], key: K, sums: Sums) -> None:
    table[key] = total = plus(table.get(key, _EMPTY), sums)
    if not total.trades:
        del table[key]


def sums_of(trade: RepoTrade, sign: int = 1) -> Sums:
    volume = sign * round(trade.nominal * CENTS)
    return Sums(sign, volume, to_nanos(trade.rate) * volume)


def add_trade(ladder: Ladder, trade: RepoTrade, sign: int = 1) -> None:
    """Adds a trade to a ladder, or removes it if `sign` is -1. DBV counts as general collateral."""
    rate, sums = to_nanos(trade.rate), sums_of(trade, sign)
    if trade.collateral == "special":
        add_at(ladder.specials, rate, sums)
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
    return Ladder(
        pool.general,
        dict(sorted(pool.specials.items())),
        dict(sorted(pool.isins.items())),
        dict(sorted(pool.generals.items())),
    )


def bounded(ladder: Ladder) -> Ladder:
    """A sorted copy to be sent, with only the ISINs that have most volume. No rate depends on the ISINs."""
    return pooled([Ladder(ladder.general, ladder.specials, dict(_largest(ladder.isins)), ladder.generals)])


def _largest(table: dict[K, Sums]) -> list[tuple[K, Sums]]:
    """The `MAX_LISTED` rows with most volume, in the order of their keys."""
    rows: list[Any] = sorted(table.items(), key=lambda row: cast(Any, row[0]))
    if len(rows) > MAX_LISTED:
        rows = sorted(sorted(rows, key=lambda row: -row[1].volume)[:MAX_LISTED], key=lambda row: row[0])
    return rows


def without_general(ladder: Ladder, rates: Collection[int]) -> Ladder:
    """The ladder, less its general collateral at these rates."""
    general, kept = ladder.general, dict(ladder.generals)
    for gone in (kept.pop(rate) for rate in rates if rate in kept):
        general = plus(general, Sums(-gone.trades, -gone.volume, -gone.weighted))
    return Ladder(general, ladder.specials, ladder.isins, kept)


def all_specials(ladder: Ladder) -> Sums:
    rungs = ladder.specials.values()
    return Sums(sum(s.trades for s in rungs), sum(s.volume for s in rungs), sum(s.weighted for s in rungs))


def removed_shares(ladder: Ladder, rules: RepoRules) -> dict[int, Fraction]:
    """Applies the specials filter (§4), and gives the share of the specials that it removes at each rate.

    The filter works from the lowest rate up. Where the cut falls among trades at one rate, each loses the
    same share, so their order cannot matter.
    """
    by_count, total = rules.filter_by == "count", all_specials(ladder)
    share = Fraction(rules.filtered_share)
    left: Fraction | int = floor(share * total.trades) if by_count else share * total.volume
    shares = {}
    for rate, sums in sorted(ladder.specials.items()):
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
    shares = removed_shares(ladder, rules)
    # Only the last rung can be cut in part, so the others are taken off in whole numbers.
    *whole, last = [ladder.specials[rate] for rate in shares] or [_EMPTY]
    removed, part = reduce(plus, whole, _EMPTY), shares[max(shares)] if shares else Fraction(0)
    trades = removed.trades + part * last.trades
    volume = total.volume - removed.volume - part * last.volume
    weighted = total.weighted - removed.weighted - part * last.weighted
    cut_rate = Fraction(max(shares), NANO) if shares else None
    initial_volume = Fraction(total.volume, CENTS)
    return RepoRate(weighted / volume / NANO, volume / CENTS, initial_volume, total.trades, trades, cut_rate)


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
