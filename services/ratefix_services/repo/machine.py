"""Judges and sums one partition of repo trades."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import cache

from msgspec.structs import astuple

from ratefix.errors import BadRecord, quoted
from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.inputs import Clock, Heartbeat, RepoCancel, RepoTrade
from ratefix.events.journal import HALF_HOUR
from ratefix.events.keys import RepoTradeKey, key_text
from ratefix.events.outputs import Notice, RepoPart
from ratefix.machine.base import DUPLICATE, MAX_PER_ID, USED, Locate, ineligible
from ratefix.machine.store import State, Store
from ratefix.machine.upstream import MAX_LEAD, PartitionContext, Upstream
from ratefix.repo.booking import validate
from ratefix.repo.day_totals import MAX_RATES, KindSums
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.id_table import IdTable, LoneTrade
from ratefix.repo.ladder import bounded
from ratefix.repo.markets import MARKETS, VENUES
from ratefix.repo.running import running_rates
from ratefix.repo.trade_ids import Arrival, Counted, DayVersions, IdHistory, Trade
from ratefix.repo.verdicts import TERMS_FIELDS, CachedVerdict, SentTrade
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
from ratefix_services.repo.late_records import LateRecordLog
from ratefix_services.repo.open_days import OpenDays, day_key

Record = RepoTrade | RepoCancel | Heartbeat | Clock
_read = Reader[Record](Record).read
_read_trades = Reader[SentTrade](SentTrade).read_many
_MOST_VERDICTS = 50_000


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
        self._verdicts: dict[tuple[object, ...], CachedVerdict] = {}
        self._days = OpenDays(store, rulebook, self._rules, self.time)
        self._late = LateRecordLog(store, self._ids, self._days, self._rules)
        self._sweep = store.cell("sweep", Sweep)
        self._restore_totals()

    def _restore_totals(self) -> None:
        for history in self._ids.all():
            for trade in history.counted(self._rules):
                if self._days.open(trade.terms.venue, trade.day):
                    self._days.totals[day_key(trade.terms.venue, trade.day)].add(trade)
        for key, totals in self._days.totals.items():
            self._days.unreported[key] = set(totals.ladders)

    def consume(self, records: Sequence[bytes | None], locate: Locate) -> None:
        """Gives the same result as `handle` on each record, but decodes and takes new trades in bulk."""
        self._locate = locate
        trades = _read_trades(records)
        stamps = parse_instants([trade.ts if trade else None for trade in trades]).tolist()
        pending = zip(range(len(records)), trades, stamps, records, strict=True)
        while True:
            index = self._take_new_trades(pending)
            if index is None:
                return
            self._index = index
            try:
                outcome = self.handle(records[index])
            except BadRecord as error:
                self.reject(records[index], locate(index), error)
            else:
                self.tally[outcome] += 1

    def _take_new_trades(
        self, pending: Iterator[tuple[int, SentTrade | None, int, bytes | None]]
    ) -> int | None:
        """The fast path: takes valid trades with new ids, and gives the index of the first other record.

        Nearly every trade comes through this loop. For speed it is one function, with its lookups in locals.
        """
        verdicts = self._verdicts
        states = self._days.states
        unreported = self._days.unreported
        tally = self.tally
        arrived = self.arrival
        has_other_partitions = self.context.partitions > 1
        latest = self.time.clock + MAX_LEAD if self.time.clock else LATEST
        for index, trade, stamp, raw in pending:
            if trade is None or stamp > latest:
                return index

            # 1. Find the verdict on the trade's terms. A slice of a tuple is the cheapest key to make.
            terms = astuple(trade)[TERMS_FIELDS]
            verdict = verdicts.get(terms)
            if verdict is None or not verdict.since <= stamp < verdict.until:
                verdict = self._judge_in_full(raw)
                if verdict is None:
                    return index
                verdicts[terms] = verdict

            # 2. Leave a known id, or a bad `received_at`, to `handle`.
            trade_id = str(trade.id)
            if trade_id in verdict.known:
                return index
            received = 0
            if trade.received_at is not None:
                received = instant_or_zero(trade.received_at)
                if not received:
                    return index

            # 3. Add an eligible trade to its day.
            if verdict.outcome is USED:
                sums = verdict.sums or self._sums_for(verdict)
                if sums is None or sums.day.rates >= MAX_RATES:
                    return index
                sums.add(trade.rate, trade.nominal, 1)
                states[verdict.day_key].stale = True
                unreported[verdict.day_key].add(trade.country)
            if has_other_partitions:
                self.check_partition(key_text((trade.venue, trade_id)), stamp)

            # 4. Remember its id, as `IdTable.set` would.
            if not verdict.terms_number:
                verdict.terms_number = self._ids.number_of(verdict.terms, verdict.made)
            row = LoneTrade(
                trade_id, stamp, trade.rate, trade.nominal, arrived, received, verdict.terms_number
            )
            verdict.known[trade_id] = row
            verdict.made.trades.rows.append(row)

            # 5. Note that the venue was there, once in each half hour.
            if not verdict.noted_from <= stamp < verdict.noted_until:
                verdict.noted_from = stamp - stamp % HALF_HOUR
                verdict.noted_until = verdict.noted_from + HALF_HOUR
                self._days.note_presence(trade.venue, verdict.session, stamp, verdict.day, is_heartbeat=False)
            tally[verdict.outcome] += 1
        return None

    def _judge_in_full(self, raw: bytes | None) -> CachedVerdict | None:
        """Reads and checks every field of a record. None if it is not a valid trade of one of our venues.

        It is also None for a trade that starts before it was made, which may be a late amendment.
        """
        if len(self._verdicts) >= _MOST_VERDICTS:
            self._verdicts.clear()
        with suppress(BadRecord):
            trade = _read(raw)
            if isinstance(trade, RepoTrade) and trade.venue in VENUES:
                validate(trade)
                verdict = CachedVerdict.of(trade, parse_instant(trade.ts), self._rules, self._ids)
                if trade.start >= verdict.session.trade_date:
                    return verdict
        return None

    def _sums_for(self, verdict: CachedVerdict) -> KindSums | None:
        """Finds the sums that the verdict's trades go into. None if their day is not open, or is full."""
        verdict.day_key = day_key(verdict.kind.venue, verdict.day)
        totals = self._days.totals.get(verdict.day_key)
        if totals and totals.rates < MAX_RATES:
            verdict.sums = totals.sums_of(verdict.kind)
        return verdict.sums

    def handle(self, raw: bytes | None) -> str:
        record = _read(raw)
        if isinstance(record, Clock):
            return self.keep_time(record)
        stamp = parse_instant(record.ts)
        self.check_not_ahead(stamp)
        if isinstance(record, Heartbeat):
            return self._heartbeat(record, stamp)
        if isinstance(record, RepoTrade):
            validate(record)
        if record.venue not in VENUES:
            return ineligible("other_venue")
        key = RepoTradeKey(record.venue, str(record.id))
        self.check_partition(key_text(key), stamp)
        if isinstance(record, RepoTrade):
            return self._trade(key, record, stamp)
        return self._cancel(key, stamp)

    def _heartbeat(self, heartbeat: Heartbeat, stamp: int) -> str:
        venue = heartbeat.source
        if venue in VENUES:
            session = self._rules.session(venue, stamp)
            if session.terms:
                self._days.note_presence(venue, session, stamp, session.trade_date, is_heartbeat=True)
        return self.keep_time(heartbeat)

    def _cancel(self, key: RepoTradeKey, stamp: int) -> str:
        held = self._ids.get(key)
        history = held.with_cancel(stamp)
        # A second cancel is kept all the same, as its own trade may yet arrive.
        is_repeated = stamp in held.cancels or any(
            stamp in trade.cancels and len(trade.cancels) > 1 for trade in history.trades(self._rules)
        )
        has_effect = self._rebook(key, held, history, stamp)
        if is_repeated:
            return DUPLICATE
        if not has_effect and self._reports_late_records(key.venue, stamp):
            self._late.watch_cancel(key, stamp)
        return USED

    def _reports_late_records(self, venue: str, stamp: int) -> bool:
        return self.rulebook.corrects("late_repo_records", self._rules.session(venue, stamp).trade_date)

    def _trade(self, key: RepoTradeKey, record: RepoTrade, stamp: int) -> str:
        held = self._ids.get(key)
        history = held.with_version(record, stamp, Arrival(self.arrival, self.time.clock > 0), self._rules)
        if history != held:
            self._rebook(key, held, history, stamp)
        session = self._rules.session(record.venue, stamp)
        own_day = session.benchmark_day(record)
        self._days.note_presence(record.venue, session, stamp, own_day, is_heartbeat=False)
        made_at = stamp
        if held.days:
            trades = history.trades(self._rules)
            terms_before = [trade.terms for trade in held.trades(self._rules)]
            terms_after = [trade.terms for trade in trades]
            if _has_version_at(stamp, held.days) and terms_after == terms_before:
                return DUPLICATE
            own_trade = next(trade for trade in trades if _has_version_at(stamp, trade.days))
            is_new_date = len(history.days) > len(held.days)
            if is_new_date and len(own_trade.days) > 1 and session.id_rule == "terms":
                self._notify_of_amendment(own_trade)
            made_at = own_trade.made_at
        verdict = self._rules.judge(record, made_at)
        # An amendment of a trade that has been forgotten looks like a new trade that starts in the past.
        if (
            verdict == "other_start_date"
            and self._reports_late_records(key.venue, stamp)
            and self._days.is_past_correction(key.venue, record.start)
        ):
            self._late.add(key, record.start)
        return ineligible(verdict) if isinstance(verdict, str) else USED

    def _notify_of_amendment(self, trade: Trade) -> None:
        venue = trade.terms.venue
        trade_date = self._rules.session(venue, trade.made_at).trade_date
        message = (
            f"{venue} id {quoted(trade.terms.id)} came again on a later date with the same start and "
            f"collateral, and is taken as an amendment of the trade of {trade_date}"
        )
        notice = Notice("id_reused", "warning", format_instant(max(self.arrival, trade.last_stamp)), message)
        self.send(topics.NOTICES, notice.code, notice)

    def _rebook(self, key: RepoTradeKey, held: IdHistory, history: IdHistory, stamp: int) -> bool:
        """Replaces an id's history and updates the totals, and says whether any changed.

        Raises BadRecord if a day is past correction.
        """
        if history.size > MAX_PER_ID:
            raise BadRecord("too_many", f"{key.venue} id {quoted(key.id)} already has {MAX_PER_ID} versions")
        moves = self._moves(held, history)
        late = [move for move in moves if self._days.is_past_correction(key.venue, move[0].day)]
        if late and self._reports_late_records(key.venue, stamp):
            # A cancel may point at an old trade only until its own trade comes. So it is kept, and the old
            # day is left alone. Only a version of a trade is refused.
            of_versions = self._moves(IdHistory(held.days), IdHistory(history.days))
            days = {trade.day for trade, _ in of_versions} & {trade.day for trade, _ in late}
            if days:
                self._late.add(key, min(days))
            else:
                moves = [move for move in moves if move not in late]
        # Check every move before making any, so that a rejected record changes no total.
        for trade, sign in moves:
            if not self._days.open(key.venue, trade.day):
                message = f"the {trade.terms.currency} rates for {trade.day} can no longer be corrected"
                raise BadRecord("too_late", message)
            if sign > 0 and not self._days.totals[day_key(key.venue, trade.day)].has_room_for(trade):
                raise BadRecord("too_many", f"{trade.day} already has {MAX_RATES:,} different repo rates")
        for trade, sign in moves:
            changed = day_key(key.venue, trade.day)
            self._days.totals[changed].add(trade, sign)
            self._days.states[changed].stale = True
            self._days.unreported[changed].add(trade.terms.country)
        self._ids.set(key, history)
        return bool(moves)

    def _moves(self, held: IdHistory, history: IdHistory) -> list[tuple[Counted, int]]:
        """The trades that leave the totals, each with -1, and then those that join them, each with 1."""
        before = list(held.counted(self._rules))
        after = list(history.counted(self._rules))
        moves = [(trade, -1) for trade in before if trade not in after]
        return moves + [(trade, 1) for trade in after if trade not in before]

    def report_corrections(self) -> None:
        for key, state in sorted(self._days.states.items()):
            if state.stale and state.closes <= self.time.now:
                self._summarise(key, self.arrival)

    def close_periods(self) -> None:
        now = self.time.now
        for key, state in sorted(self._days.states.items()):
            if state.stale and state.closes <= now:
                self._summarise(key, state.closes - 1)
            if state.expires <= now:
                self._days.forget(key)
                # A cached verdict may point at the sums of that day.
                self._verdicts.clear()
        if now // DAY > self._sweep.day:
            self._sweep.day = now // DAY
            self._days.noted.clear()
            self._verdicts.clear()
            self._drop_old_trades()

    def close_minute(self) -> None:
        too_late, unmatched = self._late.judge_cancels()
        if too_late:
            self.tally[USED] -= too_late
            self.tally[ineligible("too_late")] += too_late
        for notice in self._late.take_notices(unmatched, self.time.now):
            self.send(topics.NOTICES, notice.code, notice)

    def report_intraday(self) -> None:
        """A sole partition sends running rates. One of several sends ladders, for `indicative` to join."""
        at = format_instant(self.time.now)
        for key, changed in sorted(self._days.unreported.items()):
            state = self._days.states[key]
            ladders = self._days.totals[key].ladders
            if self.context.partitions == 1:
                rules = self.rulebook.on(state.day).repo
                for rate in running_rates(MARKETS[state.currency], state.day, at, ladders, changed, rules):
                    self.send(topics.INTRADAY, rate.benchmark, rate)
            else:
                for country in sorted(changed):
                    part = RepoPart(country, state.day, at, self.context.partition, bounded(ladders[country]))
                    self.send(topics.INTRADAY, country, part)
        self._days.unreported.clear()

    def checkpoint(self) -> dict[str, bytes | None]:
        self._ids.save_lone_trades()
        return super().checkpoint()

    def _summarise(self, key: str, at: int) -> None:
        self.journal(self._days.summary(key), at)
        self._days.states[key].stale = False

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
            expired = [trade for trade in trades if has_expired(key.venue, trade.last_stamp)]
            matched = {stamp for trade in trades for stamp in trade.cancels}
            unmatched = set(history.cancels) - matched
            # These cancels were counted as used, but their trade never came.
            futile = {stamp for stamp in unmatched if has_expired(key.venue, stamp)}
            if futile:
                self.tally[USED] -= len(futile)
                self.tally[ineligible("cancel_without_trade")] += len(futile)
            if expired or futile:
                self._ids.set(key, history.without(expired, futile))


def _has_version_at(stamp: int, days: Sequence[DayVersions]) -> bool:
    return any(stamp in day.stamps for day in days)
