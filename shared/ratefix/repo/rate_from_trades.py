"""Calculates one RepoFunds Rate directly from trade and cancel records, for `ratefix.api`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from ratefix.errors import BadRecord, MissingInput, RatefixError, quoted
from ratefix.events.codec import Reader
from ratefix.events.given import encoded
from ratefix.events.inputs import RepoCancel, RepoTrade
from ratefix.events.journal import Ladder
from ratefix.events.keys import RepoTradeKey
from ratefix.repo.booking import validate
from ratefix.repo.eligibility import Eligibility
from ratefix.repo.ladder import RepoRate, add_trade, filtered_rate
from ratefix.repo.markets import MARKETS
from ratefix.repo.trade_ids import Arrival, IdHistory
from ratefix.rulebook import Rulebook
from ratefix.timestamps import parse_instant

_read = Reader[RepoTrade | RepoCancel](RepoTrade | RepoCancel).read
_COUNTRIES = {name: pool for market in MARKETS.values() for name, pool in market.benchmarks.items()}


def rate_from_records(
    records: Iterable[Mapping[str, Any]], benchmark: str, day: date, rulebook: Rulebook
) -> RepoRate:
    if not isinstance(benchmark, str) or benchmark not in _COUNTRIES:
        raise RatefixError(f"{quoted(benchmark)} is not a RepoFunds Rate")
    eligibility = Eligibility(rulebook)
    histories: dict[RepoTradeKey, IdHistory] = defaultdict(IdHistory)
    for number, raw in enumerate(encoded(records, "repo"), 1):
        try:
            record = _read(raw)
            key = RepoTradeKey(record.venue, str(record.id))
            stamp = parse_instant(record.ts)
            if isinstance(record, RepoTrade):
                validate(record)
                histories[key] = histories[key].with_version(record, stamp, Arrival(), eligibility)
            else:
                histories[key] = histories[key].with_cancel(stamp)
        except BadRecord as error:
            raise BadRecord(error.reason, f"record {number}: {error}") from None
    ladder = Ladder()
    for history in histories.values():
        for trade in history.counted(eligibility):
            if trade.day != day or trade.terms.country not in _COUNTRIES[benchmark]:
                continue
            if trade.unclear:
                name = f"{trade.terms.venue} trade {quoted(trade.terms.id)}"
                raise RatefixError(f"{name} has two versions with one `ts`: give the later a `received_at`")
            add_trade(ladder, trade.terms)
    if rate := filtered_rate(ladder, rulebook.on(day).repo):
        return rate
    raise MissingInput(f"no trade is eligible for {benchmark} on {day}")
