"""Works out which trades stand behind a venue's id, whatever the order in which its records arrive.

A venue may use an id again. The versions of one trade date are one trade. A version of a later date amends
that trade only if it has the same start date and collateral, and is otherwise a new one.
"""

from collections.abc import Collection, Iterator, Sequence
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
        """Adds one version.

        Two versions with one stamp may differ. If `by_arrival` is set, the one that came later stands.
        """
        (stamp,) = new.stamps
        if stamp != self.stamps[-1]:
            later = new if stamp > self.stamps[-1] else self
            return replace(later, stamps=tuple(sorted({*self.stamps, stamp})))
        ours = encode(self.latest)
        theirs = encode(new.latest)
        if ours == theirs:
            if new.received <= self.received:
                return self
            return replace(self, arrived=max(self.arrived, new.arrived), received=new.received, unclear=False)
        lead = self._lead_of(new, live, crc32(theirs) in self.replaced) if by_arrival else 0
        if lead > 0:
            new_stands = True
            unclear = False
        elif lead < 0:
            new_stands = False
            unclear = self.unclear
        else:
            # With nothing else to go by, we keep the version that sorts first, so that arrival order cannot
            # matter.
            new_stands = theirs < ours
            unclear = by_arrival
        winner = new if new_stands else self
        loser = crc32(ours if new_stands else theirs)
        replaced = self.replaced if loser in self.replaced else (*self.replaced, loser)
        return replace(winner, stamps=self.stamps, replaced=replaced[-_REMEMBERED:], unclear=unclear)

    def _lead_of(self, new: "DayVersions", live: bool, seen_before: bool) -> int:
        """Positive if the new version is the later, negative if it is the earlier, and 0 if nothing tells."""
        if new.received and self.received:
            return new.received - self.received
        if seen_before and not new.received:
            return -1
        if new.arrived != self.arrived:
            return new.arrived - self.arrived
        if new.received != self.received:
            return new.received - self.received
        return 1 if live else 0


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
        if booking.cancelled_at is None:
            return cls(days)
        # A cancel that is dated before its trade is moved up to the trade, so that it still takes it.
        cancelled_at = booking.cancelled_at
        if booking.stamps:
            cancelled_at = max(cancelled_at, booking.stamps[0])
        return cls(days, (cancelled_at,))

    def with_version(self, trade: RepoTrade, stamp: int, arrival: Arrival, rules: Eligibility) -> "IdHistory":
        received = 0 if trade.received_at is None else parse_instant(trade.received_at)
        # The record is spelled one way, so that two copies compare equal.
        trade.ts = stamp
        trade.id = str(trade.id)
        trade.received_at = None
        new = DayVersions((stamp,), trade, arrival.at, received)
        if not self.days:
            return IdHistory((new,), self.cancels)
        session = rules.session(trade.venue, stamp)
        days = list(self.days)
        for position, held in enumerate(self.days):
            first_date = rules.session(trade.venue, held.stamps[0]).trade_date
            last_date = rules.session(trade.venue, held.stamps[-1]).trade_date
            if session.trade_date in (first_date, last_date):
                new = held.with_version(new, arrival.live, session.id_rule != "same")
                del days[position]
                break
        days.append(new)
        days.sort(key=lambda day: day.stamps[0])
        return IdHistory(tuple(days), self.cancels)

    @property
    def size(self) -> int:
        """How many versions and cancels it holds."""
        return len(self.cancels) + sum(len(day.stamps) for day in self.days)

    def with_cancel(self, stamp: int) -> "IdHistory":
        return IdHistory(self.days, tuple(sorted({*self.cancels, stamp})))

    def without(self, trades: Sequence[Trade], cancels: Collection[int]) -> "IdHistory":
        """Leaves out some trades with their own cancels, and some other cancels."""
        days = [day for day in self.days if not any(day in trade.days for trade in trades)]
        kept = set(self.cancels).difference(cancels)
        for trade in trades:
            kept.difference_update(trade.cancels)
        return IdHistory(tuple(days), tuple(sorted(kept)))

    def trades(self, rules: Eligibility) -> list[Trade]:
        """The trades behind the id, oldest first."""
        if not self.days:
            return []
        trades: list[Trade] = []
        for day in self.days:
            amended = next((trade for trade in reversed(trades) if _amends(day, trade, rules)), None)
            if amended:
                amended.days.append(day)
            else:
                trades.append(Trade([day], []))
        for stamp in self.cancels:
            if target := _cancelled_by(stamp, trades, rules):
                target.cancels.append(stamp)
        return trades

    def counted(self, rules: Eligibility) -> Iterator[Counted]:
        for trade in self.trades(rules):
            if trade.cancels:
                continue
            verdict = rules.judge(trade.terms, trade.made_at)
            if isinstance(verdict, date):
                trade_date = rules.session(trade.terms.venue, trade.made_at).trade_date
                yield Counted(trade.terms, verdict, trade_date, trade.days[-1].unclear)


def _amends(day: DayVersions, trade: Trade, rules: Eligibility) -> bool:
    rule = rules.session(day.latest.venue, day.stamps[0]).id_rule
    if rule == "terms":
        return _start_and_collateral(day.latest) == _start_and_collateral(trade.terms)
    return rule == "same"


def _start_and_collateral(trade: RepoTrade) -> tuple[date, str, str, str | None]:
    return trade.start, trade.collateral, trade.country, trade.isin


def _cancelled_by(stamp: int, trades: list[Trade], rules: Eligibility) -> Trade | None:
    """A cancel takes the last trade made by its stamp, or else a later one of that date: clocks differ."""
    if earlier := [trade for trade in trades if trade.made_at <= stamp]:
        return earlier[-1]
    first = trades[0]
    session = rules.session(first.terms.venue, stamp)
    same_date = rules.session(first.terms.venue, first.made_at).trade_date == session.trade_date
    return first if same_date or session.id_rule == "same" else None
