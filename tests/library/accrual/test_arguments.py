"""Each way of passing days, rates and numbers gives one result, and each bad one gives a RatefixError."""

import pickle
import subprocess
import sys
from dataclasses import asdict, replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratefix import api
from ratefix.calendars import LONDON, SIFMA, SOFR, TARGET, TOKYO, Calendar
from ratefix.contracts import Contract, strip
from ratefix.errors import RatefixWarning
from tests.support.records import repo

# The prices and rates here are random, so they fail the checks.
pytestmark = pytest.mark.filterwarnings("ignore:Term SOFR for")

D = date.fromisoformat
_random = Random(1)
RATES = {
    day: f"{4 + _random.randrange(150) / 100:.2f}" for day in SOFR.days(D("2023-01-03"), D("2025-01-01"))
}
DAYS = [
    lambda day: day,
    str,
    lambda day: f"{day}T17:30:00",
    lambda day: datetime(day.year, day.month, day.day, 23),  # noqa: DTZ001
    pd.Timestamp,
    lambda day: pd.Timestamp(f"{day} 22:00", tz="America/New_York"),
    np.datetime64,
    lambda day: np.datetime64(f"{day}T09:00", "ns"),
]
NUMBERS = [str, Decimal, float, np.float64, np.float32, Fraction]
_SERIES = pd.Series(list(map(float, RATES.values())), pd.to_datetime(list(RATES)))
HISTORIES = [
    *(
        {day(key): number(rate) for key, rate in RATES.items()}
        for day, number in zip(DAYS, NUMBERS * 2, strict=False)
    ),
    _SERIES,
    _SERIES.asfreq("D"),
    _SERIES.asfreq("D").ffill(),
    _SERIES[::-1].astype("float32"),
    _SERIES.asfreq("D").astype("Float64"),
    _SERIES.tz_localize("Asia/Tokyo"),
    _SERIES.to_frame("SOFR"),
    pd.Series(RATES),
    api.SofrHistory(_SERIES),
]
ways = {
    "day": st.sampled_from(DAYS),
    "number": st.sampled_from(NUMBERS),
    "history": st.sampled_from(range(len(HISTORIES))),
}


def every_call(sofr, day, number, start):
    end, whole = start + timedelta(days=31), {str: str, float: float}.get(number, np.int64)
    business_day = LONDON.joined(SOFR).following(start)
    terms = {"lookback": whole(2), "lockout": whole(1), "spread": number("1.1"), "floor": number("4.33")}
    prices = pd.Series(
        {contract.symbol: number("95.305") for contract in strip(day(business_day))}, dtype=object
    )
    base = day(D("2023-01-03")), number("1.1")
    return [
        api.rate_in_arrears(sofr, day(start), day(end), as_of=day(end - timedelta(days=2)), **terms),
        api.rates_in_arrears(sofr, [day(start)] * 2, np.array([day(end)] * 2), **terms),
        api.sofr_average(sofr, day(start), whole(30)),
        api.sofr_index(sofr, day(business_day), base=base),
        api.rate_from_index(day(start), number("1.1"), day(end), number("1.105")),
        api.return_index(
            sofr, "TSFI03", day(business_day), base=(day(SOFR.before(business_day, 3)), number("100.5"))
        ),
        api.fallback_in_arrears(sofr, "USDCFIFCAR5C1M=", day(business_day)),
        api.fallback_overnight(sofr, "USDCFIFSARAON=", day(business_day)),
        api.fallback_in_advance(sofr, "USDCFCFCADA1M=", day(business_day)),
        api.fallback_on_term_sofr(number("5.32884"), "USDCFCFCTSA1M=", day(business_day)),
        api.term_sofr(day(business_day), prices, sofr).rates,
        Contract("SR1", 2024, start.month).final_settlement(sofr),
    ]


