"""The reference folder's 32 real days of ten settlement prices, with the rates that were published."""

import csv
from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal
from functools import cache

from ratefix.catalog import matching
from tests.support.pipeline import replay
from tests.support.records import rate


def with_ranges(prices):
    return prices


def without_ranges(prices):
    return [{name: value for name, value in row.items() if name not in ("high", "low")} for row in prices]


def sr3_alone(prices):
    return [row for row in without_ranges(prices) if row["symbol"].startswith("SR3")]


INPUTS = {
    "ten settlements": without_ranges,
    "with the SR3s' ranges": with_ranges,
    "five SR3 alone": sr3_alone,
}


@cache
def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def sofr_before(reference, day):
    since = str(date.fromisoformat(day) - timedelta(days=110))
    return [
        rate(row["date"], row["SOFR"]) for row in rows_of(reference / "sofr.csv") if since < row["date"] < day
    ]


def sample_days(reference):
    """Yields each day's SOFR history and settlements, as records."""
    by_day = defaultdict(list)
    for row in rows_of(reference / "term-sofr/sample-days.csv"):
        by_day[row["date"]].append(
            {"type": "settlement"} | {name: cell for name, cell in row.items() if cell}
        )
    for day, prices in by_day.items():
        yield sofr_before(reference, day), prices


@cache
def misses_and_ranges(reference, choose):
    """For each tenor, each day's distance from the published rate and its stated range, in basis points."""
    published = {row["date"]: row for row in rows_of(reference / "term-sofr/sample-days-published.csv")}
    found = defaultdict(list)
    for sofr, prices in sample_days(reference):
        for fixing in replay([*sofr, *choose(prices)], matching(["TERM-*"])).fixings():
            miss = abs(Decimal(fixing["value"]) - Decimal(published[fixing["date"]][fixing["benchmark"]]))
            found[fixing["benchmark"]].append((float(miss) * 100, fixing["detail"]["uncertainty_bp"]))
    return found
