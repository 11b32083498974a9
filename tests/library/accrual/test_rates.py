"""The API's rates against QuantLib, exact fractions and the pipeline, on made-up SOFR."""

import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest
import QuantLib as ql

from ratefix import api
from ratefix.calendars import SOFR
from ratefix.decimals import rounded
from tests.support.oracles import coupon_rate, day_by_day, sofr_index
from tests.support.pipeline import replay
from tests.support.records import rate

D, ONE_DAY = date.fromisoformat, timedelta(days=1)
FIRST, LAST = D("2022-11-01"), D("2024-09-30")
_random = Random(7)
RATES = {day: Decimal(_random.randrange(250, 560)) / 100 for day in SOFR.days(FIRST, LAST + ONE_DAY)}
HISTORY = api.SofrHistory(RATES)
WITH_GOOD_FRIDAY = {"derived": {"count_good_friday": True}}


def periods(count, seed):
    random = Random(seed)
    for _ in range(count):
        start = D("2023-01-20") + random.randrange(200) * ONE_DAY
        length = random.choice([1, 2, 3, 5, 8, 16, 31, 32, 92, 365])
        terms = {
            "compounded": random.random() < 0.6,
            "lookback": random.choice([0, 0, 1, 2, 5, 31]),
            "observation_shift": random.random() < 0.4,
            "lockout": random.choice([0, 0, 1, 2, 4]),
            "floor": random.choice([None, None, Decimal(4)]),
            "spread": random.choice([0, Decimal("0.11448"), Decimal("-7.5")]),
            "as_of": random.choice([None, start + max(length - random.randrange(-1, 9), 0) * ONE_DAY]),
        }
        yield start, start + length * ONE_DAY, terms


def value_or_none(sofr, start, end, **terms):
    try:
        return api.rate_in_arrears(sofr, start, end, **terms).value
    except api.RatefixError:
        return None


@pytest.mark.parametrize("good_friday", [False, True])
def test_single_and_batch_calls_equal_exact_fractions_in_every_convention(good_friday):
    rulebook, cases = (
        api.Rulebook.build(WITH_GOOD_FRIDAY if good_friday else {}),
        list(periods(1500, good_friday)),
    )
    sofr = RATES | ({D("2023-04-07"): RATES[D("2023-04-06")]} if good_friday else {})
    exact = [day_by_day(sofr, start, end, **terms) for start, end, terms in cases]
    expected = [None if each is None else rounded(each, 5) for each in exact]
    assert 900 < sum(each is not None for each in expected) < 1400
    assert [value_or_none(HISTORY, a, b, **terms, rulebook=rulebook) for a, b, terms in cases] == expected
    starts, ends, terms = zip(*cases, strict=True)
    columns = {name: [each[name] for each in terms] for name in terms[0]}
    assert (
        api.rates_in_arrears(HISTORY, starts, ends, **columns, errors="none", rulebook=rulebook) == expected
    )
    for (start, end, terms), fraction in zip(cases[:100], exact, strict=False):
        assert (
            fraction is None
            or api.rate_in_arrears(HISTORY, start, end, **terms, rulebook=rulebook).exact == fraction
        )


def test_a_missing_day_spoils_only_the_periods_that_use_it():
    hole, cases = D("2023-05-10"), list(periods(600, 3))
    holed = api.SofrHistory({day: each for day, each in RATES.items() if day != hole})
    expected = [
        None
        if value is None
        or hole in [each.fixing_day for each in api.rate_in_arrears(HISTORY, a, b, **terms).accruals]
        else value
        for a, b, terms in cases
        for value in [value_or_none(HISTORY, a, b, **terms)]
    ]
    assert [value_or_none(holed, start, end, **terms) for start, end, terms in cases] == expected


def test_an_exact_tie_rounds_away_from_zero():
    sofr = dict.fromkeys(RATES, Decimal(4)) | {D("2024-03-05"): Decimal("4.01")}
    found = api.rates_in_arrears(sofr, ["2024-03-04"] * 2, "2024-03-20", compounded=False, spread=[0, -8])
    assert found == [Decimal("4.00063"), Decimal("-3.99938")]


