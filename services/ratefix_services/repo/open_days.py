"""Keeps one partition's benchmark days, from their first record until they are past correction."""

from collections import defaultdict
from datetime import date

from msgspec import field
from msgspec.structs import replace

from ratefix.calendars import ONE_DAY
from ratefix.events.journal import HALF_HOUR, RepoSummary, Sums, VenueDay
from ratefix.events.keys import key_text
from ratefix.machine.store import State, Store
from ratefix.machine.upstream import PartitionTime
from ratefix.repo.day_totals import DayTotals
from ratefix.repo.eligibility import Eligibility, Session
from ratefix.repo.ladder import bounded
from ratefix.repo.markets import MARKETS, VENUES
from ratefix.rulebook import Rulebook
from ratefix.timestamps import local_day

_MOST_CONFLICTS = 20


def day_key(venue: str, day: date | None) -> str:
    """Names a benchmark day of the venue's market."""
    return key_text((VENUES[venue].currency, day))


class DayState(State):
    """One market's benchmark day. `stale` is true if the journal lacks the day's latest summary."""

    currency: str
    day: date
    closes: int
    expires: int
    venues: list[str] = field(default_factory=list)
    stale: bool = True
    venue_days: list[VenueDay] | None = None

    def venue_day(self, venue: str, trade_date: date) -> VenueDay:
        """The record of one venue on one trade date, added if there is none yet."""
        assert self.venue_days is not None
        for seen in self.venue_days:
            if seen.venue == venue and seen.trade_date == trade_date:
                return seen
        self.venue_days.append(VenueDay(venue, trade_date))
        return self.venue_days[-1]


class OpenDays:
    """The days that can still be corrected. Each public table is keyed by `day_key`; `states` is saved.

    `unreported` has the countries whose totals have changed since the last running figures were sent.
    """

    def __init__(self, store: Store, rulebook: Rulebook, rules: Eligibility, time: PartitionTime) -> None:
        self._rulebook = rulebook
        self._rules = rules
        self._time = time
        self.states = store.cell("days", dict[str, DayState])
        self.totals = {key: self._new_totals(state) for key, state in self.states.items()}
        self.unreported: dict[str, set[str]] = defaultdict(set)
        # What `note_presence` has been told today, as nearly every record tells it the same again.
        self.noted: set[tuple[str, int, bool, date | None]] = set()
        # By currency, the first day that may be opened. The trades of an earlier one may have been dropped,
        # under a shorter `correction_days` than today's.
        self._first_days = store.table("first_days", date)
        if any("late_repo_records" in edition.rules.corrections for edition in rulebook.editions):
            self._take_over()

    def _take_over(self) -> None:
        """Lets the days that have not yet closed follow today's conventions, and keeps old days shut."""
        now = self._time.now
        for currency, market in MARKETS.items():
            states = [state for state in self.states.values() if state.currency == currency]
            for state in states:
                if state.closes > now:
                    state.expires = self._rules.expiry(market, state.day)
            if currency not in self._first_days:
                today = local_day(now, market.zone)
                self._first_days[currency] = min([today, *(state.day for state in states)])

    def is_past_correction(self, venue: str, day: date) -> bool:
        if day_key(venue, day) in self.states:
            return False
        market = VENUES[venue]
        is_forgotten = day < self._first_days.get(market.currency, date.min)
        return is_forgotten or self._rules.expiry(market, day) <= self._time.now

    def open(self, venue: str, day: date) -> DayState | None:
        """The state of a benchmark day, created if need be. Returns None if the day is past correction."""
        key = day_key(venue, day)
        if key in self.states:
            return self.states[key]
        if self.is_past_correction(venue, day):
            return None
        market = VENUES[venue]
        expires = self._rules.expiry(market, day)
        state = DayState(market.currency, day, self._rules.close(market, day), expires)
        if self._rulebook.corrects("three_trade_dates", day):
            state.venue_days = []
        self.states[key] = state
        self.totals[key] = self._new_totals(state)
        return state

    def _new_totals(self, state: DayState) -> DayTotals:
        return DayTotals(MARKETS[state.currency].filters_dates_apart(self._rulebook.on(state.day).repo))

    def forget(self, key: str) -> None:
        state = self.states.pop(key)
        if state.day >= self._first_days.get(state.currency, date.max):
            self._first_days[state.currency] = state.day + ONE_DAY
        del self.totals[key]
        self.unreported.pop(key, None)

    def note_presence(
        self, venue: str, session: Session, stamp: int, own_day: date | None, *, is_heartbeat: bool
    ) -> None:
        """Tells each benchmark day that this trade date feeds that the venue was there at this time.

        `own_day` is the benchmark day that the record itself is for.
        """
        presence = (venue, stamp // HALF_HOUR, is_heartbeat, own_day)
        if presence in self.noted:
            return
        self.noted.add(presence)
        if own_day:
            self._add_venue(venue, own_day)
        fed_days = list(session.terms)
        if session.market.by_trade_date:
            fed_days = fed_days[:1]
        # A mask has one bit for each half hour of the trade date.
        bit = 1 << ((stamp - session.begins) // HALF_HOUR)
        for day in fed_days:
            if not self._rulebook.corrects("three_trade_dates", day):
                continue
            state = self.open(venue, day)
            if state is None or state.venue_days is None or stamp >= state.closes:
                continue
            seen = state.venue_day(venue, session.trade_date)
            masks_before = (seen.heartbeats, seen.trades, seen.own_trades)
            if is_heartbeat:
                seen.heartbeats |= bit
            else:
                seen.trades |= bit
                if day == own_day:
                    seen.own_trades |= bit
            if (seen.heartbeats, seen.trades, seen.own_trades) != masks_before:
                state.stale = True

    def _add_venue(self, venue: str, day: date) -> None:
        state = self.open(venue, day)
        if state and venue not in state.venues:
            state.venues = sorted([*state.venues, venue])
            state.stale = True

    def summary(self, key: str) -> RepoSummary:
        """The day's entry for the journal."""
        state = self.states[key]
        totals = self.totals[key]
        ladders = {country: bounded(ladder) for country, ladder in sorted(totals.ladders.items())}
        summary = RepoSummary(currency=state.currency, day=state.day, venues=state.venues, ladders=ladders)
        if state.venue_days is not None:
            eligible = totals.by_venue
            heard = {(seen.venue, seen.trade_date) for seen in state.venue_days}
            summary.venue_days = []
            for venue, trade_date in sorted(heard.union(eligible)):
                sums = eligible.get((venue, trade_date), Sums())
                summary.venue_days.append(replace(state.venue_day(venue, trade_date), eligible=sums))
        conflicts = [conflict for conflict, count in totals.unclear.items() if count > 0]
        summary.conflicts = sorted(conflicts)[:_MOST_CONFLICTS]
        return summary
