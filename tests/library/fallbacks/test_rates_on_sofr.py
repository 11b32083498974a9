"""The averages, the SOFR Index and the fallbacks in arrears on a random SOFR, against QuantLib."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from math import floor
from random import Random

import pytest
import QuantLib as ql

from tests.support.oracles import LONDON, coupon_rate, libor_period, sofr_index
from tests.support.pipeline import replay
from tests.support.records import flat_sofr, rate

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
IN_ARREARS = [
    (code, tenor)
    for code in CONVENTIONS
    for tenor in SPREADS
    if tenor != "1W" or code not in ("5B", "10B", "5C")
]
# Periods that meet month ends, Easter, the coronation and Memorial Day.
SETTING_DAYS = [D(f"2023-{day}") for day in ("02-24", "03-29", "03-30", "04-05", "04-20", "04-26", "05-25")]


def business_days(calendar, first, last):
    days = calendar.businessDayList(ql.Date.from_date(D(first)), ql.Date.from_date(D(last)))
    return [day.to_date() for day in days]


def random_sofr(first, last):
    random = Random(first)
    days = business_days(ql.Sofr().fixingCalendar(), first, last)
    return {day: Decimal(random.randint(495, 510)) / 100 for day in days}


def records_of(sofr):
    return [rate(day, str(value)) for day, value in sofr.items()]


def to_places(exact, places=5):
    return str(Decimal(floor(exact * 10**places + Fraction(1, 2))).scaleb(-places))


def index_levels(sofr, level):
    """By day, from `level` on the first."""
    levels = {str(min(sofr)): to_places(level, 8)}
    for day, following in pairwise(sofr):
        level *= 1 + Fraction(sofr[day]) * (following - day).days / 36_000
        levels[str(following)] = to_places(level, 8)
    return levels


SOFR = random_sofr("2023-02-01", "2024-06-05")
DAYS = list(SOFR)


@pytest.fixture(scope="module")
def fixings():
    wanted = {"USDSOFR=", "USDCFIFSARAON=", "SOFR-AVG-30D"} | {
        f"USDCFI{part}AR{code}{tenor}=" for code, tenor in IN_ARREARS for part in ("FC", "JC", "FS", "JS")
    }
    every = replay(records_of(SOFR), wanted).fixings()
    by_key = {(fixing["benchmark"], D(fixing["date"])): fixing for fixing in every}
    assert len(by_key) == len(every)
    return by_key


def test_compounded_fallbacks_have_quantlibs_dates_and_rate_and_all_in_adds_the_spread(fixings):
    index = sofr_index(SOFR.get, DAYS[0], DAYS[-1])
    for code, tenor in IN_ARREARS:
        for setting_day in SETTING_DAYS:
            start, end = libor_period(setting_day, tenor)
            expected = coupon_rate(index, start, end, *CONVENTIONS[code])
            for part, spread in (("J", 0), ("F", float(SPREADS[tenor]))):
                fixing = fixings[f"USDCFI{part}CAR{code}{tenor}=", setting_day]
                assert (fixing["detail"]["start"], fixing["detail"]["end"]) == (str(start), str(end))
                assert float(fixing["value"]) == pytest.approx(expected + spread, abs=5.0001e-6), fixing


def test_simple_fallbacks_are_exact_and_go_out_on_the_morning_of_their_last_sofr(fixings):
    for code, tenor in IN_ARREARS:
        lookback, lockout, shift = CONVENTIONS[code]
        for setting_day in SETTING_DAYS:
            first, stop = map(DAYS.index, libor_period(setting_day, tenor))
            observed = [min(each, stop - 1 - lockout) - lookback for each in range(first, stop)]
            weighed = observed if shift else range(first, stop)
            weights = [(DAYS[each + 1] - DAYS[each]).days for each in weighed]
            interest = sum(SOFR[DAYS[each]] * days for each, days in zip(observed, weights, strict=True))
            for part, spread in (("J", 0), ("F", SPREADS[tenor])):
                fixing = fixings[f"USDCFI{part}SAR{code}{tenor}=", setting_day]
                assert fixing["value"] == to_places(Fraction(interest) / sum(weights) + Fraction(spread))
                assert fixing["published_at"][:10] == str(DAYS[observed[-1] + 1])


def test_a_period_that_would_roll_into_the_next_month_ends_on_the_friday_before(fixings):
    detail = fixings["USDCFIFCARA1M=", D("2023-03-29")]["detail"]
    assert (detail["start"], detail["end"]) == ("2023-03-31", "2023-04-28")


def test_every_london_day_and_no_other_has_each_fallback(fixings):
    for tenor in SPREADS:
        last = "2023-05-31" if tenor == "1Y" else "2023-11-30"
        for ric in (f"USDCFIFCAR{code}{tenor}=" for code in ("A", "3B", "3D")):
            days = sorted(day for name, day in fixings if name == ric and "2023-03" < str(day) <= last)
            assert days == business_days(LONDON, "2023-03-01", last), ric


def test_the_overnight_fallback_is_the_last_sofr_up_to_its_london_day(fixings):
    for day in business_days(LONDON, "2023-02-01", "2024-05-31"):
        sofr = SOFR[max(each for each in DAYS if each <= day)]
        assert Decimal(fixings["USDSOFR=", day]["value"]) == sofr
        assert Decimal(fixings["USDCFIFSARAON=", day]["value"]) == sofr + Decimal("0.00644")


@pytest.mark.parametrize("length", [30, 90, 180])
def test_an_average_compounds_its_calendar_days_even_from_a_weekend(fixings, length):
    for day in (each for each in DAYS if "2023-09-25" <= str(each) <= "2023-10-12"):
        span = [day - timedelta(back) for back in range(length, 0, -1)]
        applying = [max(each for each in DAYS if each <= on) for on in span]
        growth = Fraction(1)
        for fixing_day in set(applying):
            growth *= 1 + Fraction(SOFR[fixing_day]) * applying.count(fixing_day) / 36_000
        assert fixings[f"SOFR-AVG-{length}D", day]["value"] == to_places((growth - 1) * 36_000 / length)


def levels_in(output):
    return {fixing["date"]: fixing["value"] for fixing in output.fixings("SOFR-INDEX")}


def test_the_sofr_index_compounds_from_one_on_its_first_day():
    sofr = random_sofr("2018-04-02", "2018-06-01")
    output = replay(records_of(sofr)[:-1], {"SOFR-INDEX"})
    assert levels_in(output) == index_levels(sofr, Fraction(1))


def test_the_sofr_index_chains_from_a_supplied_level_and_stops_at_a_missing_sofr():
    sofr = random_sofr("2024-08-26", "2024-09-20")
    records = [each for each in records_of(sofr) if each["date"] != "2024-09-12"]
    output = replay([*records, rate("2024-08-29", "1.15123456", "SOFR-INDEX")], {"SOFR-INDEX"})
    chained = {day: value for day, value in sofr.items() if "2024-08-29" <= str(day) <= "2024-09-12"}
    assert levels_in(output) == index_levels(chained, Fraction("1.15123456"))
    assert output.fixing("SOFR-INDEX", "2024-09-12")["detail"]["base_date"] == "2024-08-29"
    missing = [each for each in output.notices("input_missing") if "SOFR-INDEX" in each["benchmarks"]]
    assert {each["detail"]["day"] for each in missing} == {"2024-09-12"}


@pytest.mark.parametrize(
    ("first", "off_by", "noticed"),
    [("2018-04-02", 0, False), ("2018-04-02", 1, True), ("2024-09-03", 1, False), ("2024-09-03", -2, True)],
)
def test_only_a_chain_from_a_rounded_level_may_differ_from_the_official_one_in_the_last_place(
    first, off_by, noticed
):
    sofr = random_sofr(first, str(D(first) + timedelta(7)))
    day, level = max(index_levels(sofr, Fraction(1)).items())
    official = Decimal(level) + off_by * Decimal("1e-8")
    supplied = [rate(first, 1, "SOFR-INDEX"), rate(day, str(official), "SOFR-INDEX")]
    output = replay([*records_of(sofr), *supplied], {"SOFR-INDEX"})
    assert levels_in(output)[day] == level
    assert [each["date"] for each in output.notices("differs_from_supplied")] == [day] * noticed


@pytest.mark.parametrize(("ric", "expected"), [("USDCFIJSARA1W=", "4.00000"), ("USDCFIFSARA1W=", "4.03839")])
def test_either_value_of_a_fallback_can_be_asked_for_alone(ric, expected):
    output = replay(flat_sofr("2024-09-25", days=20), {ric})
    assert output.fixing(ric, "2024-09-10")["value"] == expected
