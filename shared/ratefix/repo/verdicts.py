"""Remembers what the rules say of a repo trade, for the many others that have the same terms."""

from dataclasses import dataclass
from datetime import date
from itertools import product
from string import ascii_uppercase
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct

from ratefix.calendars import ONE_DAY
from ratefix.events.inputs import Name, Nominal, RepoTrade, Stamp
from ratefix.machine.base import USED, ineligible
from ratefix.repo.booking import RATE_LIMITS
from ratefix.repo.day_totals import Kind, KindSums
from ratefix.repo.eligibility import SOVEREIGN_SECURITIES, Eligibility, Session
from ratefix.repo.id_table import IdTable, LoneTrade, SharedTerms, TradeDate, shared_terms
from ratefix.repo.markets import MARKETS, VENUES
from ratefix.timestamps import midnight

_LOWEST, _HIGHEST = RATE_LIMITS

# The decoder gives one shared string for each value of a Literal, which then costs nothing to make, hash or
# compare. A trade with any other value takes the plain path.
if TYPE_CHECKING:
    Venue = str
    Country = str
    Currency = str
    Security = str
else:
    Venue = Literal[tuple(VENUES)]
    Country = Literal[tuple(map("".join, product(ascii_uppercase, repeat=2)))]
    Currency = Literal[(*MARKETS, "USD", "CHF")]
    Security = Literal[SOVEREIGN_SECURITIES]


class SentTrade(Struct, gc=False, kw_only=True):
    """A `RepoTrade` of which only the fields that differ from trade to trade have been checked.

    The others come first, and are only compared with those of a trade that was read in full.
    """

    venue: Venue
    country: Country
    currency: Currency
    collateral: Literal["general", "special", "dbv"]
    start: str
    end: str
    cleared: bool
    fixed_rate: bool
    on_book: bool
    isin: str | None = None
    security: Security | None = None

    type: Literal["repo"]
    ts: Stamp
    id: Name | int
    rate: Annotated[float, Meta(ge=_LOWEST, le=_HIGHEST)]
    nominal: Nominal
    received_at: Stamp | None = None


# Cuts a `SentTrade`, as a tuple, to its terms, which are the key of its `CachedVerdict`.
TERMS_FIELDS = slice(SentTrade.__struct_fields__.index("type"))


@dataclass(slots=True)
class CachedVerdict:
    """What the rules say of any new trade that has these `terms` and is made from `since` up to `until`.

    `day` is the benchmark day that such a trade is for, even if its `outcome` is that it is ineligible.
    `known` is the venue's table of ids, and `made` holds the rows of the venue's trade date.
    """

    terms: SharedTerms
    since: int
    until: int
    outcome: str
    session: Session
    day: date | None
    kind: Kind
    known: dict[str, LoneTrade | None]
    made: TradeDate
    # These are filled in as trades are taken: the number of their terms, their day's key and sums, and the
    # half hour in which the venue's presence was last noted.
    terms_number: int = 0
    day_key: str = ""
    sums: KindSums | None = None
    noted_from: int = 0
    noted_until: int = 0

    @classmethod
    def of(cls, trade: RepoTrade, stamp: int, rules: Eligibility, ids: IdTable) -> "CachedVerdict":
        session = rules.session(trade.venue, stamp)
        verdict = rules.judge(trade, stamp)
        ends = midnight(session.trade_date + ONE_DAY, session.market.zone)
        # The verdict can change only at these instants.
        edges = (session.begins, session.opens, session.closes, session.overnight_deadline, ends)
        return cls(
            terms=shared_terms(trade),
            since=max(edge for edge in edges if edge <= stamp),
            until=min(edge for edge in edges if edge > stamp),
            outcome=ineligible(verdict) if isinstance(verdict, str) else USED,
            session=session,
            day=session.benchmark_day(trade),
            kind=Kind.of(trade, session.trade_date),
            known=ids.known[trade.venue],
            made=ids.trade_date(trade.venue, session.trade_date),
        )
