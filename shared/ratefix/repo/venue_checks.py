"""Checks that every venue was there, with its usual volume and rates (RepoFunds §7.1 and §7.2)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, time
from fractions import Fraction
from itertools import groupby
from statistics import mean, median
from typing import Any

from ratefix.conventions import RepoRules
from ratefix.decimals import NANO, rounded_text
from ratefix.errors import listed
from ratefix.events.journal import HALF_HOUR, RepoSummary, VenueDay
from ratefix.family.results import Check
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.ladder import CENTS, plus
from ratefix.repo.markets import RepoMarket, venues_of
from ratefix.rulebook import Rulebook

Activity = dict[str, list[VenueDay]]
"""For each venue, a record of each trade date that feeds a benchmark day, the latest first."""

# A half hour is a usual one for trades if this share of at least this many earlier days had one in it.
_USUAL_SHARE = Fraction(9, 10)
_LEAST_DAYS = 5
# Trades come at random, so a silence counts only if it has this many of their usual half hours in it.
_LEAST_MISSED = 4
# A trade date's own volume is judged only where its error is this share of the venue's.
_MATERIAL_SHARE = Fraction(1, 4)


def activity(
    market: RepoMarket, day: date, summaries: Sequence[RepoSummary], rulebook: Rulebook
) -> Activity | None:
    """Joins the partitions' records. None where any partition kept none."""
    if not summaries or any(summary.venue_days is None for summary in summaries):
        return None
    lags = range(1 if market.by_trade_date else 3)
    dates = [market.calendar(rulebook).before(day, lag) for lag in lags]
    joined: Activity = {}
    for venue in venues_of(market):
        joined[venue] = [_joined(venue, trade_date, summaries) for trade_date in dates]
    return joined


def _joined(venue: str, trade_date: date, summaries: Sequence[RepoSummary]) -> VenueDay:
    whole = VenueDay(venue, trade_date)
    for summary in summaries:
        for part in summary.venue_days or ():
            if part.venue == venue and part.trade_date == trade_date:
                whole.heartbeats |= part.heartbeats
                whole.trades |= part.trades
                whole.own_trades |= part.own_trades
                whole.eligible = plus(whole.eligible, part.eligible)
    return whole


def was_heard(seen: VenueDay) -> bool:
    return bool(seen.heartbeats or seen.trades or seen.eligible.trades)


