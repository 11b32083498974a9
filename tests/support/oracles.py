"""Answers from QuantLib, with its own calendars, and from plain sums in exact fractions."""

from bisect import bisect_left, bisect_right
from collections import Counter
from datetime import timedelta
from fractions import Fraction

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


def day_by_day(
    sofr,
    start,
    end,
    compounded=True,
    lookback=0,
    observation_shift=False,
    lockout=0,
    floor=None,
    spread=0,
    as_of=None,
):
    """A rate in exact fractions, from each calendar day in turn. The business days are the keys of `sofr`.

    It is None if there is no day to accrue, or the lockout takes every fixing.
    """
    days, until = sorted(sofr), min(end, as_of or end)
    if observation_shift and lookback:
        start, end, until = (days[bisect_left(days, each) - lookback] for each in (start, end, until))
        lookback = 0
    whole = [bisect_right(days, start + timedelta(n)) - 1 for n in range((end - start).days)]
    so_far = whole[: max((until - start).days, 0)]
    if not so_far or lockout >= len(set(whole)):
        return None
    growth, interest = Fraction(1), Fraction(0)
    for number, weight in Counter(so_far).items():
        rate = Fraction(sofr[days[min(number, whole[-1] - lockout) - lookback]])
        rate = rate if floor is None else max(rate, Fraction(floor))
        growth, interest = growth * (1 + rate * weight / 36_000), interest + rate * weight
    return ((growth - 1) * 36_000 if compounded else interest) / len(so_far) + Fraction(spread)