@given(start=st.dates(D("2023-08-01"), D("2024-10-31")), **ways)
def test_every_function_gives_one_result_however_its_days_and_rates_are_passed(start, day, number, history):
    assert every_call(HISTORIES[history], day, number, start) == every_call(RATES, DAYS[0], str, start)


@pytest.mark.parametrize("day", DAYS)
def test_a_holiday_is_a_holiday_in_every_spelling(day):
    christmas = day(D("2024-12-25"))
    for calendar in (SIFMA, SOFR, LONDON, TARGET, api.Rulebook.build().sofr, Calendar.closed_on([christmas])):
        assert not calendar.is_open(christmas)
        assert (
            calendar.preceding(christmas)
            == calendar.before(christmas)
            == calendar.after(christmas, -1)
            == D("2024-12-24")
        )
        assert type(calendar.following(christmas)) is type(calendar.modified_following(christmas)) is date
    assert list(TOKYO.amended([christmas]).days(day(D("2024-12-24")), day(D("2024-12-27")))) == [
        D("2024-12-24"),
        D("2024-12-26"),
    ]
    assert api.Rulebook.build().closes_early(day(D("2024-12-24")))


def test_a_history_that_the_caller_changes_is_read_again():
    for sofr in (dict(RATES), _SERIES.copy()):
        key = D("2024-03-04") if isinstance(sofr, dict) else "2024-03-04"
        for rate in (5.0, 5.0, 5.0, 5.0, 6.0):
            sofr[key] = rate
            assert api.rate_in_arrears(sofr, "2024-03-04", "2024-03-05").value == rate


def test_repo_trades_from_a_frame():
    trades = [repo("2026-03-10 09:00", "2026-03-11", "2026-03-12", rate) for rate in (2, 2.1)]
    frame = pd.DataFrame(trades).assign(
        ts=lambda f: pd.to_datetime(f.ts), start=lambda f: pd.to_datetime(f.start)
    )
    found = api.repo_rate(
        frame.assign(isin=np.nan, rate=frame.rate.astype("float32")), "RFR-DE", pd.Timestamp("2026-03-11")
    )
    assert found == api.repo_rate(trades, "RFR-DE", "2026-03-11")
    assert (found.value, len(repr(found)) < 100) == (Decimal("2.050"), True)


