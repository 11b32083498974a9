"""SR1 and SR3 futures: reference periods, rolls and final settlement (Term SOFR §4 and §4.1)."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from ratefix.arguments import Day, as_count
from ratefix.calendars import SIFMA, SOFR, Calendar, add_months, covered_day, third_wednesday
from ratefix.compounding import accruals, period_rate, simple_rate
from ratefix.daily_rates import DailyRates
from ratefix.decimals import rounded
from ratefix.errors import RatefixError, quoted

MONTH_CODES = "FGHJKMNQUVXZ"


@dataclass(frozen=True, order=True, slots=True)
class Contract:
    """A one-month ("SR1") or three-month ("SR3") SOFR future.

    `year` and `month` are those in which its reference period starts.
    """

    product: str
    year: int
    month: int

    def __post_init__(self) -> None:
        if self.product not in ("SR1", "SR3") or self.month not in range(1, 13):
            raise RatefixError(
                f"there is no contract of {quoted(self.product)} for the month {quoted(self.month)}"
            )

    @property
    def symbol(self) -> str:
        return f"{self.product}{MONTH_CODES[self.month - 1]}{self.year % 10}"

    @property
    def compounds(self) -> bool:
        return self.product == "SR3"

    @property
    def start(self) -> date:
        return third_wednesday(self.year, self.month) if self.compounds else date(self.year, self.month, 1)

    @property
    def end(self) -> date:
        """The first day after the reference period."""
        return self.later(1).start

    def later(self, count: int) -> "Contract":
        """The contract `count` months (SR1) or quarters (SR3) after this one. `count` may be negative."""
        month = add_months(date(self.year, self.month, 1), count * (3 if self.compounds else 1))
        return Contract(self.product, month.year, month.month)

    def last_trading_day(self, sifma: Calendar = SIFMA) -> date:
        return sifma.before(self.end)

    def final_settlement(self, sofr: Any, calendar: Calendar = SOFR) -> Decimal:
        """The final settlement price in index points: 100 less the rate over the reference period.

        For SR1 the rate is the simple average, rounded to 0.1 bp. For SR3 it is compounded, and rounded to
        0.01 bp. `sofr` is a mapping or a Series.
        """
        periods = accruals(self.start, self.end, calendar)
        sofr = DailyRates(sofr)
        if self.compounds:
            return 100 - rounded(period_rate(periods, sofr), 4)
        return 100 - rounded(simple_rate(periods, sofr), 3)


def strip(day: Day, sr1_count: int = 13, sr3_count: int = 5) -> tuple[Contract, ...]:
    """The contracts sampled on `day`: consecutive SR1 months, then consecutive SR3 quarters.

    Each run starts with the contract whose reference period contains `day`.
    """
    day = covered_day(day, "the day")
    sr1_count = as_count(sr1_count, "the count of contracts", 0, 1000)
    sr3_count = as_count(sr3_count, "the count of contracts", 0, 1000)
    month = Contract("SR1", day.year, day.month)
    quarter = Contract("SR3", day.year, (day.month + 2) // 3 * 3)
    if quarter.start > day:
        quarter = quarter.later(-1)
    return (*map(month.later, range(sr1_count)), *map(quarter.later, range(sr3_count)))
