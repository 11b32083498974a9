"""The rate and the interest of each row of a loan book, and the daily table of one."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from ratefix.accrual.history import SofrHistory
from ratefix.accrual.periods import interest_text
from ratefix.accrual.terms import accruals_until, running_rates
from ratefix.calendars import ONE_DAY
from ratefix.decimals import ratio_text
from ratefix.errors import MissingRate, RatefixError
from ratefix.fallbacks.terms import PLACES
from ratefix.rulebook import Rulebook
from ratefix_services.loans.terms import Loan


class Accrued(NamedTuple):
    """As decimal text. Either is empty where there is none, and `error` then says why, if it is a fault."""

    rate: str = ""
    interest: str = ""
    error: str = ""


def accrue_all(loans: Sequence[Loan | RatefixError], sofr: SofrHistory, rulebook: Rulebook) -> list[Accrued]:
    rates = iter(sofr.rates([each.period for each in loans if isinstance(each, Loan)], rulebook))
    last = max(sofr)
    results = []
    for loan in loans:
        if not isinstance(loan, Loan):
            results.append(Accrued(error=str(loan)))
        elif isinstance(rate := next(rates), Decimal):
            results.append(_accrued(loan, rate, (loan.period.until - loan.period.start).days))
        elif loan.period.until <= loan.period.start < loan.period.end:
            results.append(Accrued("", "" if loan.principal is None else "0.00"))
        else:
            is_early = isinstance(rate, MissingRate) and rate.day > last
            hint = f", as the history ends on {last}: --as-of gives the interest so far" * is_early
            results.append(Accrued(error=f"{rate}{hint}"))
    return results


def _accrued(loan: Loan, sofr_rate: Decimal, days: int) -> Accrued:
    rate = sofr_rate + loan.margin
    return Accrued(f"{rate:f}", "" if loan.principal is None else interest_text(loan.principal, rate, days))


def daily_table(loan: Loan, sofr: SofrHistory, rulebook: Rulebook) -> Iterator[dict[str, str]]:
    """A row for each accrual. Its `rate` and `interest` are what an `as_of` of its `to` would give."""
    start, end, until, terms, _ = loan.period
    periods = accruals_until(start, end, until, terms, rulebook)
    # A shift from a day that is no business day has one accrual fewer than the period has parts.
    ends = [*terms.calendar(rulebook).days(start + ONE_DAY, until), until][-len(periods) :]
    rows = zip([start, *ends], ends, periods, running_rates(periods, sofr, terms), strict=False)
    for begins, to, (_, fixing_day, days), ratio in rows:
        accrued = _accrued(loan, Decimal(ratio_text(*ratio, PLACES)), (to - start).days)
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
