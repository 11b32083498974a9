"""Finds the publication days that a replay's input covers, for each family."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, timedelta
from itertools import pairwise

from ratefix.catalog import SCHEDULES, families_for, is_derived, replay_days
from ratefix.errors import BadRecord
from ratefix.events.codec import Reader
from ratefix.events.commands import Authority
from ratefix.events.inputs import Gap, Heartbeat, Rate, RepoTrade, Settlement, Span
from ratefix.machine.base import USED
from ratefix.machine.store import Store
from ratefix.machine.upstream import PartitionContext
from ratefix.repo import family as repo
from ratefix.repo.booking import validate
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.markets import VENUES
from ratefix.rulebook import Rulebook
from ratefix.term_sofr import family as term_sofr
from ratefix.term_sofr.window import Window, window_on
from ratefix.timestamps import CHICAGO, local_day
from ratefix_services.futures.machine import FuturesMachine
from ratefix_services.reference.machine import ReferenceMachine

_read_supplied = Reader[Rate | Settlement](Rate | Settlement).read
_read_repo = Reader[RepoTrade | Heartbeat](RepoTrade | Heartbeat).read
_QUALITY_FIELD = re.compile(rb'"(uncertainty_bp|rests_on|warning)":')
_TERM_SOFR = term_sofr.SCHEDULE.family
# Longer than a lookback can bring a publication forward, and than a published day stays open to review.
_MARGIN = timedelta(days=45)
# A fixing in arrears is published this long after its date.
_LONGEST_TERM = timedelta(days=366)


def needed_for(family: str, span: Span, first: date, last: date) -> Span | None:
    """The part of a family's span that its fixings of some dates need, or None if they need none of it."""
    if not is_derived(family):
        return span
    after = _MARGIN
    if SCHEDULES[family].dated_by:
        after += _LONGEST_TERM
    # The dates are cut to the span before they are widened, as `date.min` and `date.max` would overflow.
    first = max(span.first + _MARGIN, first) - _MARGIN
    last = min(span.last - after, last) + after
    gaps = [gap for gap in span.gaps if gap.last >= first and gap.first <= last]
    return Span(first, last, gaps) if first <= last else None


