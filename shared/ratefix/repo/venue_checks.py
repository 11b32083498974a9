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
_USUAL_SHARE, _LEAST_DAYS = Fraction(9, 10), 5
# Trades come at random, so a silence counts only if it has this many of their usual half hours in it.
_LEAST_MISSED = 4
# A trade date's own volume is judged only where its error is this share of the venue's.
_MATERIAL_SHARE = Fraction(1, 4)


def activity(
    market: RepoMarket, day: date, summaries: Sequence[RepoSummary], rulebook: Rulebook
) -> Activity | None:
    """Joins the partitions' records. None where any partition kept none."""
    if not summaries or any(each.venue_days is None for each in summaries):
        return None
    dates = [market.calendar(rulebook).before(day, lag) for lag in range(1 if market.by_trade_date else 3)]
    joined = {(venue, each): VenueDay(venue, each) for venue in venues_of(market) for each in dates}
    for part in (part for summary in summaries for part in summary.venue_days or ()):
        if whole := joined.get((part.venue, part.trade_date)):
            whole.heartbeats |= part.heartbeats
            whole.trades |= part.trades
            whole.own_trades |= part.own_trades
            whole.eligible = plus(whole.eligible, part.eligible)
    return {venue: [joined[venue, each] for each in dates] for venue in venues_of(market)}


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
    sessions, rules, silences = Eligibility(rulebook), rulebook.on(day).repo, []
    for venue, dates in today.items():
        for lag, seen in reversed(list(enumerate(dates))):
            if not was_heard(seen):
                silences.append(f"{venue} on {seen.trade_date}")
                continue
            session = sessions.session_on(venue, seen.trade_date)
            ends = min(session.closes, sessions.close(market, day))
            slots = range((session.opens - session.begins) // HALF_HOUR, (ends - session.begins) // HALF_HOUR)
            beats = _heartbeats_by_date([today, *earlier], venue, seen.trade_date, day)
            trades = [each[venue][lag].own_trades for each in earlier if was_heard(each[venue][lag])]
            for first, stop in _silences(seen, slots, beats, trades, rules.limits.silent_hours):
                silences.append(f"{venue} from {_clock(first)} to {_clock(stop)} on {seen.trade_date}")
    finding = f"no trade or heartbeat came from {listed(silences, 3)}"
    return Check("", "venue_silent", not silences, {"silences": silences}, finding)


def _heartbeats_by_date(days: Iterable[Activity], venue: str, but_for: date, before: date) -> list[int]:
    """The heartbeats of each other trade date that is over and had any."""
    masks: dict[date, int] = {}
    for seen in (seen for each in days for seen in each[venue]):
        if seen.heartbeats and but_for != seen.trade_date < before:
            masks[seen.trade_date] = masks.get(seen.trade_date, 0) | seen.heartbeats
    return list(masks.values())


def _silences(
    seen: VenueDay, slots: range, beats: Sequence[int], trades: Sequence[int], hours: float
) -> Iterator[tuple[int, int]]:
    """The stretches of half hours with no record, in which the venue usually sends some."""
    heard = seen.heartbeats | seen.trades
    for is_heard, run in groupby(slots, lambda slot: heard >> slot & 1):
        stretch = list(run)
        if is_heard or len(stretch) < 2 * hours:
            continue
        missed_beats = sum(2 * _count(beats, slot) > len(beats) for slot in stretch)
        missed_trades = sum(_count(trades, slot) >= _USUAL_SHARE * len(trades) for slot in stretch)
        if missed_beats > 1 or (len(trades) >= _LEAST_DAYS and missed_trades >= _LEAST_MISSED):
            yield stretch[0], stretch[-1] + 1


def _count(masks: Iterable[int], slot: int) -> int:
    return sum(mask >> slot & 1 for mask in masks)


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
        totals = [sum(each[venue]) for each in history]
        figures[venue] = {"volume": sum(volumes), "median": int(median(totals))}
        parts = [(venue, sum(volumes), totals)] + [
            (f"{venue} on {seen.trade_date}", volumes[lag], [each[venue][lag] for each in history])
            for lag, seen in enumerate(today[venue])
        ]
        for name, volume, earlier in parts:
            usual = median(map(Fraction, earlier))
            if _is_unusual(volume, earlier, rules) and abs(volume - usual) >= _MATERIAL_SHARE * median(
                totals
            ):
                share = (
                    f"{rounded_text(volume / usual, 2)} times its usual volume"
                    if usual
                    else "volume, and usually has none"
                )
                findings.append(f"{name} has {share}")
                break
    return Check("", "venue_volume", not findings, {"venues": figures}, "; ".join(findings))


def venue_rate_check(today: Activity | None, limit_bp: float) -> Check:
    """All venues and trade dates price the same night's money, so their average rates must be close.

    It catches a feed that has changed its unit, which is too many trades to count as outliers.
    """
    traded = [seen for dates in (today or {}).values() for seen in dates if seen.eligible.volume > 0]
    if len(traded) < 2:
        return Check("", "venue_rate", None, {})
    rates_bp = [Fraction(100 * seen.eligible.weighted, seen.eligible.volume * NANO) for seen in traded]
    gaps = [abs(rate - median(rates_bp[:n] + rates_bp[n + 1 :])) for n, rate in enumerate(rates_bp)]
    gap, seen = max(gaps), traded[gaps.index(max(gaps))]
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
    limits, usual = rules.limits, median(earlier)
    scatter = mean(abs(each - usual) for each in earlier)
    within_ratios = limits.venue_lowest_ratio * usual <= volume <= limits.venue_highest_ratio * usual
    return not within_ratios and abs(volume - usual) > limits.venue_deviations * scatter
