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
from operator import itemgetter
from typing import Any, TypeVar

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
    """Adds sums to a row of a table. A row that is left with no trade is removed."""
    total = plus(table.get(key, _EMPTY), sums)
    if total.trades:
        table[key] = total
    else:
        table.pop(key, None)


def sums_of(trade: RepoTrade, sign: int = 1) -> Sums:
    volume = sign * round(trade.nominal * CENTS)
    return Sums(sign, volume, to_nanos(trade.rate) * volume)


def add_trade(ladder: Ladder, trade: RepoTrade, sign: int = 1) -> None:
    """Adds a trade to a ladder, or removes it if `sign` is -1. DBV counts as general collateral."""
    rate = to_nanos(trade.rate)
    sums = sums_of(trade, sign)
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
    return Ladder(general, ladder.specials, ladder.isins, kept)


def all_specials(ladder: Ladder) -> Sums:
    rungs = ladder.specials.values()
    return Sums(
        trades=sum(rung.trades for rung in rungs),
        volume=sum(rung.volume for rung in rungs),
        weighted=sum(rung.weighted for rung in rungs),
    )


def removed_shares(ladder: Ladder, rules: RepoRules) -> dict[int, Fraction]:
    """Applies the specials filter (§4), and gives the share of the specials that it removes at each rate.

    The filter works from the lowest rate up. Where the cut falls among trades at one rate, each loses the
    same share, so their order cannot matter.
    """
    by_count = rules.filter_by == "count"
    total = all_specials(ladder)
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
    filtered_trades = Fraction(0)
    volume = Fraction(total.volume)
    weighted = Fraction(total.weighted)
    cut_rate = None
    if shares:
        # Only the last rate can be cut in part. For speed, the others are summed as integers, not fractions.
        *lower_rates, last_rate = shares
        whole = reduce(plus, (ladder.specials[rate] for rate in lower_rates), _EMPTY)
        last = ladder.specials[last_rate]
        share = shares[last_rate]
        filtered_trades = whole.trades + share * last.trades
        volume -= whole.volume + share * last.volume
        weighted -= whole.weighted + share * last.weighted
        cut_rate = Fraction(last_rate, NANO)
    return RepoRate(
        rate=weighted / volume / NANO,
        index_volume=volume / CENTS,
        initial_volume=Fraction(total.volume, CENTS),
        trades=total.trades,
        filtered_trades=filtered_trades,
        cut_rate=cut_rate,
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