class ReplayRanges:
    """Notes the days that have market data or rates. The catalog knows which families follow from those.

    A record that its service will reject adds no day. To know which those are, it asks a machine of its own.
    """

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._futures = FuturesMachine(Store(), rulebook, PartitionContext(), secret="")
        self._reference = ReferenceMachine(Store(), rulebook, PartitionContext(), Authority())
        self._eligibility = Eligibility(rulebook)
        self._windows: dict[date, Window] = {}
        # By family, the days with a record that is used, with one that is only ineligible, and with a
        # heartbeat.
        self._used: dict[str, set[date]] = defaultdict(set)
        self._ineligible: dict[str, set[date]] = defaultdict(set)
        self._heard: dict[str, set[date]] = defaultdict(set)
        # How many supplied values say that they are doubtful, as an export of ours can.
        self.doubtful_supplied = 0
        self.supplied_days: dict[str, set[date]] = defaultdict(set)

    def add_tick(self, instant: int, records: Iterable[bytes] | None = None) -> None:
        """Notes the day of some ticks of one minute, if that is inside the sampling window.

        A file cut at midnight UTC begins on the evening before in Chicago, and that must not add a day.
        Without the `records`, they are taken to be good.
        """
        day = local_day(instant, CHICAGO)
        sifma = self._rulebook.sifma
        if day not in self._windows:
            self._windows[day] = window_on(day, self._rulebook)
        if not (sifma.is_open(day) and self._windows[day].start <= instant < self._windows[day].end):
            return
        publication_day = sifma.after(day)
        if records is None:
            self._used[_TERM_SOFR].add(publication_day)
            return
        for raw in records:
            if publication_day in self._used[_TERM_SOFR]:
                return
            with suppress(BadRecord):
                self._note(_TERM_SOFR, publication_day, self._futures.handle(raw) == USED)

    def add_supplied(self, raw: bytes) -> None:
        with suppress(BadRecord):
            record = _read_supplied(raw)
            used = self._reference.handle(raw) == USED
            self._reference.outbox.clear()
            if isinstance(record, Rate):
                # The name is listed even if none of its values is used.
                days = self.supplied_days[record.name]
                if used:
                    days.add(record.date)
                    if _QUALITY_FIELD.search(raw):
                        self.doubtful_supplied += 1
            elif self._rulebook.sifma.is_open(record.date):
                self._note(_TERM_SOFR, self._rulebook.sifma.after(record.date), used)

    def add_repo(self, raw: bytes, stamp: int) -> bool:
        """Returns True once no trade with this one's venue, trade date and start can add a day."""
        with suppress(BadRecord):
            record = _read_repo(raw)
            venue = record.source if isinstance(record, Heartbeat) else record.venue
            if venue not in VENUES:
                return True
            session = self._eligibility.session(venue, stamp)
            family = repo.SCHEDULES[session.market.currency].family
            if isinstance(record, Heartbeat):
                if session.terms:
                    self._heard[family].add(session.trade_date)
                return False
            day = session.benchmark_day(record)
            if day is None or day in self._used[family]:
                return True
            validate(record)
            self._note(family, day, self._eligibility.judge(record, stamp) == day)
        return False

    def _note(self, family: str, day: date, used: bool) -> None:
        if used:
            self._used[family].add(day)
        else:
            self._ineligible[family].add(day)

    def result(self) -> dict[str, Span]:
        market_days = {family: self._market_days(family) for family in SCHEDULES}
        spans: dict[str, Span] = {}
        for family, days in replay_days(market_days, self.supplied_days, self._rulebook).items():
            # One lack of input is one notice, although the families that are made from this one lack it too.
            sources = families_for(SCHEDULES[family].benchmarks)
            source_gaps = [gap for name in spans if name in sources for gap in spans[name].gaps]
            gaps = []
            for first, last in self._gaps(family, days):
                is_told = any(gap.first <= last and first <= gap.last for gap in source_gaps)
                gaps.append(Gap(first, last, not is_told))
            spans[family] = Span(min(days), max(days), gaps)
        return dict(sorted(spans.items()))

    def _market_days(self, family: str) -> set[date]:
        """The days that have market data, with the short gaps between them, which are filled by fallbacks."""
        used = self._used[family]
        # A stray record of another product must not stretch the replay to a day that is far from the rest.
        days = used | {
            day for day in self._ineligible[family] if not used or self._is_near(family, day, used)
        }
        # A venue's heartbeats can extend a range but not move its start, as the venue already sends them on
        # the trading days before its first benchmark day.
        heard = self._heard[family]
        start = min(days, default=max(heard, default=date.max))
        days |= {day for day in heard if day >= start}
        calendar = SCHEDULES[family].calendar(self._rulebook)
        long_gap_starts = {first for first, _ in self._gaps(family, days)}
        for before, after in pairwise(sorted(days)):
            first = calendar.after(before)
            if first not in long_gap_starts:
                days.update(calendar.days(first, after))
        return days

    def _is_near(self, family: str, day: date, days: set[date]) -> bool:
        nearest = min(days, key=lambda other: abs(other - day))
        return not any(self._gaps(family, {day, nearest}))

    def _gaps(self, family: str, days: Iterable[date]) -> Iterator[tuple[date, date]]:
        """The first and last day of each run without input that is too long to fill."""
        calendar = SCHEDULES[family].calendar(self._rulebook)
        for before, after in pairwise(sorted(days)):
            most = self._rulebook.on(before).control.replay_fill_days
            if most is not None and after > calendar.after(before, most + 1):
                yield calendar.after(before), calendar.before(after)
