"""Works out which trades stand behind a venue's id, whatever the order in which its records arrive.

A venue may use an id again. The versions of one trade date are one trade. A version of a later date amends
that trade only if it has the same start date and collateral, and is otherwise a new one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple
from zlib import crc32

from msgspec.structs import replace

from ratefix.events.codec import encode
from ratefix.events.inputs import RepoTrade
from ratefix.machine.store import State
from ratefix.repo.booking import Booking
from ratefix.repo.eligibility import Eligibility
from ratefix.timestamps import parse_instant

# How many replaced versions with one stamp are remembered, so that a resent one does not come back.
_REMEMBERED = 20


class Arrival(NamedTuple):
    """When a record came, by its partition's time.

    Under a clock, the order of records is that of arrival too.
    """

    at: int = 0
    live: bool = False


class DayVersions(State, array_like=True, omit_defaults=True):
    """An id's versions of one trade date. `latest` gives the terms, and the first of `stamps` the time.

    The other fields are about versions that share the latest stamp. `arrived` and `received` are when
    `latest` came by our time and by its own `received_at`, and `replaced` has the checksums of those that
    lost to it. `unclear` says that nothing told whether one of them was the later.
    """

    stamps: tuple[int, ...]
    latest: RepoTrade
    arrived: int = 0
    received: int = 0
    replaced: tuple[int, ...] = ()
    unclear: bool = False

    def with_version(self, new: "DayVersions", live: bool, by_arrival: bool) -> "DayVersions":
        (stamp,) = new.stamps
        if stamp != self.stamps[-1]:
            return replace(
                new if stamp > self.stamps[-1] else self, stamps=tuple(sorted({*self.stamps, stamp}))
            )
        ours, theirs = encode(self.latest), encode(new.latest)
        if ours == theirs:
            if new.received <= self.received:
                return self
            return replace(self, arrived=max(self.arrived, new.arrived), received=new.received, unclear=False)
        order = self._order(new, live, crc32(theirs) in self.replaced) if by_arrival else 0
        # With nothing else to go by, we keep the version that sorts first, so that arrival order cannot
        # matter.
        winner, loser = (new, ours) if order > 0 or (not order and theirs < ours) else (self, theirs)
        replaced = tuple(dict.fromkeys((*self.replaced, crc32(loser))))[-_REMEMBERED:]
        unclear = by_arrival and (not order or (order < 0 and self.unclear))
        return replace(winner, stamps=self.stamps, replaced=replaced, unclear=unclear)

    def _order(self, new: "DayVersions", live: bool, seen_before: bool) -> int:
        """1 if the new version is the later, -1 if it is the earlier, and 0 if there is no telling."""
        if new.received and self.received:
            difference = new.received - self.received
        elif seen_before and not new.received:
            difference = -1
        else:
            difference = new.arrived - self.arrived or new.received - self.received or live
        return (difference > 0) - (difference < 0)


@dataclass(slots=True)
class Trade:
    """One trade behind an id: its versions on each date, oldest first, and the stamps of its cancels."""

    days: list[DayVersions]
    cancels: list[int]

    @property
    def terms(self) -> RepoTrade:
        return self.days[-1].latest

    @property
    def made_at(self) -> int:
        return self.days[0].stamps[0]

    @property
    def last_stamp(self) -> int:
        return max((self.days[-1].stamps[-1], *self.cancels))


class Counted(NamedTuple):
    """An eligible trade that stands, with the benchmark day that it counts for."""

    terms: RepoTrade
    day: date
    trade_date: date
    unclear: bool


class IdHistory(State, array_like=True, omit_defaults=True):
    """Everything that has come under one venue and id. Its methods return a new history."""

    days: tuple[DayVersions, ...] = ()
    cancels: tuple[int, ...] = ()

    @classmethod
    def from_booking(cls, booking: Booking) -> "IdHistory":
        """Converts the state of the first release, in which an id was one trade and a cancel was final."""
        days = (DayVersions(tuple(booking.stamps), booking.latest),) if booking.latest else ()
        return cls(
            days, () if booking.cancelled_at is None else (max([booking.cancelled_at, *booking.stamps[:1]]),)
        )

    def with_version(self, trade: RepoTrade, stamp: int, arrival: Arrival, rules: Eligibility) -> "IdHistory":
        received = 0 if trade.received_at is None else parse_instant(trade.received_at)
        # The record is spelled one way, so that two copies compare equal.
        trade.ts, trade.id, trade.received_at = stamp, str(trade.id), None
        new = DayVersions((stamp,), trade, arrival.at, received)
        if not self.days:
            return IdHistory((new,), self.cancels)
        session, others = rules.session(trade.venue, stamp), list[DayVersions]()
        for position, held in enumerate(self.days):
            first, last = (rules.session(trade.venue, held.stamps[end]).trade_date for end in (0, -1))
            if session.trade_date in (first, last) and len(others) == position:
                new = held.with_version(new, arrival.live, session.id_rule != "same")
            else:
                others.append(held)
        return IdHistory(tuple(sorted([*others, new], key=lambda each: each.stamps[0])), self.cancels)

    @property
    def size(self) -> int:
        """How many versions and cancels it holds."""
        return len(self.cancels) + sum(len(day.stamps) for day in self.days)

    def with_cancel(self, stamp: int) -> "IdHistory":
        return IdHistory(self.days, tuple(sorted({*self.cancels, stamp})))

    def trades(self, rules: Eligibility) -> list[Trade]:
        """The trades behind the id, oldest first."""
        trades: list[Trade] = []
        for day in self.days:
            amended = next((each for each in reversed(trades) if _amends(day, each, rules)), None)
            if amended:
                amended.days.append(day)
            else:
                trades.append(Trade([day], []))
        for stamp in self.cancels if trades else ():
            if target := _cancelled_by(stamp, trades, rules):
                target.cancels.append(stamp)
        return trades

    def counted(self, rules: Eligibility) -> Iterator[Counted]:
        for trade in self.trades(rules):
            if not trade.cancels and isinstance(day := rules.judge(trade.terms, trade.made_at), date):
                trade_date = rules.session(trade.terms.venue, trade.made_at).trade_date
                yield Counted(trade.terms, day, trade_date, trade.days[-1].unclear)


def _amends(day: DayVersions, trade: Trade, rules: Eligibility) -> bool:
    new, old = day.latest, trade.terms
    rule = rules.session(new.venue, day.stamps[0]).id_rule
    same_terms = (new.start, new.collateral, new.country, new.isin) == (
        old.start,
        old.collateral,
        old.country,
        old.isin,
    )
    return rule == "same" or (rule == "terms" and same_terms)


def _cancelled_by(stamp: int, trades: list[Trade], rules: Eligibility) -> Trade | None:
    """A cancel takes the last trade made by its stamp, or else a later one of that date: clocks differ."""
    if earlier := [trade for trade in trades if trade.made_at <= stamp]:
        return earlier[-1]
    session, first = rules.session(trades[0].terms.venue, stamp), trades[0]
    same_date = rules.session(first.terms.venue, first.made_at).trade_date == session.trade_date
    return first if same_date or session.id_rule == "same" else None
