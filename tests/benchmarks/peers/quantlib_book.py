"""QuantLib's coupons on a loan book. Run as: quantlib_book.py BOOK SOFR. It times the loop alone."""

import csv
import sys
import time
from pathlib import Path

import QuantLib as ql


def main():
    book, sofr = (list(csv.DictReader(Path(name).read_text().splitlines())) for name in sys.argv[1:])
    day, index = ql.DateParser.parseISO, ql.Sofr()
    ql.Settings.instance().evaluationDate = day(sofr[-1]["date"]) + 30
    index.addFixings([day(row["date"]) for row in sofr], [float(row["SOFR"]) / 100 for row in sofr], True)
    loans = [
        (
            day(row["start"]),
            day(row["end"]),
            float(row["principal"]),
            float(row["margin"]) / 100,
            int(row["lookback"]),
            int(row["lockout"]),
            row["observation_shift"] == "True",
        )
        for row in book
    ]
    started, total = time.perf_counter(), 0
    for start, end, principal, margin, lookback, lockout, shift in loans:
        terms = {"lookbackDays": lookback, "lockoutDays": lockout, "applyObservationShift": shift}
        total += ql.OvernightIndexedCoupon(end, principal, start, end, index, spread=margin, **terms).amount()
    print(time.perf_counter() - started, total)


main()
