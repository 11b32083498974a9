"""Adds up one partition's eligible trades for one benchmark day."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple, TypeVar

from msgspec import Struct

from ratefix.decimals import to_nanos
from ratefix.events.inputs import RepoTrade
from ratefix.events.journal import Ladder, Sums
from ratefix.repo.ladder import CENTS
from ratefix.repo.trade_ids import Counted

# A day's summary has a line for each rate. Real days have a few hundred, and this many make about 3 MB.
MAX_RATES = 40_000

K = TypeVar("K")


class Kind(NamedTuple):
    """All but the rate that decides which sums a trade goes into."""

    country: str
    special: bool
    isin: str | None
    venue: str
    trade_date: date

    @classmethod
    def of(cls, terms: RepoTrade, trade_date: date) -> "Kind":
        return cls(terms.country, terms.collateral == "special", terms.isin, terms.venue, trade_date)


class _Running(Struct, gc=False):
    """`Sums` that are changed in place."""

    trades: int = 0
    volume: int = 0
    weighted: int = 0


class _Country:
    def __init__(self) -> None:
        self.specials: dict[int, _Running] = {}
        self.generals: dict[int, _Running] = {}
        self.isins: dict[str, _Running] = defaultdict(_Running)


class DayTotals:
    """`rates` counts the lines of all its ladders, and `unclear` the trades with versions in conflict."""

    def __init__(self) -> None:
        self.rates = 0
        self.unclear: Counter[tuple[str, str, str]] = Counter()
        self._countries: dict[str, _Country] = defaultdict(_Country)
        self._venues: dict[tuple[str, date], _Running] = defaultdict(_Running)
        # For each kind, the sums by rate, those of its ISIN, and those of its venue.
        self._sums: dict[Kind, tuple[dict[int, _Running], _Running, _Running]] = {}

    @property
    def ladders(self) -> dict[str, Ladder]:
        return {
            name: Ladder(
                _total(each.generals.values()),
                _fixed(each.specials),
                _fixed(each.isins),
                _fixed(each.generals),
            )
            for name, each in self._countries.items()
        }

    @property
    def by_venue(self) -> dict[tuple[str, date], Sums]:
        """Keyed by venue and trade date."""
        return _fixed(self._venues)

    def has_room_for(self, trade: Counted) -> bool:
        if self.rates < MAX_RATES:
            return True
        country = self._countries.get(trade.terms.country) or _Country()
        return to_nanos(trade.terms.rate) in (
            country.specials if trade.terms.collateral == "special" else country.generals
        )

    def add(self, trade: Counted, sign: int = 1) -> None:
        """A `sign` of -1 takes the trade out again."""
        terms = trade.terms
        self.count(Kind.of(terms, trade.trade_date), terms.rate, terms.nominal, sign)
        if trade.unclear:
            self.unclear[terms.country, terms.venue, str(terms.id)] += sign

    def count(self, kind: Kind, rate: float, nominal: float, sign: int) -> None:
        by_rate, of_isin, of_venue = self._sums.get(kind) or self._open(kind)
        nanos, volume = to_nanos(rate), sign * round(nominal * CENTS)
        if (of_rate := by_rate.get(nanos)) is None:
            of_rate = by_rate[nanos] = _Running()
            self.rates += 1
        weighted = nanos * volume
        for sums in (of_rate, of_isin, of_venue):
            sums.trades += sign
            sums.volume += volume
            sums.weighted += weighted
        if not of_rate.trades:
            del by_rate[nanos]
            self.rates -= 1

    def _open(self, kind: Kind) -> tuple[dict[int, _Running], _Running, _Running]:
        country = self._countries[kind.country]
        self._sums[kind] = (
            country.specials if kind.special else country.generals,
            country.isins[kind.isin] if kind.isin else _Running(),
            self._venues[kind.venue, kind.trade_date],
        )
        return self._sums[kind]


def _fixed(table: Mapping[K, _Running]) -> dict[K, Sums]:
    return {key: Sums(each.trades, each.volume, each.weighted) for key, each in table.items() if each.trades}


def _total(parts: Iterable[_Running]) -> Sums:
    return Sums(*map(sum, zip(*((each.trades, each.volume, each.weighted) for each in parts), strict=True)))
