"""The terms on which a caller's period accrues SOFR, and the periods that are refused."""

from dataclasses import asdict
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ratefix.calendars import Calendar
from ratefix.compounding import Accrual, Method, observations
from ratefix.errors import RatefixError
from ratefix.rulebook import Rulebook

# No loan looks back or locks out for longer than a year.
MOST_DAYS = 260

_shared_method = lru_cache(maxsize=1024)(Method)


class Terms(NamedTuple):
    """A `Method`, and how it is applied. It is a tuple for speed, as a book's periods are grouped by it."""

    compounded: bool = True
    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0
    floor: Decimal | None = None
    good_friday: bool = False
    """Whether a Good Friday that SIFMA keeps open counts as a business day."""
    is_benchmark: bool = False
    """A lockout as long as the period is a mistake in a loan. A benchmark must have a value even then."""

    @classmethod
    def of_benchmark(cls, method: Method, good_friday: bool) -> "Terms":
        return cls(**asdict(method), good_friday=good_friday, is_benchmark=True)

    @property
    def method(self) -> Method:
        return _shared_method(
            self.compounded, self.lookback, self.observation_shift, self.lockout, self.floor
        )

    def calendar(self, rulebook: Rulebook) -> Calendar:
        return rulebook.sofr_and_good_friday if self.good_friday else rulebook.sofr


def accruals_until(start: date, end: date, until: date, terms: Terms, rulebook: Rulebook) -> list[Accrual]:
    """A period's accruals up to `until`. Raises RatefixError, with the reason, if it can have no rate."""
    calendar = terms.calendar(rulebook)
    periods = observations(start, end, terms.method, calendar)
    if not periods:
        raise RatefixError(f"the period from {start} to {end} has no day to accrue")
    if terms.lockout >= len(periods) and not terms.is_benchmark:
        raise RatefixError(
            f"a lockout of {terms.lockout} days leaves nothing of the period from {start} to {end}, "
            f"which has {len(periods)} fixings"
        )
    if until < end:
        periods = observations(start, end, terms.method, calendar, until)
    if not periods:
        cause = ", as an observation shift observes business days only" if start < until else ""
        raise RatefixError(f"nothing has accrued from {start} by {until}{cause}")
    if not terms.good_friday:
        return periods
    # Good Friday has no SOFR of its own, so it takes Thursday's.
    return [period._replace(fixing_day=rulebook.sofr.preceding(period.fixing_day)) for period in periods]
