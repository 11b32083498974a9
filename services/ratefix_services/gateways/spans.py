"""Finds each family's first and last publication day in a replay's input."""

from contextlib import suppress
from datetime import date

from ratefix.errors import BadRecord
from ratefix.events.codec import Reader
from ratefix.events.inputs import Heartbeat, Rate, RepoTrade, Settlement, Span
from ratefix.fallbacks import advance, arrears
from ratefix.indices import averages, returns
from ratefix.instants import CHICAGO, checked_day, local_day
from ratefix.publication.history import SOFR
from ratefix.repo import family as repo
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.markets import VENUES
from ratefix.rulebook import Rulebook
from ratefix.term_sofr import family as term_sofr
from ratefix.term_sofr.rates import TENOR_MONTHS
from ratefix.term_sofr.window import Window, window_on

_read_supplied = Reader[Rate | Settlement](Rate | Settlement).read
_read_repo = Reader[RepoTrade | Heartbeat](RepoTrade | Heartbeat).read


class Spans:
    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._found: dict[str, Span] = {}
        self._eligibility = Eligibility(rulebook)
        self._last_heard: dict[str, date] = {}
        self._has_index_start = False
        self._windows: dict[date, Window] = {}

    def add_tick(self, instant: int) -> None:
        """Only a tick in the window counts: a file cut at midnight UTC begins on the evening before."""
        day = local_day(instant, CHICAGO)
        if day not in self._windows:
            self._windows[day] = window_on(day, self._rulebook)
        if self._windows[day].start <= instant < self._windows[day].end:
            self._add_sampling_day(day)

    def add_supplied(self, raw: bytes) -> None:
        # The reference service is the one to refuse a bad record.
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
                    self._include(repo.SCHEDULES[session.market.currency].family, day)

    def result(self) -> dict[str, Span]:
        # A venue is heard from on the days of trading before its first benchmark day, so that starts no span.
        for family, day in self._last_heard.items():
            if family not in self._found or day > self._found[family].last:
                self._include(family, day)
        if self._has_index_start and (indices := self._found.get(returns.SCHEDULE.family)):
            # The last rate makes one more level. Without a start there is none, and time need not run on.
            last_rate = self._found.get(advance.TERM_SCHEDULE.family, indices).last
            self._include(returns.SCHEDULE.family, self._rulebook.sifma.after(last_rate))
        return dict(sorted(self._found.items()))

    def _add_sampling_day(self, day: date) -> None:
        if self._rulebook.sifma.is_open(day):
            self._include(term_sofr.SCHEDULE.family, self._rulebook.sifma.after(day))
            self._add_rate("TERM-SOFR-1M", self._rulebook.sifma.after(day))

    def _add_rate(self, name: str, day: date) -> None:
        sifma, sofr = self._rulebook.sifma, self._rulebook.sofr
        if name == SOFR and sofr.is_open(day):
            for schedule in (averages.SCHEDULE, arrears.SCHEDULE, advance.AVERAGE_SCHEDULE):
                self._include(schedule.family, sofr.after(day))
            if day == averages.INDEX_BASE[0]:
                self._include(averages.SCHEDULE.family, day)
        elif name in averages.AVERAGE_DAYS and sofr.is_open(day):
            self._include(advance.AVERAGE_SCHEDULE.family, day)
        elif name in TENOR_MONTHS and sifma.is_open(day):
            self._include(advance.TERM_SCHEDULE.family, day)
            self._include(returns.SCHEDULE.family, day)
            self._has_index_start |= day == returns.BASE[0]
        elif name in returns.SCHEDULE.benchmarks:
            self._has_index_start = True

    def _include(self, family: str, day: date) -> None:
        span = self._found.get(family, Span(day, day))
        self._found[family] = Span(min(span.first, day), max(span.last, day))
