"""`ratefix accrue` and `rate_in_arrears` against QuantLib's coupons, on made-up SOFR."""

import csv
import subprocess
import sys
from datetime import date
from random import Random
from statistics import median

import pandas as pd
import QuantLib as ql

from ratefix.calendars import SOFR, add_months
from ratefix_services import api
from ratefix_services.local.supervisor import ratefix_command
from tests.benchmarks.embedded import sofr_file
from tests.benchmarks.measure import ROOT, against, run_process, timed
from tests.support.files import delimited
from tests.support.oracles import sofr_index

FIRST, LAST = date(2018, 4, 2), date(2026, 4, 2)
# A lookback, a lockout and an observation shift.
CONVENTIONS = [(0, 0, False), (2, 0, False), (5, 0, False), (2, 0, True), (5, 0, True), (0, 2, False)]


def loans(count):
    """Periods of one, three and six months, each with a principal of its own."""
    random, days = Random(1), list(SOFR.days(date(2018, 6, 1), date(2025, 9, 1)))
    for number in range(count):
        start = random.choice(days)
        end = SOFR.modified_following(add_months(start, random.choice([1, 3, 6])))
        yield (
            f"L{number}",
            start,
            end,
            random.randrange(10**7, 10**10) / 100,
            random.randrange(50, 500) / 100,
            *random.choice(CONVENTIONS),
        )


def whole_book(folder, sofr, count, runs):
    book, out = folder / "book.csv", folder / "out.csv"
    book.write_text(
        delimited(
            [
                ["id", "start", "end", "principal", "margin", "lookback", "lockout", "observation_shift"],
                *loans(count),
            ]
        )
    )
    peer, ours, theirs = (
        [sys.executable, ROOT / "tests/benchmarks/peers/quantlib_book.py", book, sofr],
        [],
        [],
    )
    for _ in range(runs):
        ours.append(run_process(ratefix_command("accrue", str(book), str(sofr), f"--out={out}"))[0])
        seconds, total = map(float, subprocess.run(peer, capture_output=True, check=True).stdout.split())
        theirs.append(seconds)
    our_total = sum(float(row["interest"]) for row in csv.DictReader(out.read_text().splitlines()))
    assert abs(our_total / total - 1) < 1e-7, (our_total, total)
    yield f"{count:,} periods: all of accrue {median(ours):.2f} s, QuantLib's loop {median(theirs):.2f} s"
    yield against("QuantLib / accrue", median(theirs) / median(ours), at_least=2)


def single_calls(sofr, count, runs):
    history = api.load_sofr(sofr)
    index = sofr_index(history.get, FIRST, max(history))
    series = pd.Series(list(map(float, history.values())), pd.to_datetime(list(history)))

    def ours(rates, periods):
        for start, end, lookback, lockout, shift in periods:
            api.rate_in_arrears(
                rates, start, end, lookback=lookback, lockout=lockout, observation_shift=shift
            )

    def theirs(periods):
        for start, end, lookback, lockout, shift in periods:
            terms = {"lookbackDays": lookback, "lockoutDays": lockout, "applyObservationShift": shift}
            ql.OvernightIndexedCoupon(end, 1.0, start, end, index, **terms).rate()

    every = [(start, end, *terms) for _, start, end, _, _, *terms in loans(count)]
    for name, periods in (
        ("all periods", every),
        ("one month", [each for each in every if (each[1] - each[0]).days < 40]),
    ):
        converted = [(*map(ql.Date.from_date, each[:2]), *each[2:]) for each in periods]
        calls = (ours, history, periods), (ours, series, periods), (theirs, converted)
        rounds = [[timed(*call)[1] / len(periods) * 1e6 for call in calls] for _ in range(runs)]
        loaded, by_series, quantlib = map(median, zip(*rounds, strict=True))
        yield f"{name}, µs a call: SofrHistory {loaded:.0f}, Series {by_series:.0f}, QuantLib {quantlib:.0f}"
        yield against(f"one call / QuantLib's, {name}", loaded / quantlib, at_most=1)


def run(_, folder, scale, runs):
    sofr = sofr_file(folder / "sofr.csv", SOFR.days(FIRST, LAST))
    yield from whole_book(folder, sofr, int(1e5 * scale), runs)
    yield from single_calls(sofr, int(1e4 * scale), runs)
