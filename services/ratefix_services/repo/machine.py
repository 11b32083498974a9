"""Judges and sums one partition of repo trades."""

from datetime import date

from msgspec import field

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.inputs import Clock, Heartbeat, RepoCancel, RepoTrade
from ratefix.events.journal import Ladder, RepoSummary
from ratefix.events.keys import RepoTradeKey, key_text
from ratefix.events.outputs import RepoPart
from ratefix.machine.base import DUPLICATE, USED, ineligible
from ratefix.machine.store import State, Store
from ratefix.machine.upstream import PartitionContext, Upstream
from ratefix.repo.booking import Booking, validate
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.ladder import add_trade, pooled
from ratefix.repo.markets import MARKETS, VENUES
from ratefix.repo.running import running_rates
from ratefix.rulebook import Rulebook
from ratefix.timestamps import DAY, HOUR, format_instant, parse_instant

Record = RepoTrade | RepoCancel | Heartbeat | Clock
_read = Reader[Record](Record).read


class DayState(State):
    """One market's benchmark day. `stale` is true if the journal lacks the day's latest summary."""

    currency: str
    day: date
    closes: int
    expires: int
    venues: list[str] = field(default_factory=list)
    stale: bool = True


class Sweep(State):
    """The UTC day, counted from the epoch, on which old bookings were last dropped."""

    day: int = 0