def march(sofr=RATES, start="2024-03-01", end="2024-04-01", **terms):
    return api.rate_in_arrears(sofr, start, end, **terms)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: march(_SERIES / 100), "looks like a fraction"),
        (lambda: march(dict.fromkeys(RATES, 0.05)), "looks like a fraction"),
        (lambda: march(_SERIES * 100), "outside -5 to 30"),
        (lambda: march(_SERIES.reset_index(drop=True)), "a key of SOFR is 0"),
        (lambda: march(_SERIES.reset_index()), "must be a mapping or a Series"),
        (lambda: march(pd.concat([_SERIES, _SERIES + 1])), "two values for 2023-01-03"),
        (lambda: march(_SERIES.mask(_SERIES.index == "2024-03-05")), "SOFR for 2024-03-05 is missing"),
        (lambda: march(start="03/01/2024"), "not a date like"),
        (lambda: march(start=pd.NaT), "not a date like"),
        (lambda: march(start=np.datetime64("2024-03")), "not a date like"),
        (lambda: march(end="9999-12-31"), "the calendars cover"),
        (lambda: march(lockout=20), "which has 20 fixings"),
        (lambda: march(lookback=2.5), "whole number"),
        (lambda: march(lookback=-1), "whole number"),
        (lambda: march(compounded="False"), "True or False"),
        (lambda: march(as_of="2024-03-01"), "nothing has accrued"),
        (lambda: march(spread="1e999999999"), "not a number"),
        (lambda: api.Rulebook.build({"derived": {"spread": 1}}), "conventions.derived.spread"),
        (lambda: api.rates_in_arrears(RATES, ["2024-03-01"] * 2, ["2024-04-01"]), "equally long"),
        (lambda: api.rates_in_arrears(RATES, ["2024-03-01", "soon"], "2024-04-01"), "period 1: the start"),
        (lambda: api.fallback_in_arrears(RATES, "USDSOFR=", "2024-03-01"), "use fallback_overnight"),
        (lambda: api.fallback_in_advance(RATES, "USDCFCFCADA1M=", "2023-06-01"), "had not begun"),
        (lambda: api.sofr_index(RATES, "2024-03-01"), "SOFR for 2018-04-02 is missing"),
        (lambda: api.rate_from_index("2024-03-01", 1.1, "2024-04-01", 110.5), "cannot be those"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(api.RatefixError, match=cause):
        call()


JUNK = [
    None,
    "",
    "x",
    b"x",
    -1,
    1e300,
    np.nan,
    pd.NA,
    [],
    [None],
    {},
    {1: 2},
    object(),
    np.arange(3),
    date.min,
    _SERIES[:0],
]
CALLS = {
    api.rate_in_arrears: {
        "sofr": RATES,
        "start": "2024-03-01",
        "end": "2024-04-01",
        "compounded": True,
        "lookback": 1,
        "observation_shift": True,
        "lockout": 1,
        "spread": 1,
        "floor": 0,
        "as_of": None,
        "rulebook": api.Rulebook.build(),
    },
    api.rates_in_arrears: {
        "sofr": RATES,
        "starts": ["2024-03-01"],
        "ends": ["2024-04-01"],
        "lookback": 1,
        "floor": 0,
        "errors": "raise",
    },
    api.sofr_average: {"sofr": RATES, "day": "2024-03-01", "days": 30},
    api.sofr_index: {"sofr": RATES, "day": "2024-03-01", "base": ("2024-02-01", 1)},
    api.rate_from_index: {"start": "2024-03-01", "start_level": 1, "end": "2024-04-01", "end_level": 1.001},
    api.return_index: {
        "term_sofr": RATES,
        "ticker": "TSFI01",
        "day": "2024-03-01",
        "base": ("2024-02-01", 100),
    },
    api.fallback_in_arrears: {"sofr": RATES, "ric": "USDCFIFCARA1M=", "setting_day": "2024-03-01"},
    api.fallback_overnight: {"sofr": RATES, "ric": "USDSOFR=", "setting_day": "2024-03-01"},
    api.fallback_in_advance: {"sofr": RATES, "ric": "USDCFIFCADA1M=", "day": "2024-03-01"},
    api.fallback_on_term_sofr: {"term_sofr": 5, "ric": "USDCFIFCTSA1M=", "day": "2024-03-01"},
    api.term_sofr: {
        "sampling_day": "2024-03-01",
        "prices": dict.fromkeys(strip("2024-03-01"), 95),
        "sofr": RATES,
    },
    api.repo_rate: {
        "records": [repo("2026-03-10 09:00", "2026-03-11", "2026-03-12", 2)],
        "benchmark": "RFR-DE",
        "day": "2026-03-11",
    },
    api.Rulebook.build: {"overrides": {}},
    SOFR.after: {"day": "2024-03-01", "count": 1},
    SOFR.amended: {"closed": []},
    strip: {"day": "2024-03-01", "sr1_count": 1},
}


@pytest.mark.parametrize("function", CALLS, ids=lambda each: each.__name__)
def test_no_junk_in_any_argument_raises_another_kind_of_error(function):
    function(**CALLS[function])
    refused = 0
    for name in CALLS[function]:
        for junk in JUNK:
            try:
                function(**CALLS[function] | {name: junk})
            except api.RatefixError:
                refused += 1
    assert refused > len(JUNK) * len(CALLS[function]) / 2


def test_a_result_prints_in_a_line_and_is_still_a_plain_dataclass():
    rate = march()
    assert all(len(repr(each)) < 120 for each in (rate, HISTORIES[-1]))
    assert len(repr(api.term_sofr(**CALLS[api.term_sofr]))) < 200
    assert api.PeriodRate(**vars_of(rate)) == rate == pickle.loads(pickle.dumps(march())) == replace(march())
    assert list(asdict(rate)) == ["value", "exact", "start", "end", "accruals"]
    assert dict(pickle.loads(pickle.dumps(HISTORIES[-1]))) == dict(HISTORIES[-1])


def vars_of(rate):
    return {name: getattr(rate, name) for name in rate.__slots__}


def test_the_api_works_without_pandas():
    program = (
        "import sys; sys.modules['pandas'] = None; from ratefix_services import api;"
        "print(api.rate_in_arrears({'2024-03-04': 5.31}, '2024-03-04', '2024-03-05').value)"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout
        == b"5.31000\n"
    )


_JULY, _TWO = ("2024-07-01", "2024-08-01"), (["2024-07-01"] * 2, ["2024-08-01"] * 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: api.rates_in_arrears(RATES, *_TWO, spread={0: 1.5, 1: 2.5}), "a dict has no position"),
        (lambda: api.rates_in_arrears(RATES, *_TWO, spread={1.5, 2.5}), "a set has no position"),
        (
            lambda: api.rates_in_arrears(RATES, *map(pd.Series, _TWO), spread=pd.Series([1, 2], [1, 0])),
            "different indexes",
        ),
        (lambda: api.rates_in_arrears(_SERIES / 100, *_TWO, errors="none"), "looks like a fraction"),
        (
            lambda: api.rate_in_arrears(_SERIES.tz_localize("UTC").tz_convert("America/New_York"), *_JULY),
            "Sundays and no Fridays",
        ),
        (lambda: api.sofr_index(RATES, "2024-07-01"), "give a published level as `base`"),
        (lambda: SOFR.joined("LONDON"), "is not a Calendar"),
        (lambda: SOFR.closed_in("this year"), "is not a number"),
        (lambda: Contract("SR3", 2024, 13), "there is no contract"),
    ],
)
def test_a_slip_that_would_give_a_wrong_number_is_refused(call, cause):
    with pytest.raises(api.RatefixError, match=cause):
        call()