def test_rates_and_accrued_amounts_agree_with_quantlib():
    index, random = sofr_index(RATES.get, FIRST, LAST), Random(2)
    for _ in range(300):
        start = SOFR.after(D("2023-01-03"), random.randrange(150))
        end, lookback, lockout = (
            SOFR.after(start, random.choice([9, 21, 63, 250])),
            random.choice([0, 2, 5]),
            random.choice([0, 2]),
        )
        shift = bool(lookback) and not lockout and random.random() < 0.5
        terms = {"lookback": lookback, "lockout": lockout, "observation_shift": shift}
        ours = api.rate_in_arrears(HISTORY, start, end, **terms)
        theirs = coupon_rate(index, start, end, lookback, lockout, shift)
        assert float(ours.exact) == pytest.approx(theirs, abs=1e-9)
        assert abs(float(ours.value) - theirs) < 0.5001e-5
    start, as_of, end = map(ql.Date.from_date, days := (D("2024-03-01"), D("2024-04-16"), D("2024-06-03")))
    amount = ql.OvernightIndexedCoupon(end, 1e7, start, end, index).accruedAmount(as_of)
    ours = api.rate_in_arrears(HISTORY, days[0], days[2], as_of=days[1])
    assert float(ours.exact * 10**7 * ours.days / 36_000) == pytest.approx(amount, abs=1e-4)


def test_interest_so_far_keeps_the_lockout_at_the_periods_end(real_sofr):
    def amount(end, **terms):
        found = api.rate_in_arrears(real_sofr, "2024-10-18", end, lockout=4, **terms)
        return str(rounded(found.exact * 10**7 * found.days / 36_000, 2))

    assert (amount("2025-04-18", as_of="2025-04-17"), amount("2025-04-17")) == ("226496.52", "226564.68")


def test_a_shift_from_a_weekend_observes_what_one_from_the_monday_does():
    saturday, monday = (
        api.rate_in_arrears(HISTORY, day, "2024-04-02", lookback=2, observation_shift=True)
        for day in ("2024-03-02", "2024-03-04")
    )
    assert (saturday.accruals[0].fixing_day, saturday.value, saturday.days) == (
        D("2024-02-29"),
        monday.value,
        31,
    )


def test_published_index_levels_and_a_known_consumer_fallback(real_sofr, published):
    for row in published("sofr-averages-index.csv")[::200]:
        assert api.sofr_index(real_sofr, row["date"]) == Decimal(row["SOFR-INDEX"])
    assert str(api.fallback_on_term_sofr("5.32884", "USDCFCFCTSA1M=", "2024-06-13").value) == "5.44165"


def test_an_index_level_that_is_an_exact_tie_is_rounded_up_from_version_2_on():
    records = [
        rate("2024-03-04", "4.01"),
        rate("2024-03-05", "4.35"),
        rate("2024-03-05", "1.05", "SOFR-INDEX"),
    ]
    # 1.05 × (1 + 4.35 / 36,000) is 1.050126875.
    found = [
        replay(records, conventions={"version": n}).fixing("SOFR-INDEX", "2024-03-06")["value"]
        for n in (1, 2)
    ]
    assert found == ["1.05012687", "1.05012688"]


def test_index_levels_by_hand():
    assert api.rate_from_index("2024-03-01", "1.25", "2024-03-31", "1.255").exact == Fraction("4.8")
    rates = {"2024-03-01": "3.5", "2024-03-04": "7.1"}
    assert str(api.return_index(rates, "TSFI0110", "2024-03-05", base=("2024-03-01", 100))) == "100.050006"


