"""The rate and the interest of each row of a loan book, and the daily table of one."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import repeat

from msgspec import Struct

from ratefix.accrual.history import SofrHistory
from ratefix.accrual.periods import interest_amounts
from ratefix.accrual.terms import accruals_until
from ratefix.calendars import ONE_DAY
from ratefix.compounding import running_rates
from ratefix.decimals import ratio_text
from ratefix.errors import MissingRate, RatefixError
from ratefix.fallbacks.terms import PLACES
from ratefix.rulebook import Rulebook
from ratefix_services.loans.terms import Loan


class Accrued(Struct, gc=False):
    """As decimal text. Either is empty where there is none, and `error` then says why, if it is a fault."""

    rate: str = ""
    interest: str = ""
    error: str = ""


def accrue_all(loans: Sequence[Loan | RatefixError], sofr: SofrHistory, rulebook: Rulebook) -> list[Accrued]:
    sound = [each for each in loans if isinstance(each, Loan)]
    rates, last = sofr.rates([each.period for each in sound], rulebook), max(sofr)
    days = [(each.period.until - each.period.start).days for each in sound]
    results = _accrued(sound, [each if isinstance(each, Decimal) else Decimal(0) for each in rates], days)
    for row, error in enumerate(rates):
        if not isinstance(error, Decimal):
            results[row] = _without_rate(sound[row], error, last)
    in_order = iter(results)
    return [next(in_order) if isinstance(each, Loan) else Accrued(error=str(each)) for each in loans]


def _without_rate(loan: Loan, error: RatefixError, last_sofr_day: date) -> Accrued:
    if loan.period.until <= loan.period.start < loan.period.end:
        return Accrued("", "" if loan.principal is None else "0.00")
    is_early = isinstance(error, MissingRate) and error.day > last_sofr_day
    hint = f", as the history ends on {last_sofr_day}: --as-of gives the interest so far" * is_early
    return Accrued(error=f"{error}{hint}")


def _accrued(loans: Sequence[Loan], sofr_rates: Sequence[Decimal], days: Sequence[int]) -> list[Accrued]:
    rates = [rate + loan.margin for rate, loan in zip(sofr_rates, loans, strict=True)]
    amounts = interest_amounts([each.principal or Decimal(0) for each in loans], rates, days)
    interest = [
        "" if loan.principal is None else str(each) for loan, each in zip(loans, amounts, strict=True)
    ]
    return list(map(Accrued, map(Decimal.__format__, rates, repeat("f")), interest))


def daily_table(loan: Loan, sofr: SofrHistory, rulebook: Rulebook) -> Iterator[dict[str, str]]:
    """A row for each accrual. Its `rate` and `interest` are what an `as_of` of its `to` would give."""
    start, end, until, terms, _ = loan.period
    periods = accruals_until(start, end, until, terms, rulebook)
    # A shift from a day that is no business day has one accrual fewer than the period has parts.
    ends = [*terms.calendar(rulebook).days(start + ONE_DAY, until), until][-len(periods) :]
    rows = zip([start, *ends], ends, periods, running_rates(periods, sofr, terms.method), strict=False)
    for begins, to, (_, fixing_day, days), ratio in rows:
        (accrued,) = _accrued([loan], [Decimal(ratio_text(*ratio, PLACES))], [(to - start).days])
        row: dict[str, object] = {
            "from": begins,
            "to": to,
            "sofr_date": fixing_day,
            "sofr": f"{sofr[fixing_day]:f}",
        }
        if terms.floor is not None:
            row["floored"] = f"{max(sofr[fixing_day], terms.floor.normalize()):f}"
        row |= {"weight": days, "rate": accrued.rate, "interest": accrued.interest}
        yield {name: str(value) for name, value in row.items()}
