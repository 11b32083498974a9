from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest

from ratefix.calendars import SOFR
from ratefix.compounding import Method, observations, period_rate
from ratefix.decimals import ratio_text
from ratefix.errors import MissingRate
from ratefix.series import SofrSeries

DAYS = list(SOFR.days(date(2023, 2, 1), date(2023, 6, 1)))


def outcome(calculate):
    try:
        return round(calculate(), 25)
    except MissingRate:
        return "missing"


@pytest.mark.parametrize("seed", range(4))
def test_running_products_equal_exact_fractions_as_the_history_changes(seed):
    random, sofr = Random(seed), {}
    series = SofrSeries(sofr, SOFR)
    for day in [*random.sample(DAYS, len(DAYS)), *random.choices(DAYS, k=300)]:
        sofr[day] = Decimal(random.randint(-50, 600)) / 100
        series.changed(day)
        start = DAYS[0] + timedelta(random.randrange(-3, 110))
        end = SOFR.after(start, random.choice([2, 3, 5, 20])) + timedelta(random.choice([0, 0, 0, 1]))
        method = Method(
            random.random() < 0.7, *random.choice([(0, False, 0), (3, False, 0), (2, True, 0), (0, False, 3)])
        )
        exact = outcome(lambda: period_rate(observations(start, end, method, SOFR), sofr, method))  # noqa: B023
        assert outcome(lambda: Fraction(*series.rate(start, end, method))) == exact  # noqa: B023


def test_a_compounded_rate_that_is_an_exact_tie_rounds_away_from_zero():
    sofr = dict.fromkeys(DAYS, Decimal("4.37")) | {date(2023, 5, 2): Decimal("1.000005")}
    assert ratio_text(*SofrSeries(sofr, SOFR).rate(date(2023, 5, 2), date(2023, 5, 3)), 5) == "1.00001"
