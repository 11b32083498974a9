"""Which trades count, and for which day (RepoFunds §3)."""

from dataclasses import dataclass
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

from ratefix.calendars import ONE_DAY
from ratefix.events.inputs import RepoTrade
from ratefix.repo.markets import MARKET_OF_COUNTRY, VENUES, RepoMarket, venues_of
from ratefix.rulebook import Rulebook
from ratefix.timestamps import MINUTE, instant_at, local_day, midnight

SOVEREIGN_SECURITIES = ("bill", "bond", "frn", "linker")
_MAX_SESSIONS = 1000
_IdRule = Literal["same", "terms", "new"]


@dataclass(frozen=True, slots=True)
class Session:
    """One venue's hours and eligible terms on one trade date.

    `terms` maps the start dates of overnight, tom-next and spot-next trades to their end dates. It is empty
    if the market is closed. `begins` is midnight on the trade date. `id_rule` says what an id of an earlier
    date means: always the `same` trade, the same one only if it has the same `terms`, or always a `new` one.
    """

    market: RepoMarket
    trade_date: date
    opens: int
    closes: int
    overnight_deadline: int
    terms: dict[date, date]
    begins: int = 0
    id_rule: _IdRule = "same"

    def benchmark_day(self, trade: RepoTrade) -> date | None:
        """The day whose rate the trade belongs to, or None if its start date is not one of `terms`."""
        if trade.start not in self.terms:
            return None
        return self.trade_date if self.market.by_trade_date else trade.start


class Eligibility:
    """Judges trades by the rules of their market, and gives each benchmark day's deadlines."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._sessions: dict[tuple[str, date], Session] = {}

    def session(self, venue: str, instant: int) -> Session:
        return self.session_on(venue, local_day(instant, VENUES[venue].zone))

    def close(self, market: RepoMarket, day: date) -> int:
        """When the benchmark day is summarised.

        That is when its last trade can have been made, but no later than `close_before_minutes` before its
        publication. A trade that comes after that is taken as a correction.
        """
        rules = self._rulebook.on(day).repo
        sessions = [self.session_on(venue, day) for venue in venues_of(market)]
        deadlines = [session.overnight_deadline for session in sessions]
        if market.by_trade_date:
            deadlines += [session.closes for session in sessions]
        last_trade = max(deadlines)
        if not rules.close_before_minutes:
            return last_trade
        publication = instant_at(day, rules.publication_time(market.currency), market.zone)
        return min(last_trade, publication - rules.close_before_minutes * MINUTE)

    def expiry(self, market: RepoMarket, day: date) -> int:
        """The instant from which the benchmark day can no longer be corrected."""
        last = market.calendar(self._rulebook).after(day, self._rulebook.on(day).repo.correction_days)
        return midnight(last + ONE_DAY, market.zone)

    def judge(self, trade: RepoTrade, executed: int) -> date | str:
        """Returns the day that the trade counts for, or else the name of the first rule that it fails."""
        if trade.venue not in VENUES:
            return "other_venue"
        session = self.session(trade.venue, executed)
        if reason := _failed_term(trade, session.market):
            return reason
        if not session.terms:
            return "market_closed"
        day = session.benchmark_day(trade)
        if day is None:
            return "other_start_date"
        if trade.end != session.terms[trade.start]:
            return "not_one_day"
        overnight = trade.start == session.trade_date
        if executed < session.opens or (executed >= session.closes and not overnight):
            return "outside_hours"
        if overnight and executed >= session.overnight_deadline:
            return "after_overnight_deadline"
        return day

    def session_on(self, venue: str, day: date) -> Session:
        if (venue, day) not in self._sessions:
            if len(self._sessions) >= _MAX_SESSIONS:
                self._sessions.clear()
            self._sessions[venue, day] = self._new_session(venue, day)
        return self._sessions[venue, day]

    def _new_session(self, venue: str, day: date) -> Session:
        market = VENUES[venue]
        hours = self._rulebook.on(day).repo.hours(venue)
        calendar = market.calendar(self._rulebook)
        starts = [calendar.after(day, lag) for lag in range(3)] if calendar.is_open(day) else []
        id_rule: _IdRule
        if hours.ids_restart_daily:
            id_rule = "new"
        elif self._rulebook.corrects("repo_ids", day):
            id_rule = "terms"
        else:
            id_rule = "same"
        return Session(
            market=market,
            trade_date=day,
            opens=instant_at(day, hours.opens, market.zone),
            closes=instant_at(day, hours.closes, market.zone),
            overnight_deadline=instant_at(day, hours.overnight_deadline, ZoneInfo(hours.deadline_zone)),
            terms={start: calendar.after(start) for start in starts},
            begins=midnight(day, market.zone),
            id_rule=id_rule,
        )


def _failed_term(trade: RepoTrade, market: RepoMarket) -> str | None:
    if trade.country not in market.countries:
        return "wrong_venue" if trade.country in MARKET_OF_COUNTRY else "other_country"
    if not trade.on_book:
        return "off_book"
    if not trade.cleared:
        return "not_cleared"
    if not trade.fixed_rate:
        return "floating_rate"
    if trade.collateral not in market.collateral:
        return "other_collateral"
    if trade.security is not None and trade.security not in SOVEREIGN_SECURITIES:
        return "not_sovereign"
    if trade.currency != market.currency:
        return "foreign_currency"
    return None
