"""Answers from QuantLib."""

import QuantLib as ql


def quantlib_rate(rate_on, start, end):
    """Compounds a daily path with QuantLib's own SOFR calendar and coupon."""
    ql.Settings.instance().evaluationDate = ql.Date.from_date(end) + 10
    index = ql.Sofr()
    index.clearFixings()
    for day in index.fixingCalendar().businessDayList(ql.Date.from_date(start) - 6, ql.Date.from_date(end)):
        index.addFixing(day, rate_on(day.to_date()) / 100)
    start, end = ql.Date.from_date(start), ql.Date.from_date(end)
    return 100 * ql.OvernightIndexedCoupon(end, 1.0, start, end, index).rate()
