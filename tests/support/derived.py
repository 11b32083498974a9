"""Made-up SOFR, and what else the tests of the rates that are derived from it share."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import floor
from random import Random

import QuantLib as ql

from tests.support.records import rate

D = date.fromisoformat


def business_days(calendar, first, last):
    days = calendar.businessDayList(ql.Date.from_date(D(first)), ql.Date.from_date(D(last)))
    return [day.to_date() for day in days]


def random_sofr(first, last):
    random = Random(first)
    days = business_days(ql.Sofr().fixingCalendar(), first, last)
    return {day: Decimal(random.randint(495, 510)) / 100 for day in days}


def records_of(sofr, first="2018", last="2099"):
    return [rate(day, str(value)) for day, value in sofr.items() if first <= str(day) <= last]


def to_places(exact, places=5):
    """A positive fraction as text, with a half rounded up."""
    return str(Decimal(floor(exact * 10**places + Fraction(1, 2))).scaleb(-places))


def values_of(output):
    return {(fixing["benchmark"], fixing["date"]): fixing["value"] for fixing in output.fixings()}
