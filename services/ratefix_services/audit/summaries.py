"""Compares what two sets of journal entries say about one subject, however they are split by partition."""

from typing import Any

import msgspec
from msgspec.structs import replace

from ratefix.events.journal import (
    CommandEntry,
    Input,
    IntervalSummary,
    Ladder,
    RateEntry,
    RepoSummary,
    SettlementEntry,
    Sums,
)
from ratefix.events.outputs import Position
from ratefix.repo.ladder import MAX_LISTED, plus, pooled
from ratefix.term_sofr.selection import merge_samples

Versions = list[tuple[Position, Input]]
_RANGE = "its low and high"
_BY_START = "its specials by settlement date"


def final(versions: Versions, before: int) -> Versions:
    """Each partition's last entry, of those that took effect before a time."""
    in_order = sorted(versions, key=lambda version: (version[1].at, version[1].seq))
    last = {entry.origin: (position, entry) for position, entry in in_order if entry.at < before}
    return list(last.values())


def difference(recalculated: Versions, journalled: Versions) -> tuple[str, str] | None:
    """Where the journal has what differs, and a description of it."""
    # What a later release added to a summary is compared only where the journal has it.
    both = [entry for _, entry in (*recalculated, *journalled)]
    in_full = all(map(_is_in_full, both))
    ours = _content(recalculated, in_full)
    theirs = _content(journalled, in_full)
    if _RANGE not in theirs:
        ours.pop(_RANGE, None)
    if any(map(_pools_settlement_dates, both)):
        ours.pop(_BY_START, None)
        theirs.pop(_BY_START, None)
    key = min((key for key in ours | theirs if ours.get(key) != theirs.get(key)), default=None)
    if key is None:
        return None
    holders = [str(at) for at, entry in journalled if key in _content([(at, entry)], in_full)]
    figures = f"journalled {_shown(theirs.get(key))}, recalculated {_shown(ours.get(key))}"
    return " and ".join(holders) or "the journal", f"differs from the raw input in {key}: {figures}"


def _is_in_full(entry: Input) -> bool:
    return not isinstance(entry, RepoSummary) or entry.venue_days is not None


def _pools_settlement_dates(entry: Input) -> bool:
    ladders = entry.ladders.values() if isinstance(entry, RepoSummary) else ()
    return any(ladder.specials and not ladder.specials_by_start for ladder in ladders)


def _content(versions: Versions, in_full: bool) -> dict[str, Any]:
    entries = [entry for _, entry in versions]
    intervals = [entry for entry in entries if isinstance(entry, IntervalSummary)]
    content: dict[str, Any] = merge_samples(interval.samples for interval in intervals)
    content |= _repo_content([entry for entry in entries if isinstance(entry, RepoSummary)], in_full)
    for entry in entries:
        if isinstance(entry, RateEntry):
            content["its value"] = entry.value
        elif isinstance(entry, CommandEntry):
            content["what it orders"] = entry.command
        elif isinstance(entry, SettlementEntry):
            content["its value"] = entry.price
            if entry.low is not None or entry.high is not None:
                content[_RANGE] = (entry.low, entry.high)
    return content


def _repo_content(summaries: list[RepoSummary], in_full: bool) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for country in {country for summary in summaries for country in summary.ladders}:
        ladder = pooled(summary.ladders.get(country, Ladder()) for summary in summaries)
        if ladder == Ladder():
            continue
        if ladder.specials_by_start:
            content.setdefault(_BY_START, {})[country] = ladder.specials_by_start
            ladder = replace(ladder, specials_by_start={})
        # Past this many ISINs, which ones are listed depends on the partitions.
        if len(ladder.isins) >= MAX_LISTED:
            ladder = replace(ladder, isins={})
        content[country] = ladder if in_full else replace(ladder, generals={})
    content |= {venue: "heard from" for summary in summaries for venue in summary.venues}
    if in_full:
        for summary in summaries:
            for seen in summary.venue_days or ():
                name = f"{seen.venue} on {seen.trade_date}"
                sums, masks = content.get(name, (Sums(), 0))
                content[name] = (plus(sums, seen.eligible), masks | seen.heartbeats | seen.trades)
    return content


def _shown(content: object) -> str:
    return "nothing" if content is None else msgspec.json.encode(content).decode()[:300]
