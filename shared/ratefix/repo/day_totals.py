"""Adds up one partition's eligible trades for one benchmark day."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from datetime import date
from functools import reduce
from typing import NamedTuple

from msgspec import Struct

from ratefix.decimals import to_nanos
from ratefix.events.inputs import RepoTrade
from ratefix.events.journal import Ladder, Sums
from ratefix.repo.ladder import CENTS, add_at, plus
from ratefix.repo.trade_ids import Counted

# A day's summary has a line for each rate. Real days have a few hundred, and this many make about 3 MB.
MAX_RATES = 40_000
# For speed: the built-in `round` would look this method up on every call.
_round: Callable[[float], int] = float.__round__
_CENTS = float(CENTS)


class Kind(NamedTuple):
    """All but the rate that decides which sums a trade goes into."""

    country: str
    special: bool
    isin: str | None
    venue: str
    trade_date: date
    start: date

    @classmethod
    def of(cls, terms: RepoTrade, trade_date: date) -> "Kind":
        special = terms.collateral == "special"
        return cls(terms.country, special, terms.isin, terms.venue, trade_date, terms.start)


class _Pool(NamedTuple):
    """The trades that share one table of rates. `start` is None where settlement dates are not told apart."""

    country: str
    special: bool
    start: date | None


class _Rung(Struct, gc=False):
    trades: int = 0
    volume: int = 0


class KindSums(Struct):
    """The sums of one kind of trade, changed in place. `by_rate` is shared with the rest of its ladder."""

    day: "DayTotals"
    by_rate: dict[int, _Rung]
    trades: int = 0
    volume: int = 0
    weighted: int = 0

    def add(self, rate: float, nominal: float, sign: int) -> None:
        # This runs for every trade. For speed, it does the arithmetic of `ladder.sums_of` without its calls.
        nanos = _round(rate * 1e9)
        volume = sign * _round(nominal * _CENTS)
        rung = self.by_rate.get(nanos)
        if rung is None:
            rung = _Rung()
            self.by_rate[nanos] = rung
            self.day.rates += 1
        rung.trades += sign
        rung.volume += volume
        self.trades += sign
        self.volume += volume
        self.weighted += nanos * volume
        if not rung.trades:
            del self.by_rate[nanos]
            self.day.rates -= 1


class DayTotals:
    """`rates` counts the lines of all its ladders, and `unclear` the trades with versions in conflict.

    With `by_start`, its ladders also give the specials of each settlement date.
    """

    def __init__(self, by_start: bool = False) -> None:
        self._by_start = by_start
        self.rates = 0
        self.unclear: Counter[tuple[str, str, str]] = Counter()
        self._rungs: dict[_Pool, dict[int, _Rung]] = defaultdict(dict)
        self._kinds: dict[Kind, KindSums] = {}

    @property
    def ladders(self) -> dict[str, Ladder]:
        ladders: dict[str, Ladder] = {}
        for pool, rungs in self._rungs.items():
            ladder = ladders.setdefault(pool.country, Ladder())
            by_rate = _as_sums(rungs)
            if not pool.special:
                ladder.general = reduce(plus, by_rate.values(), Sums())
                ladder.generals = by_rate
            elif pool.start is None:
                ladder.specials = by_rate
            else:
                ladder.specials_by_start[pool.start] = by_rate
                for rate, rung in by_rate.items():
                    add_at(ladder.specials, rate, rung)
        for kind, sums in self._kinds.items():
            if kind.isin and sums.trades:
                add_at(ladders[kind.country].isins, kind.isin, Sums(sums.trades, sums.volume, sums.weighted))
        return ladders

    @property
    def by_venue(self) -> dict[tuple[str, date], Sums]:
        """Keyed by venue and trade date."""
        found: dict[tuple[str, date], Sums] = {}
        for kind, sums in self._kinds.items():
            add_at(found, (kind.venue, kind.trade_date), Sums(sums.trades, sums.volume, sums.weighted))
        return found

    def has_room_for(self, trade: Counted) -> bool:
        if self.rates < MAX_RATES:
            return True
        pool = self._pool_of(Kind.of(trade.terms, trade.trade_date))
        return to_nanos(trade.terms.rate) in self._rungs.get(pool, {})

    def add(self, trade: Counted, sign: int = 1) -> None:
        """A `sign` of -1 takes the trade out again."""
        terms = trade.terms
        self.sums_of(Kind.of(terms, trade.trade_date)).add(terms.rate, terms.nominal, sign)
        if trade.unclear:
            self.unclear[terms.country, terms.venue, str(terms.id)] += sign

    def sums_of(self, kind: Kind) -> KindSums:
        if kind not in self._kinds:
            self._kinds[kind] = KindSums(self, self._rungs[self._pool_of(kind)])
        return self._kinds[kind]

    def _pool_of(self, kind: Kind) -> _Pool:
        start = kind.start if kind.special and self._by_start else None
        return _Pool(kind.country, kind.special, start)


def _as_sums(rungs: Mapping[int, _Rung]) -> dict[int, Sums]:
    return {rate: Sums(rung.trades, rung.volume, rate * rung.volume) for rate, rung in rungs.items()}
