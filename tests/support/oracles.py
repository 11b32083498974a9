"""Answers from QuantLib, with its own calendars."""

import QuantLib as ql

LONDON = ql.UnitedKingdom(ql.UnitedKingdom.Exchange)
BOTH = ql.JointCalendar(LONDON, ql.UnitedStates(ql.UnitedStates.GovernmentBond))


def sofr_index(rate_on, first, last):
    """An index with a fixing on each SOFR day from `first` to `last`, all of them in the past."""
    ql.Settings.instance().evaluationDate = ql.Date.from_date(last) + 30
    index = ql.Sofr()
    index.clearFixings()
    days = index.fixingCalendar().businessDayList(ql.Date.from_date(first), ql.Date.from_date(last))
    index.addFixings(days, [float(rate_on(day.to_date())) / 100 for day in days])
    return index


def coupon_rate(index, start, end, lookback=0, lockout=0, shift=False):
    start, end = ql.Date.from_date(start), ql.Date.from_date(end)
    terms = {"lookbackDays": lookback, "lockoutDays": lockout, "applyObservationShift": shift}
    return 100 * ql.OvernightIndexedCoupon(end, 1.0, start, end, index, **terms).rate()


def quantlib_rate(rate_on, start, end):
    """A daily path, compounded."""
    return coupon_rate(sofr_index(rate_on, (ql.Date.from_date(start) - 6).to_date(), end), start, end)


def libor_period(setting_day, tenor):
    start = BOTH.adjust(LONDON.advance(ql.Date.from_date(setting_day), 2, ql.Days))
    roll = ql.Following if tenor == "1W" else ql.ModifiedFollowing
    return start.to_date(), BOTH.adjust(start + ql.Period(tenor), roll).to_date()
