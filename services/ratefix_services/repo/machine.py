"""Judges and sums one partition of repo trades."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import cache

from msgspec import field
from msgspec.structs import astuple, replace

from ratefix.errors import BadRecord, quoted
from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.inputs import Clock, Heartbeat, RepoCancel, RepoTrade
from ratefix.events.journal import HALF_HOUR, RepoSummary, Sums, VenueDay
from ratefix.events.keys import RepoTradeKey, key_text
from ratefix.events.outputs import Notice, RepoPart
from ratefix.machine.base import DUPLICATE, MAX_PER_ID, USED, Locate, ineligible
from ratefix.machine.store import State, Store
from ratefix.machine.upstream import MAX_LEAD, PartitionContext, Upstream
from ratefix.repo.booking import validate
from ratefix.repo.day_totals import MAX_RATES, DayTotals, KindSums
from ratefix.repo.eligibility import Eligibility, Session
from ratefix.repo.id_table import IdTable, LoneTrade
from ratefix.repo.ladder import bounded
from ratefix.repo.lanes import LANE_FIELDS, Lane, SentTrade
from ratefix.repo.markets import MARKETS, VENUES
from ratefix.repo.running import running_rates
from ratefix.repo.trade_ids import Arrival, IdHistory, Trade
from ratefix.rulebook import Rulebook
from ratefix.timestamps import (
    DAY,
    HOUR,
    LATEST,
    format_instant,
    instant_or_zero,
    parse_instant,
    parse_instants,
)

Record = RepoTrade | RepoCancel | Heartbeat | Clock
_read = Reader[Record](Record).read
_read_trades = Reader[SentTrade](SentTrade).read_many
_MOST_LANES = 50_000
_MOST_CONFLICTS = 20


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
        for each in self.venue_days:
            if (each.venue, each.trade_date) == (venue, trade_date):
                return each
        self.venue_days.append(VenueDay(venue, trade_date))
        return self.venue_days[-1]


class Sweep(State):
    """The UTC day, counted from the epoch, on which old trades were last dropped."""

    day: int = 0


class RepoMachine(Upstream):
    """Keeps a ladder for each country and benchmark day, and journals a summary when the day closes.

    The trades are saved and the ladders are not. A restore builds the ladders again from the trades.
    """

    service = "repo"
    catch_up_step = HOUR

    def __init__(self, store: Store, rulebook: Rulebook, context: PartitionContext) -> None:
        super().__init__(store, rulebook, context)
        self._rules = Eligibility(rulebook)
        self._ids = IdTable(store, self._rules)
        self._lanes: dict[tuple[object, ...], Lane] = {}
        self._days = store.cell("days", dict[str, DayState])
        self._sweep = store.cell("sweep", Sweep)
        self._totals = {key: DayTotals() for key in self._days}
        # What `_note_presence` has been told today, as nearly every record tells it the same again.
        self._noted: set[tuple[str, int, bool, date | None]] = set()
        for trade in (each for history in self._ids.all() for each in history.counted(self._rules)):
            if self._open_day(trade.terms.venue, trade.day):
                self._totals[_day_key(trade.terms.venue, trade.day)].add(trade)
        self._unreported = defaultdict(set, {key: set(each.ladders) for key, each in self._totals.items()})

    def consume(self, records: Sequence[bytes | None], locate: Locate) -> None:
        """Gives the same result as `handle` on each record, but decodes and takes new trades in bulk."""
        trades, tally, self._locate = _read_trades(records), self.tally, locate
        stamps = parse_instants([each.ts if each else None for each in trades]).tolist()
        items = zip(range(len(records)), trades, stamps, records, strict=True)
        while (index := self._take_new_trades(items)) is not None:
            self._index = index
            try:
                tally[self.handle(records[index])] += 1
            except BadRecord as error:
                self.reject(records[index], locate(index), error)

    def _take_new_trades(
        self, items: Iterator[tuple[int, SentTrade | None, int, bytes | None]]
    ) -> int | None:
        """The fast path: takes valid trades with new ids, and gives the index of the first other record."""
        lanes, tally, arrived, is_shared = (
            self._lanes,
            self.tally,
            self.arrival,
            self.context.partitions > 1,
        )
        latest = self.time.clock + MAX_LEAD if self.time.clock else LATEST
        for index, trade, stamp, raw in items:
            if trade is None or stamp > latest:
                return index
            lane, trade_id = lanes.get(terms := astuple(trade)[LANE_FIELDS]), str(trade.id)
            if lane is None or not lane.since <= stamp < lane.until:
                if (lane := self._open_lane(raw)) is None:
                    return index
                lanes[terms] = lane
            received = 0 if trade.received_at is None else instant_or_zero(trade.received_at) or None
            if received is None or trade_id in lane.known:
                return index
            if lane.outcome is USED:
                if (sums := lane.sums or self._sums_for(lane)) is None or sums.day.rates >= MAX_RATES:
                    return index
                sums.add(trade.rate, trade.nominal, 1)
                self._days[lane.day_key].stale = True
                self._unreported[lane.day_key].add(trade.country)
            if is_shared:
                self.check_partition(key_text((trade.venue, trade_id)), stamp)
            if not lane.terms_number:
                lane.terms_number = self._ids.number_of(lane.terms, lane.made)
            row = LoneTrade(trade_id, stamp, trade.rate, trade.nominal, arrived, received, lane.terms_number)
            lane.known[trade_id] = row
            lane.made.trades.rows.append(row)
            if not lane.noted_from <= stamp < lane.noted_until:
                lane.noted_from = stamp - stamp % HALF_HOUR
                lane.noted_until = lane.noted_from + HALF_HOUR
                self._note_presence(trade.venue, lane.session, stamp, False, lane.day)
            tally[lane.outcome] += 1
        return None

    def _open_lane(self, raw: bytes | None) -> Lane | None:
        if len(self._lanes) >= _MOST_LANES:
            self._lanes.clear()
        with suppress(BadRecord):
            if isinstance(trade := _read(raw), RepoTrade) and trade.venue in VENUES:
                validate(trade)
                return Lane.of(trade, parse_instant(trade.ts), self._rules, self._ids)
        return None

    def _sums_for(self, lane: Lane) -> KindSums | None:
        """None if the lane's day is not open, or is full."""
        lane.day_key = _day_key(lane.kind.venue, lane.day)
        if (totals := self._totals.get(lane.day_key)) and totals.rates < MAX_RATES:
            lane.sums = totals.sums_of(lane.kind)
        return lane.sums

    def handle(self, raw: bytes | None) -> str:
        record = _read(raw)
        if isinstance(record, Clock):
            return self.keep_time(record)
        stamp = parse_instant(record.ts)
        self.check_not_ahead(stamp)
        if isinstance(record, Heartbeat):
            if record.source in VENUES and (session := self._rules.session(record.source, stamp)).terms:
                self._note_presence(record.source, session, stamp, True, session.trade_date)
            return self.keep_time(record)
        if isinstance(record, RepoTrade):
            validate(record)
        if record.venue not in VENUES:
            return ineligible("other_venue")
        key = RepoTradeKey(record.venue, str(record.id))
        self.check_partition(key_text(key), stamp)
        held = self._ids.get(key)
        if isinstance(record, RepoTrade):
            return self._trade(key, held, record, stamp)
        history = held.with_cancel(stamp)
        # A second cancel is kept all the same, as its own trade may yet arrive.
        repeated = stamp in held.cancels or any(
            stamp in trade.cancels and trade.cancels[1:] for trade in history.trades(self._rules)
        )
        self._rebook(key, held, history)
        return DUPLICATE if repeated else USED

    def _trade(self, key: RepoTradeKey, held: IdHistory, trade: RepoTrade, stamp: int) -> str:
        history = held.with_version(trade, stamp, Arrival(self.arrival, self.time.clock > 0), self._rules)
        if history != held:
            self._rebook(key, held, history)
        session, made_at = self._rules.session(trade.venue, stamp), stamp
        self._note_presence(trade.venue, session, stamp, False, session.benchmark_day(trade))
        if held.days:
            before, after = held.trades(self._rules), history.trades(self._rules)
            own = next(each for each in after if any(stamp in day.stamps for day in each.days))
            if any(stamp in day.stamps for day in held.days) and [t.terms for t in before] == [
                t.terms for t in after
            ]:
                return DUPLICATE
            if len(history.days) > len(held.days) and own.days[1:] and session.id_rule == "terms":
                self._notify_of_amendment(own)
            made_at = own.made_at
        verdict = self._rules.judge(trade, made_at)
        return ineligible(verdict) if isinstance(verdict, str) else USED

    def _notify_of_amendment(self, trade: Trade) -> None:
        terms, made = trade.terms, self._rules.session(trade.terms.venue, trade.made_at).trade_date
        message = (
            f"{terms.venue} id {quoted(terms.id)} came again on a later date with the same start and "
            f"collateral, and is taken as an amendment of the trade of {made}"
        )
        notice = Notice("id_reused", "warning", format_instant(max(self.arrival, trade.last_stamp)), message)
        self.send(topics.NOTICES, notice.code, notice)

    def _rebook(self, key: RepoTradeKey, held: IdHistory, history: IdHistory) -> None:
        """Replaces an id's history and updates the totals. Raises BadRecord if a day is past correction."""
        if history.size > MAX_PER_ID:
            raise BadRecord("too_many", f"{key.venue} id {quoted(key.id)} already has {MAX_PER_ID} versions")
        before, after = list(held.counted(self._rules)), list(history.counted(self._rules))
        moves = [(each, -1) for each in before if each not in after] + [
            (each, 1) for each in after if each not in before
        ]
        for trade, sign in moves:
            if not self._open_day(key.venue, trade.day):
                message = f"the {trade.terms.currency} rates for {trade.day} can no longer be corrected"
                raise BadRecord("too_late", message)
            if sign > 0 and not self._totals[_day_key(key.venue, trade.day)].has_room_for(trade):
                raise BadRecord("too_many", f"{trade.day} already has {MAX_RATES:,} different repo rates")
        for trade, sign in moves:
            day_key = _day_key(key.venue, trade.day)
            self._totals[day_key].add(trade, sign)
            self._days[day_key].stale = True
            self._unreported[day_key].add(trade.terms.country)
        self._ids.set(key, history)

    def _note_presence(
        self, venue: str, session: Session, stamp: int, is_heartbeat: bool, own_day: date | None
    ) -> None:
        """Tells each benchmark day that this trade date feeds that the venue was there at this time.

        `own_day` is the benchmark day that the record itself is for.
        """
        if (told := (venue, stamp // HALF_HOUR, is_heartbeat, own_day)) in self._noted:
            return
        self._noted.add(told)
        if own_day and (state := self._open_day(venue, own_day)) and venue not in state.venues:
            state.venues, state.stale = sorted([*state.venues, venue]), True
        bit = 1 << (stamp - session.begins) // HALF_HOUR
        for day in list(session.terms)[: 1 if session.market.by_trade_date else None]:
            state = self._open_day(venue, day) if self.rulebook.corrects("three_trade_dates", day) else None
            if state and state.venue_days is not None and stamp < state.closes:
                seen = state.venue_day(venue, session.trade_date)
                masks = seen.heartbeats, seen.trades, seen.own_trades
                seen.heartbeats |= bit * is_heartbeat
                seen.trades |= bit * (not is_heartbeat)
                seen.own_trades |= bit * (not is_heartbeat and day == own_day)
                state.stale |= masks != (seen.heartbeats, seen.trades, seen.own_trades)

    def _open_day(self, venue: str, day: date) -> DayState | None:
        """The state of a benchmark day, created if need be. Returns None if the day is past correction."""
        market = VENUES[venue]
        key = _day_key(venue, day)
        if key not in self._days and (expires := self._rules.expiry(market, day)) > self.time.now:
            state = self._days[key] = DayState(market.currency, day, self._rules.close(market, day), expires)
            state.venue_days = [] if self.rulebook.corrects("three_trade_dates", day) else None
            self._totals[key] = DayTotals()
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
                del self._days[key], self._totals[key]
                self._unreported.pop(key, None)
                self._lanes.clear()
        if now // DAY > self._sweep.day:
            self._sweep.day = now // DAY
            self._noted.clear()
            self._lanes.clear()
            self._drop_old_trades()

    def report_intraday(self) -> None:
        at, context = format_instant(self.time.now), self.context
        for key, changed in sorted(self._unreported.items()):
            state, ladders = self._days[key], self._totals[key].ladders
            if context.partitions == 1:
                rules = self.rulebook.on(state.day).repo
                for rate in running_rates(MARKETS[state.currency], state.day, at, ladders, changed, rules):
                    self.send(topics.INTRADAY, rate.benchmark, rate)
                continue
            for country in sorted(changed):
                part = RepoPart(country, state.day, at, context.partition, bounded(ladders[country]))
                self.send(topics.INTRADAY, country, part)
        self._unreported.clear()

    def checkpoint(self) -> dict[str, bytes | None]:
        self._ids.save_lone_trades()
        return super().checkpoint()

    def _summarise(self, key: str, at: int) -> None:
        state, totals = self._days[key], self._totals[key]
        ladders = {country: bounded(ladder) for country, ladder in sorted(totals.ladders.items())}
        summary = RepoSummary(currency=state.currency, day=state.day, venues=state.venues, ladders=ladders)
        if state.venue_days is not None:
            by_venue = totals.by_venue
            summary.venue_days = [
                replace(state.venue_day(*place), eligible=by_venue.get(place, Sums()))
                for place in sorted(
                    {*by_venue, *((each.venue, each.trade_date) for each in state.venue_days)}
                )
            ]
        summary.conflicts = sorted(+totals.unclear)[:_MOST_CONFLICTS]
        self.journal(summary, at)
        state.stale = False

    def _drop_old_trades(self) -> None:
        """Drops each trade and cancel that can no longer affect a rate.

        A trade counts for its spot-next day at the latest. So it is kept until the spot-next day of its
        latest record is past correction.
        """

        @cache
        def is_over(venue: str, trade_date: date) -> bool:
            spot = VENUES[venue].calendar(self.rulebook).after(trade_date, 2)
            return self._rules.expiry(VENUES[venue], spot) <= self.time.now

        def has_expired(venue: str, stamp: int) -> bool:
            return is_over(venue, self._rules.session(venue, stamp).trade_date)

        self._ids.drop_lone_trades(is_over)
        for key, history in list(self._ids.histories.items()):
            trades = history.trades(self._rules)
            over = [trade for trade in trades if has_expired(key.venue, trade.last_stamp)]
            unmatched = set(history.cancels).difference(*(trade.cancels for trade in trades))
            futile = {stamp for stamp in unmatched if has_expired(key.venue, stamp)}
            if futile:
                self.tally[USED] -= len(futile)
                self.tally[ineligible("cancel_without_trade")] += len(futile)
            if over or futile:
                days = tuple(day for day in history.days if not any(day in trade.days for trade in over))
                cancels = tuple(
                    sorted(set(history.cancels).difference(futile, *(trade.cancels for trade in over)))
                )
                self._ids.set(key, IdHistory(days, cancels))


def _day_key(venue: str, day: date | None) -> str:
    return key_text((VENUES[venue].currency, day))