@pytest.mark.parametrize(
    "conventions", [{}, WITH_GOOD_FRIDAY, {"changes": [WITH_GOOD_FRIDAY | {"effective": "2023-03-29"}]}]
)
def test_each_function_gives_what_the_pipeline_publishes(conventions):
    days, rulebook = list(SOFR.days(D("2023-02-01"), D("2023-07-12"))), api.Rulebook.build(conventions)
    term = {day: RATES[SOFR.preceding(day)] for day in rulebook.sifma.days(days[0], days[-1])}
    records = [
        *(rate(day, str(RATES[day])) for day in days),
        rate(days[1], "1.05", "SOFR-INDEX"),
        rate(days[1], "101", "TSF25I03"),
    ]
    records += [rate(day, str(value), "TERM-SOFR-3M") for day, value in term.items()]
    calls = {
        "SOFR-INDEX": lambda _, day: api.sofr_index(HISTORY, day, base=(days[1], "1.05")),
        "SOFR-AVG-30D": lambda _, day: api.sofr_average(HISTORY, day, 30, rulebook=rulebook).value,
        "TSF25I03": lambda name, day: api.return_index(term, name, day, base=(days[1], 101)),
    }
    for function, source, rics in (
        (
            api.fallback_in_arrears,
            HISTORY,
            "USDCFIFCARA1W= USDCFIFCAR3B1W= USDCFIJCAR2C1M= USDCFIFSAR3D1W= USDCFIFCAR2D1M=",
        ),
        (api.fallback_overnight, HISTORY, "USDCFIFSARAON= USDSOFR="),
        (api.fallback_in_advance, HISTORY, "USDCFIFCADA3M= USDCFCFCADA1M-FLOORED USDCFCSCADA1M= SOFR1MAVG="),
        (api.fallback_on_term_sofr, term, "USDCFIFCTSA3M= USDCFCFCTSE3M="),
    ):
        calls |= dict.fromkeys(
            rics.split(), lambda ric, day, f=function, s=source: f(s, ric, day, rulebook=rulebook).value
        )
    output, usual = (replay(records, set(calls), conventions=each) for each in (conventions, {}))
    found = [each for each in output.fixings() if each["benchmark"] in calls]
    assert [each["value"] for each in found] == [
        str(calls[each["benchmark"]](each["benchmark"], each["date"])) for each in found
    ]
    values = [{(f["benchmark"], f["date"]): f["value"] for f in each.fixings()} for each in (output, usual)]
    assert values[0].keys() == values[1].keys()
    assert {name for name, _ in values[0]} >= set(calls)
    changed = {name for (name, day), value in values[0].items() if values[1][name, day] != value}
    assert all("AR" in name for name in changed)
    assert bool(changed) == bool(conventions)


def test_a_lockout_as_long_as_the_period_is_refused_in_a_loan_and_reaches_back_in_a_benchmark():
    ric, setting_day, closed = "USDCFIJCAR3D1W=", D("2023-05-04"), ["2023-05-10", "2023-05-11"]
    conventions = {"calendars": {"sofr": {"closed": closed}}}
    rulebook = api.Rulebook.build(conventions)
    records = [rate(day, str(RATES[day])) for day in rulebook.sofr.days("2023-04-20", "2023-05-25")]
    found = api.fallback_in_arrears(HISTORY, ric, setting_day, rulebook=rulebook)
    assert [accrual.fixing_day for accrual in found.accruals] == [SOFR.before(found.start)] * 3
    assert replay(records, {ric}, conventions=conventions).fixing(ric, str(setting_day))["value"] == str(
        found.value
    )
    with pytest.raises(api.RatefixError, match="leaves nothing of the period"):
        api.rate_in_arrears(HISTORY, found.start, found.end, lockout=3, rulebook=rulebook)


@pytest.mark.parametrize("excess", ["1e-16", "1e-25"])
def test_the_last_digit_of_a_long_rate_or_floor_settles_a_tie(excess):
    # Two days at 4.000005 and a hair, less 8, are just short of the tie at -3.999995.
    fine = Decimal("4.000005") + Decimal(excess)
    period = {"starts": ["2024-03-04"], "ends": "2024-03-06", "compounded": False, "spread": -8}
    assert api.rates_in_arrears(dict.fromkeys(RATES, fine), **period) == [Decimal("-3.99999")]
    assert api.rates_in_arrears(dict.fromkeys(RATES, 1), **period, floor=fine) == [Decimal("-3.99999")]


def test_threads_that_share_a_new_history_get_the_same_rates():
    cases, shared = list(periods(400, 5)), api.SofrHistory(RATES)
    expected = [value_or_none(HISTORY, start, end, **terms) for start, end, terms in cases]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda case: value_or_none(shared, *case[:2], **case[2]), cases))
    finally:
        sys.setswitchinterval(interval)
    assert found == expected
