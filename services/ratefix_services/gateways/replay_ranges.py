"""Finds each family's first and last publication day in a replay's input."""

from collections import defaultdict
from contextlib import suppress
from datetime import date

from ratefix.catalog import SCHEDULE_OF, replay_days
from ratefix.errors import BadRecord
from ratefix.events.codec import Reader
from ratefix.events.inputs import Heartbeat, Rate, RepoTrade, Settlement, Span
from ratefix.repo import family as repo
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.markets import VENUES
from ratefix.rulebook import Rulebook
from ratefix.term_sofr import family as term_sofr
from ratefix.term_sofr.window import Window, window_on
from ratefix.timestamps import CHICAGO, checked_day, local_day

_read_supplied = Reader[Rate | Settlement](Rate | Settlement).read
_read_repo = Reader[RepoTrade | Heartbeat](RepoTrade | Heartbeat).read


class ReplayRanges:
    """Notes the days that have market data or rates. The catalog knows which families follow from those."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._market_days: dict[str, set[date]] = defaultdict(set)
        self._supplied_days: dict[str, set[date]] = defaultdict(set)
        self._eligibility = Eligibility(rulebook)
        self._last_heard: dict[str, date] = {}
        self._windows: dict[date, Window] = {}

    def add_tick(self, instant: int) -> None:
        """Notes a tick's day, if the tick is inside the sampling window.

        A file cut at midnight UTC begins on the evening before in Chicago, and that must not add a day.
        """
        day = local_day(instant, CHICAGO)
        if day not in self._windows:
            self._windows[day] = window_on(day, self._rulebook)
        if self._windows[day].start <= instant < self._windows[day].end:
            self._add_sampling_day(day)

    def add_supplied(self, raw: bytes) -> None:
        # A bad record is ignored here. The reference service will reject it.
        with suppress(BadRecord):
            record = _read_supplied(raw)
            if isinstance(record, Settlement):
                self._add_sampling_day(checked_day(record.date))
            else:
                self._add_rate(record.name, checked_day(record.date))

    def add_repo(self, raw: bytes, stamp: int) -> None:
        with suppress(BadRecord):
            record = _read_repo(raw)
            if isinstance(record, Heartbeat):
                session = self._eligibility.session(record.source, stamp)
                family = repo.SCHEDULES[session.market.currency].family
                if session.terms:
                    self._last_heard[family] = max(self._last_heard.get(family, date.min), session.trade_date)
            elif record.venue in VENUES:
                session = self._eligibility.session(record.venue, stamp)
                if day := session.benchmark_day(record):
                    self._market_days[repo.SCHEDULES[session.market.currency].family].add(day)

    def result(self) -> dict[str, Span]:
        # A venue's heartbeats can extend a range but not move its start, as the venue already sends them on
        # the trading days before its first benchmark day.
        for family, day in self._last_heard.items():
            if day > max(self._market_days[family], default=date.min):
                self._market_days[family].add(day)
        found = replay_days(self._market_days, self._supplied_days, self._rulebook)
        return {family: Span(min(days), max(days)) for family, days in sorted(found.items())}

    def _add_sampling_day(self, day: date) -> None:
        if self._rulebook.sifma.is_open(day):
            self._market_days[term_sofr.SCHEDULE.family].add(self._rulebook.sifma.after(day))

    def _add_rate(self, name: str, day: date) -> None:
        schedule = SCHEDULE_OF.get(name)
        if schedule.has_fixing_dated(day, self._rulebook) if schedule else self._rulebook.sofr.is_open(day):
            self._supplied_days[name].add(day)