def silence_check(
    market: RepoMarket, day: date, today: Activity | None, earlier: Sequence[Activity], rulebook: Rulebook
) -> Check:
    """Fails if a venue sent nothing on a trade date, or for hours in which it usually does.

    The first and last days of a file fail it too, as some of their trade dates lie outside the file.
    """
    if today is None:
        return Check("", "venue_silent", None, {})
    sessions = Eligibility(rulebook)
    rules = rulebook.on(day).repo
    silences = []
    for venue, dates in today.items():
        for lag, seen in reversed(list(enumerate(dates))):
            if not was_heard(seen):
                silences.append(f"{venue} on {seen.trade_date}")
                continue
            session = sessions.session_on(venue, seen.trade_date)
            ends = min(session.closes, sessions.close(market, day))
            slots = range((session.opens - session.begins) // HALF_HOUR, (ends - session.begins) // HALF_HOUR)
            beats = _heartbeats_by_date([today, *earlier], venue, seen.trade_date, day)
            same_lag = [past[venue][lag] for past in earlier]
            trades = [past.own_trades for past in same_lag if was_heard(past)]
            for first, stop in _silences(seen, slots, beats, trades, rules.limits.silent_hours):
                silences.append(f"{venue} from {_clock(first)} to {_clock(stop)} on {seen.trade_date}")
    finding = f"no trade or heartbeat came from {listed(silences, 3)}"
    return Check("", "venue_silent", not silences, {"silences": silences}, finding)


def _heartbeats_by_date(days: Iterable[Activity], venue: str, but_for: date, before: date) -> list[int]:
    """The heartbeats of each other trade date that is over and had any."""
    masks: dict[date, int] = {}
    for by_venue in days:
        for seen in by_venue[venue]:
            if seen.heartbeats and seen.trade_date != but_for and seen.trade_date < before:
                masks[seen.trade_date] = masks.get(seen.trade_date, 0) | seen.heartbeats
    return list(masks.values())


def _silences(
    seen: VenueDay, slots: range, beats: Sequence[int], trades: Sequence[int], hours: float
) -> Iterator[tuple[int, int]]:
    """The stretches of half hours with no record, in which the venue usually sends some."""
    heard = seen.heartbeats | seen.trades
    for is_heard, run in groupby(slots, lambda slot: _has_slot(heard, slot)):
        stretch = list(run)
        if is_heard or len(stretch) < 2 * hours:
            continue
        # The half hours of this stretch that usually have a heartbeat, and those that usually have a trade.
        missed_beats = [slot for slot in stretch if 2 * _count(beats, slot) > len(beats)]
        missed_trades = [slot for slot in stretch if _count(trades, slot) >= _USUAL_SHARE * len(trades)]
        if len(missed_beats) > 1 or (len(trades) >= _LEAST_DAYS and len(missed_trades) >= _LEAST_MISSED):
            yield stretch[0], stretch[-1] + 1


def _has_slot(mask: int, slot: int) -> bool:
    """A mask has one bit for each half hour from midnight."""
    return bool((mask >> slot) & 1)


def _count(masks: Iterable[int], slot: int) -> int:
    """How many of the masks have this half hour."""
    return sum(1 for mask in masks if _has_slot(mask, slot))


def _clock(slot: int) -> str:
    return time(slot // 2 % 24, slot % 2 * 30).strftime("%H:%M")


def volumes_of(today: Activity) -> dict[str, list[int]]:
    """Each venue's volume by trade date, in whole units of the currency."""
    return {venue: [seen.eligible.volume // CENTS for seen in dates] for venue, dates in today.items()}


def venue_volume_check(
    today: Activity | None, history: Sequence[Mapping[str, Sequence[int]]], rules: RepoRules
) -> Check:
    """Compares each venue's volume with its recent days, in all and for each trade date.

    A venue that sends one date twice adds only a part to the market's volume, and passes the check of that.
    """
    if today is None or len(history) < rules.volume_least_history_days:
        return Check("", "venue_volume", None, {"history_days": len(history)})
    figures: dict[str, Any] = {}
    findings = []
    for venue, volumes in volumes_of(today).items():
        totals = [sum(past[venue]) for past in history]
        figures[venue] = {"volume": sum(volumes), "median": int(median(totals))}
        material = _MATERIAL_SHARE * median(totals)
        # Each part has a name, today's volume and the earlier volumes. Only the first odd one is reported.
        parts = [(venue, sum(volumes), totals)]
        for lag, seen in enumerate(today[venue]):
            earlier = [past[venue][lag] for past in history]
            parts.append((f"{venue} on {seen.trade_date}", volumes[lag], earlier))
        for name, volume, earlier in parts:
            usual = median(map(Fraction, earlier))
            if _is_unusual(volume, earlier, rules) and abs(volume - usual) >= material:
                if usual:
                    findings.append(f"{name} has {rounded_text(volume / usual, 2)} times its usual volume")
                else:
                    findings.append(f"{name} has volume, and usually has none")
                break
    return Check("", "venue_volume", not findings, {"venues": figures}, "; ".join(findings))


def venue_rate_check(today: Activity | None, limit_bp: float) -> Check:
    """All venues and trade dates price the same night's money, so their average rates must be close.

    It catches a feed that has changed its unit, which is too many trades to count as outliers.
    """
    traded: list[VenueDay] = []
    if today is not None:
        for dates in today.values():
            traded += [seen for seen in dates if seen.eligible.volume > 0]
    if len(traded) < 2:
        return Check("", "venue_rate", None, {})
    rates_bp = [Fraction(100 * seen.eligible.weighted, seen.eligible.volume * NANO) for seen in traded]
    gaps = []
    for position, rate in enumerate(rates_bp):
        others = rates_bp[:position] + rates_bp[position + 1 :]
        gaps.append(abs(rate - median(others)))
    gap = max(gaps)
    seen = traded[gaps.index(gap)]
    figures = {
        "venue": seen.venue,
        "trade_date": seen.trade_date,
        "gap_bp": rounded_text(gap, 1),
        "limit_bp": rounded_text(limit_bp, 1),
    }
    finding = f"the trades of {seen.venue} on {seen.trade_date} are {figures['gap_bp']} bp from the others"
    return Check("", "venue_rate", gap <= limit_bp, figures, finding)


def _is_unusual(volume: int, earlier: Sequence[int], rules: RepoRules) -> bool:
    """Outside the ratios, and also beyond the scatter of the earlier days, which is wide in a thin market."""
    limits = rules.limits
    usual = median(earlier)
    scatter = mean(abs(past - usual) for past in earlier)
    within_ratios = limits.venue_lowest_ratio * usual <= volume <= limits.venue_highest_ratio * usual
    return not within_ratios and abs(volume - usual) > limits.venue_deviations * scatter
