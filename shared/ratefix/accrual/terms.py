"""The terms on which a period accrues SOFR, and its rate in exact arithmetic."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ratefix.calendars import Calendar
from ratefix.compounding import YEAR_PERCENT, Accrual, Method, observations
from ratefix.errors import MissingRate, RatefixError
from ratefix.rulebook import Rulebook

# No loan looks back or locks out for longer than a year.
MOST_DAYS = 260


class Terms(NamedTuple):
    """`floor` applies to each day's SOFR, in percent. `good_friday` counts one that SIFMA keeps open."""

    compounded: bool = True
    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0
    floor: Decimal | None = None
    good_friday: bool = False

    def calendar(self, rulebook: Rulebook) -> Calendar:
        return rulebook.sofr_and_good_friday if self.good_friday else rulebook.sofr


def accruals_until(start: date, end: date, until: date, terms: Terms, rulebook: Rulebook) -> list[Accrual]:
    """A period's accruals up to `until`. The lockout stays where the period's own `end` puts it."""
    calendar, method = terms.calendar(rulebook), Method(True, terms.lookback, terms.observation_shift)
    periods = observations(start, end, method, calendar) if start < end else []
    if not periods:
        raise RatefixError(f"the period from {start} to {end} has no day to accrue")
    if terms.lockout >= len(periods):
        raise RatefixError(
            f"a lockout of {terms.lockout} days leaves nothing of the period from {start} to {end}, "
            f"which has {len(periods)} fixings"
        )
    locked = periods[-1 - terms.lockout].fixing_day
    if until < end and not (periods := observations(start, until, method, calendar) if start < until else []):
        cause = ", as an observation shift observes business days only" * (start < until)
        raise RatefixError(f"nothing has accrued from {start} by {until}{cause}")
    return [
        Accrual(begins, rulebook.sofr.preceding(min(fixing_day, locked)), days)
        for begins, fixing_day, days in periods
    ]


def floored(sofr: Mapping[date, Decimal], day: date, floor: Decimal | None) -> Decimal:
    try:
        return sofr[day] if floor is None else max(sofr[day], floor)
    except KeyError:
        raise MissingRate("SOFR", day) from None


def running_rates(
    periods: list[Accrual], sofr: Mapping[date, Decimal], terms: Terms
) -> list[tuple[int, int]]:
    """The rate in percent after each accrual, as a numerator and a denominator."""
    rates, top, bottom, total = [], int(terms.compounded), 1, 0
    for _, fixing_day, days in periods:
        numerator, denominator = floored(sofr, fixing_day, terms.floor).as_integer_ratio()
        total += days
        if terms.compounded:
            top, bottom = (
                top * (denominator * YEAR_PERCENT + numerator * days),
                bottom * denominator * YEAR_PERCENT,
            )
            rates.append(((top - bottom) * YEAR_PERCENT, bottom * total))
        else:
            top, bottom = top * denominator + numerator * days * bottom, bottom * denominator
            rates.append((top, bottom * total))
    return rates


def exact_rate(periods: list[Accrual], sofr: Mapping[date, Decimal], terms: Terms) -> Fraction:
    return Fraction(*running_rates(periods, sofr, terms)[-1])
