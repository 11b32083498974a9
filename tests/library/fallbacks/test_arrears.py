"""The fallbacks in arrears, against QuantLib and exact fractions, on made-up SOFR and on the real one."""

from collections import defaultdict
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from ratefix.catalog import SCHEDULES
from ratefix.fallbacks.terms import IN_ARREARS
from tests.support.derived import business_days, random_sofr, records_of, to_places
from tests.support.oracles import LONDON, coupon_rate, libor_period, sofr_index
from tests.support.pipeline import replay
from tests.support.records import flat_sofr

D = date.fromisoformat
SPREADS = {
    "1W": "0.03839",
    "1M": "0.11448",
    "2M": "0.18456",
    "3M": "0.26161",
    "6M": "0.42826",
    "1Y": "0.71513",
}
# The code in a RIC, with its lookback, its lockout, and whether it has an observation shift.
CONVENTIONS = {
    "A": (0, 0, False),
    "3B": (3, 0, False),
    "5B": (5, 0, False),
    "10B": (10, 0, False),
    "2C": (2, 0, True),
    "3C": (3, 0, True),
    "5C": (5, 0, True),
    "2D": (0, 2, False),
    "3D": (0, 3, False),
}
CODES_AND_TENORS = [
    (code, tenor)
    for code in CONVENTIONS
    for tenor in SPREADS
    if tenor != "1W" or code not in ("5B", "10B", "5C")
]
# The periods from these days meet month ends, a Good Friday of either kind, a jubilee, a royal funeral and a
# coronation.
SETTING_DAYS = [
    *business_days(LONDON, "2022-03-28", "2022-04-19"),
    *business_days(LONDON, "2022-05-25", "2022-06-07"),
    *(D(f"2022-{day}") for day in ("06-20", "06-30", "08-26", "09-15", "10-27", "11-24", "12-22", "12-29")),
    *(D(f"2023-{day}") for day in ("01-26", "01-27", "02-24", "03-03", "03-29", "03-30", "04-05", "04-06")),
    *(D(f"2023-{day}") for day in ("04-11", "04-20", "04-26", "05-04", "05-25")),
]
FIRST = "2022-01-03"
LAST = "2024-06-28"
RICS = set(SCHEDULES["fallbacks-arrears"].benchmarks)


@pytest.fixture(scope="module", params=["made up", "real"])
def sofr(request):
    if request.param == "made up":
        return random_sofr(FIRST, LAST)
    real = request.getfixturevalue("real_sofr")
    return {day: value for day, value in sorted(real.items()) if FIRST <= str(day) <= LAST}


@pytest.fixture(scope="module")
def fixings(sofr):
    every = replay(records_of(sofr), RICS).fixings()
    by_key = {(fixing["benchmark"], D(fixing["date"])): fixing for fixing in every}
    assert len(by_key) == len(every)
    return by_key


def test_the_codes_and_tenors_here_are_all_that_are_published():
    assert len(CODES_AND_TENORS) == sum(terms.method.compounded for terms in IN_ARREARS) == 51
    assert {ric for terms in IN_ARREARS for ric in (terms.adjusted, terms.all_in)} == {
        f"USDCFI{part}AR{code}{tenor}="
        for code, tenor in CODES_AND_TENORS
        for part in ("FC", "JC", "FS", "JS")
    }


def test_compounded_fallbacks_have_quantlibs_dates_and_rate_and_all_in_adds_the_spread(sofr, fixings):
    index = sofr_index(sofr.get, D(FIRST), D(LAST))
    for code, tenor in CODES_AND_TENORS:
        for setting_day in SETTING_DAYS:
            start, end = libor_period(setting_day, tenor)
            expected = coupon_rate(index, start, end, *CONVENTIONS[code])
            for part, spread in (("J", 0), ("F", float(SPREADS[tenor]))):
                fixing = fixings[f"USDCFI{part}CAR{code}{tenor}=", setting_day]
                assert (fixing["detail"]["start"], fixing["detail"]["end"]) == (str(start), str(end))
                assert float(fixing["value"]) == pytest.approx(expected + spread, abs=5.0001e-6), fixing


def simple_rate(sofr, start, end, lookback, lockout, shift):
    """Equation 2 with the history's days as its calendar, and the day on which its last SOFR is known."""
    days = list(sofr)
    accruing = range(days.index(start), days.index(end))
    observed = [min(number, accruing[-1] - lockout) - lookback for number in accruing]
    weights = [(days[number + 1] - days[number]).days for number in (observed if shift else accruing)]
    interest = sum(sofr[days[number]] * weight for number, weight in zip(observed, weights, strict=True))
    return Fraction(interest) / sum(weights), days[observed[-1] + 1]


def test_simple_fallbacks_are_exact_and_go_out_on_the_morning_of_their_last_sofr(sofr, fixings):
    ties = 0
    for code, tenor in CODES_AND_TENORS:
        for setting_day in SETTING_DAYS:
            exact, known_on = simple_rate(sofr, *libor_period(setting_day, tenor), *CONVENTIONS[code])
            for part, spread in (("J", 0), ("F", SPREADS[tenor])):
                fixing = fixings[f"USDCFI{part}SAR{code}{tenor}=", setting_day]
                assert fixing["value"] == to_places(exact + Fraction(spread))
                assert fixing["published_at"][:10] == str(known_on)
            if (exact * 10**5).denominator == 2:
                ties += 1
    assert ties > 10


def test_a_period_that_would_roll_into_the_next_month_ends_on_the_friday_before(fixings):
    detail = fixings["USDCFIFCARA1M=", D("2023-03-29")]["detail"]
    assert (detail["start"], detail["end"]) == ("2023-03-31", "2023-04-28")


def test_every_london_day_and_no_other_has_each_fallback(fixings):
    days_of = defaultdict(list)
    for ric, day in sorted(fixings):
        days_of[ric].append(day)
    for ric in RICS:
        last = "2023-05-31" if ric.endswith("1Y=") else "2023-11-30"
        days = [day for day in days_of[ric] if D("2022-02-01") <= day <= D(last)]
        assert days == business_days(LONDON, "2022-02-01", last), ric


def test_the_overnight_fallback_is_the_last_sofr_up_to_its_london_day(sofr, fixings):
    for day in business_days(LONDON, "2022-02-01", "2024-05-31"):
        latest = sofr[max(known for known in sofr if known <= day)]
        assert Decimal(fixings["USDSOFR=", day]["value"]) == latest
        assert Decimal(fixings["USDCFIFSARAON=", day]["value"]) == latest + Decimal("0.00644")


def test_overnight_on_a_us_holiday_takes_the_sofr_before(real_sofr):
    output = replay(records_of(real_sofr, "2022-06", "2022-08"), {"USDCFIFSARAON=", "USDSOFR="})
    july_4 = output.fixing("USDCFIFSARAON=", "2022-07-04")
    assert (july_4["value"], july_4["published_at"]) == ("1.52644", "2022-07-05T12:20:00Z")
    assert output.fixing("USDSOFR=", "2022-07-04")["value"] == "1.52000"


@pytest.mark.parametrize(("ric", "expected"), [("USDCFIJSARA1W=", "4.00000"), ("USDCFIFSARA1W=", "4.03839")])
def test_either_value_of_a_fallback_can_be_asked_for_alone(ric, expected):
    output = replay(flat_sofr("2024-09-25", days=20), {ric})
    assert output.fixing(ric, "2024-09-10")["value"] == expected