@pytest.mark.parametrize("spread", [25, 27, -27, 175, 10**15])
def test_a_spread_that_looks_like_basis_points_gives_its_rate_and_one_warning(spread):
    expected = api.rate_in_arrears(RATES, *_JULY).value + spread
    with pytest.warns(RatefixWarning, match="very large for percent") as caught:
        assert api.rate_in_arrears(RATES, *_JULY, spread=spread).value == expected
    with pytest.warns(RatefixWarning, match="very large for percent") as caught_in_batch:
        assert api.rates_in_arrears(RATES, *_TWO, spread=spread) == [expected, expected]
    assert [warning.filename for warning in (*caught, *caught_in_batch)] == [__file__, __file__]


@pytest.mark.filterwarnings("error")
def test_a_spread_under_25_percent_gives_no_warning():
    assert api.rate_in_arrears(RATES, *_JULY, spread="24.99").value > 25


def test_rates_that_have_been_through_32_bits_or_have_periods_for_days_are_the_same():
    expected = api.rate_in_arrears(RATES, *_JULY).exact
    for sofr in (
        _SERIES.astype("float32").to_dict(),
        _SERIES.astype("float32").astype(float),
        _SERIES.to_period("D"),
    ):
        assert api.rate_in_arrears(sofr, *_JULY).exact == expected
    low = pd.Series(0.01, pd.bdate_range("2021-04-01", "2021-06-01"), "float32").to_dict()
    assert api.rate_in_arrears(low, "2021-04-05", "2021-05-03").value == Decimal("0.01000")


def test_a_hole_that_was_filled_with_zero_gives_a_warning():
    with pytest.warns(RatefixWarning, match="2024-07-10 is 0 after") as caught:
        api.rate_in_arrears(_SERIES.drop("2024-07-10").asfreq("D").fillna(0), *_JULY)
    assert len(caught) == 1