class RepoMachine(Upstream):
    """Keeps a ladder for each country and benchmark day, and journals a summary when the day closes.

    The bookings are saved and the ladders are not. A restore builds the ladders again from the bookings.
    """

    service = "repo"
    catch_up_step = HOUR

    def __init__(self, store: Store, rulebook: Rulebook, placement: PartitionContext) -> None:
        super().__init__(store, rulebook, placement)
        self._rules = Eligibility(rulebook)
        self._bookings = store.table("bookings", Booking, RepoTradeKey)
        self._days = store.cell("days", dict[str, DayState])
        self._sweep = store.cell("sweep", Sweep)
        self._ladders: dict[str, dict[str, Ladder]] = {key: {} for key in self._days}
        for booking in self._bookings.values():
            if (counted := booking.counted(self._rules)) and (
                key := _day_key(counted[0].venue, counted[1])
            ) in self._days:
                add_trade(self._ladders[key].setdefault(counted[0].country, Ladder()), counted[0])
        self._unreported = {key: set(ladders) for key, ladders in self._ladders.items()}

    def handle(self, raw: bytes | None) -> str:
        record = _read(raw)
        if isinstance(record, Clock):
            return self.keep_time(record)
        stamp = parse_instant(record.ts)
        self.check_not_ahead(stamp)
        if isinstance(record, Heartbeat):
            if record.source in VENUES and (session := self._rules.session(record.source, stamp)).terms:
                self._heard_from(record.source, session.trade_date)
            return self.keep_time(record)
        if isinstance(record, RepoTrade):
            validate(record)
        if record.venue not in VENUES:
            return ineligible("other_venue")
        key = RepoTradeKey(record.venue, str(record.id))
        self.check_partition(key_text(key), stamp)
        held = self._bookings.rows.get(key) or Booking()
        if isinstance(record, RepoTrade):
            return self._trade(key, held, record, stamp)
        if held.cancelled_at is not None:
            return DUPLICATE
        self._rebook(key, held, held.cancelled(stamp))
        return USED

    def _trade(self, key: RepoTradeKey, held: Booking, trade: RepoTrade, stamp: int) -> str:
        booking = held.with_version(trade, stamp)
        verdict = self._rules.judge(trade, booking.stamps[0])
        if booking != held:
            self._rebook(key, held, booking)
        if day := self._rules.session(trade.venue, stamp).benchmark_day(trade):
            self._heard_from(trade.venue, day)
        if stamp in held.stamps:
            return DUPLICATE
        return ineligible(verdict) if isinstance(verdict, str) else USED

    def _rebook(self, key: RepoTradeKey, held: Booking, booking: Booking) -> None:
        """Replaces a booking and updates the ladders. Raises BadRecord if its day is past correction."""
        moves = [
            (*each, sign)
            for each, sign in ((held.counted(self._rules), -1), (booking.counted(self._rules), 1))
            if each
        ]
        for trade, day, _ in moves:
            if not self._open_day(trade.venue, day):
                raise BadRecord(
                    "too_late", f"the {trade.currency} rates for {day} can no longer be corrected"
                )
        for trade, day, sign in moves:
            day_key = _day_key(trade.venue, day)
            add_trade(self._ladders[day_key].setdefault(trade.country, Ladder()), trade, sign)
            self._days[day_key].stale = True
            self._unreported.setdefault(day_key, set()).add(trade.country)
        self._bookings[key] = booking

    def _heard_from(self, venue: str, day: date) -> None:
        if (state := self._open_day(venue, day)) and venue not in state.venues:
            state.venues, state.stale = sorted([*state.venues, venue]), True

    def _open_day(self, venue: str, day: date) -> DayState | None:
        """The state of a benchmark day, created if need be. Returns None if the day is past correction."""
        market = VENUES[venue]
        key = _day_key(venue, day)
        if key not in self._days and (expires := self._rules.expiry(market, day)) > self.time.now:
            self._days[key] = DayState(market.currency, day, self._rules.close(market, day), expires)
            self._ladders[key] = {}
        return self._days.get(key)

    def report_corrections(self) -> None:
        for key, state in sorted(self._days.items()):
            if state.stale and state.closes <= self.time.now:
                self._summarise(key, self.arrival)

    def close_periods(self) -> None:
        now = self.time.now
        for key, state in sorted(self._days.items()):
            if state.stale and state.closes <= now:
                self._summarise(key, state.closes - 1)
            if state.expires <= now:
                del self._days[key], self._ladders[key]
                self._unreported.pop(key, None)
        if now // DAY > self._sweep.day:
            self._sweep.day = now // DAY
            self._drop_old_bookings()

    def report_intraday(self) -> None:
        at, placement = format_instant(self.time.now), self.placement
        for key, changed in sorted(self._unreported.items()):
            state, ladders = self._days[key], self._ladders[key]
            if placement.partitions == 1:
                rules = self.rulebook.on(state.day).repo
                for rate in running_rates(MARKETS[state.currency], state.day, at, ladders, changed, rules):
                    self.send(topics.INTRADAY, rate.benchmark, rate)
                continue
            for country in sorted(changed):
                part = RepoPart(country, state.day, at, placement.partition, ladders[country])
                self.send(topics.INTRADAY, country, part)
        self._unreported = {}

    def _summarise(self, key: str, at: int) -> None:
        state = self._days[key]
        ladders = {country: pooled([ladder]) for country, ladder in sorted(self._ladders[key].items())}
        self.journal(
            RepoSummary(currency=state.currency, day=state.day, venues=state.venues, ladders=ladders), at
        )
        state.stale = False

    def _drop_old_bookings(self) -> None:
        """Drops each booking that can no longer affect a rate.

        A trade counts for its spot-next day at the latest. So a booking is kept until the spot-next day of
        its latest record is past correction.
        """
        expiries: dict[tuple[str, date], int] = {}
        for key, booking in list(self._bookings.items()):
            venue = key.venue
            session = self._rules.session(venue, max(booking.cancelled_at or 0, *booking.stamps, 0))
            if (venue, session.trade_date) not in expiries:
                spot = session.market.calendar(self.rulebook).after(session.trade_date, 2)
                expiries[venue, session.trade_date] = self._rules.expiry(session.market, spot)
            if expiries[venue, session.trade_date] <= self.time.now:
                del self._bookings[key]
                if booking.latest is None:
                    self.tally[USED] -= 1
                    self.tally[ineligible("cancel_without_trade")] += 1


def _day_key(venue: str, day: date) -> str:
    return key_text((VENUES[venue].currency, day))
