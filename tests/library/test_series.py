"""The fast rule against the plain one, and both against a day-by-day sum in exact fractions."""

from dataclasses import asdict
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
from tests.support.oracles import day_by_day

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


@pytest.mark.parametrize("seed", range(3))
def test_the_two_rules_agree_in_every_convention_and_with_any_lockout(seed):
    random = Random(seed)
    sofr = {day: Decimal(random.randint(-50, 600)) / 100 for day in DAYS}
    series = SofrSeries(sofr, SOFR)
    quick_answers = long_lockouts = 0
    for _ in range(1500):
        start = date(2023, 3, 6) + timedelta(random.randrange(45))
        end = start + timedelta(random.choice([1, 2, 3, 4, 7, 10, 31]))
        until = random.choice([end, start + timedelta(random.randint(1, (end - start).days))])
        fixings = len(observations(start, end, Method(), SOFR))
        method = Method(
            compounded=random.random() < 0.6,
            lookback=random.choice([0, 1, 2, 5]),
            observation_shift=random.random() < 0.4,
            lockout=random.choice([0, 0, 1, 2, fixings - 1, fixings, fixings + 1]),
            floor=random.choice([None, Decimal(0), Decimal("3.5")]),
        )
        periods = observations(start, end, method, SOFR, until)
        quick = series.quick_rate(start, end, until, method)
        if not periods:
            assert quick is None
            continue
        plain = period_rate(periods, sofr, method)
        expected = day_by_day(sofr, start, end, **asdict(method), as_of=until)
        if expected is None:
            long_lockouts += 1
            expected = locked_out_throughout(sofr, end, method, periods)
        assert plain == expected
        if quick:
            quick_answers += 1
            assert abs(Fraction(*quick) - plain) < Fraction(1, 10**30)
        if until == end:
            assert abs(Fraction(*series.rate(start, end, method)) - plain) < Fraction(1, 10**30)
    assert quick_answers > 500
    assert long_lockouts > 300


def locked_out_throughout(sofr, end, method, periods):
    """Every accrual takes the one rate that lies the lockout and the lookback before the period's last."""
    rate = sofr[[day for day in DAYS if day < end][-1 - method.lockout - method.lookback]]
    first = periods[0].start
    until = first + timedelta(sum(period.days for period in periods))
    return day_by_day(dict.fromkeys(DAYS, rate), first, until, method.compounded, floor=method.floor)
