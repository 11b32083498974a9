"""Adds up one partition's eligible trades for one benchmark day."""

from collections import Counter
from datetime import date

from ratefix.decimals import to_nanos
from ratefix.events.journal import Ladder, Sums
from ratefix.repo.ladder import add_at, add_trade, sums_of
from ratefix.repo.trade_ids import Counted

# A day's summary has a line for each rate. Real days have a few hundred, and this many make about 3 MB.
MAX_RATES = 40_000


class DayTotals:
    """`by_venue` is keyed by venue and trade date.

    `unclear` counts the trades with versions in conflict.
    """

    def __init__(self) -> None:
        self.ladders: dict[str, Ladder] = {}
        self.by_venue: dict[tuple[str, date], Sums] = {}
        self.unclear: Counter[tuple[str, str, str]] = Counter()

    def has_room_for(self, trade: Counted) -> bool:
        if sum(len(each.specials) + len(each.generals) for each in self.ladders.values()) < MAX_RATES:
            return True
        ladder = self.ladders.get(trade.terms.country, Ladder())
        return to_nanos(trade.terms.rate) in (
            ladder.specials if trade.terms.collateral == "special" else ladder.generals
        )

    def add(self, trade: Counted, sign: int = 1) -> None:
        """A `sign` of -1 takes the trade out again."""
        terms = trade.terms
        if terms.country not in self.ladders:
            self.ladders[terms.country] = Ladder()
        add_trade(self.ladders[terms.country], terms, sign)
        add_at(self.by_venue, (terms.venue, trade.trade_date), sums_of(terms, sign))
        if trade.unclear:
            self.unclear[terms.country, terms.venue, str(terms.id)] += sign
