"""The end of a contract: its final settlement on a random SOFR, and the roll."""

from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal
from random import Random

import pytest

from ratefix.calendars import SOFR
from ratefix.contracts import Contract, strip
from tests.support.oracles import quantlib_rate

_random = Random(1)
RATES = {
    day: Decimal(_random.randint(420, 445)) / 100 for day in SOFR.days(date(2024, 12, 1), date(2025, 12, 31))
}


@pytest.mark.parametrize(("month", "length"), [(1, 31), (2, 28), (3, 31), (9, 30)])
def test_sr1_settles_at_the_average_of_its_calendar_days_to_a_tenth_of_a_basis_point(month, length):
    days = [date(2025, month, 1) + timedelta(each) for each in range(length)]
    average = sum(RATES[max(each for each in RATES if each <= day)] for day in days) / length
    expected = 100 - average.quantize(Decimal("0.001"), ROUND_HALF_UP)
    assert Contract("SR1", 2025, month).final_settlement(RATES) == expected


@pytest.mark.parametrize(
    ("start", "end"), [(date(2025, 3, 19), date(2025, 6, 18)), (date(2025, 6, 18), date(2025, 9, 17))]
)
def test_sr3_settles_at_its_compounded_rate_to_a_hundredth_of_a_basis_point(start, end):
    expected = 100 - Decimal(f"{quantlib_rate(RATES.get, start, end):.4f}")
    assert Contract("SR3", 2025, start.month).final_settlement(RATES) == expected


@pytest.mark.parametrize(("day", "front"), [(17, "SR3M4"), (18, "SR3U4")])
def test_the_next_sr3_is_in_front_from_the_first_day_of_its_quarter(day, front):
    assert strip(date(2024, 9, day))[13].symbol == front
