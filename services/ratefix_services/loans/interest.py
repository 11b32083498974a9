"""The rate and the interest of each row of a loan book, and the daily table of one."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal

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
    """A result for each row, in order. A row that could not be read has its error."""
    sound = [loan for loan in loans if isinstance(loan, Loan)]
    sofr_rates = sofr.rates([loan.period for loan in sound], rulebook)
    days = [(loan.period.until - loan.period.start).days for loan in sound]
    # For speed, all the amounts are worked out at once. A period with no rate goes along with 0, and its
    # result is then replaced.
    results = _accrued(
        sound, [rate if isinstance(rate, Decimal) else Decimal(0) for rate in sofr_rates], days
    )
    last_sofr_day = max(sofr)
    for row, rate in enumerate(sofr_rates):
        if not isinstance(rate, Decimal):
            results[row] = _without_rate(sound[row], rate, last_sofr_day)
    in_order = iter(results)
    return [next(in_order) if isinstance(loan, Loan) else Accrued(error=str(loan)) for loan in loans]


def _without_rate(loan: Loan, error: RatefixError, last_sofr_day: date) -> Accrued:
    has_not_begun = loan.period.until <= loan.period.start < loan.period.end
    if has_not_begun:
        return Accrued(interest="" if loan.principal is None else "0.00")
    if isinstance(error, MissingRate) and error.day > last_sofr_day:
        hint = f"as the history ends on {last_sofr_day}: --as-of gives the interest so far"
        return Accrued(error=f"{error}, {hint}")
    return Accrued(error=str(error))


def _accrued(loans: Sequence[Loan], sofr_rates: Sequence[Decimal], days: Sequence[int]) -> list[Accrued]:
    rates = [rate + loan.margin for rate, loan in zip(sofr_rates, loans, strict=True)]
    amounts = interest_amounts([loan.principal or Decimal(0) for loan in loans], rates, days)
    return [
        Accrued(f"{rate:f}", "" if loan.principal is None else str(amount))
        for loan, rate, amount in zip(loans, rates, amounts, strict=True)
    ]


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
