import json
from datetime import date
from decimal import Decimal

import pytest

from ratefix import api
from ratefix.decimals import rounded_text
from tests.support.records import repo

D = date.fromisoformat


def test_known_lookback_shift_and_lockout(real_sofr):
    lookback = api.rate_in_arrears(real_sofr, D("2019-07-01"), D("2019-07-15"), lookback=5)
    shifted = api.rate_in_arrears(
        real_sofr, D("2019-07-01"), D("2019-07-31"), lookback=5, observation_shift=True
    )
    locked = api.rate_in_arrears(real_sofr, D("2019-07-01"), D("2019-07-31"), lockout=3)
    assert [rounded_text(each.exact, 10) for each in (lookback, shifted)] == ["2.4781644454", "2.4603611707"]
    assert [str(each.fixing_day) for each in locked.accruals[-5:]] == ["2019-07-24"] + ["2019-07-25"] * 4


def test_simple_rate_from_a_weekend_by_hand():
    sofr = {D("2024-09-13"): "5", D("2024-09-16"): 4, D("2024-09-17"): 3.1}
    rate = api.rate_in_arrears(sofr, D("2024-09-14"), D("2024-09-18"), compounded=False, spread="0.1")
    assert rate.value == Decimal("4.37500")


def test_average_is_the_published_one(real_sofr):
    assert api.sofr_average(real_sofr, D("2020-03-02"), 90).value == Decimal("1.56063")


def test_fallback_by_ric_has_the_dates_method_and_spread_of_the_ric(real_sofr):
    found = api.fallback_in_arrears(real_sofr, "USDCFIFCAR5C1M=", D("2019-06-27"))
    terms = {"lookback": 5, "observation_shift": True, "spread": "0.11448"}
    assert found == api.rate_in_arrears(real_sofr, D("2019-07-01"), D("2019-08-01"), **terms)


def test_term_sofr_from_18_prices(reference, real_sofr):
    rows = map(json.loads, (reference / "term-sofr" / "2024-09-17.jsonl").read_text().splitlines())
    result = api.term_sofr(D("2024-09-17"), {row["symbol"]: row["price"] for row in rows}, real_sofr)
    assert result.rates["TERM-SOFR-3M"].value == Decimal("4.81114")


def test_repo_rate_from_trades():
    trades = [repo("2026-03-10 09:00", "2026-03-11", "2026-03-12", r, collateral="special") for r in range(5)]
    cancel = {"type": "repo_cancel", "ts": "2026-03-10T10:00:00Z", "venue": "BTEC-EU", "id": trades[0]["id"]}
    assert api.repo_rate([cancel, *trades, *trades], "RFR-DE", D("2026-03-11")).value == Decimal("3.000")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: api.rate_in_arrears({}, D("2024-09-16"), D("2024-09-17")), "SOFR for 2024-09-16 is missing"),
        (lambda: api.rate_in_arrears({}, D("2024-09-17"), D("2024-09-17")), "no day to accrue"),
        (lambda: api.sofr_average({D("2024-09-16"): "n/a"}, D("2024-09-17"), 1), "'n/a' is not a number"),
        (lambda: api.fallback_in_arrears({}, "USDCFIFCARA1M=", D("2024-08-26")), "London is closed"),
        (lambda: api.term_sofr(D("2024-09-17"), {"SR1V4": 4.95}, {}), "not a price of SR1V4"),
        (lambda: api.repo_rate([{"id": "r"}], "RFR-DE", D("2026-03-11")), "record 1: missing field"),
        (lambda: api.repo_rate([], "RFR-DE", D("2026-03-11")), "no trade is eligible"),
    ],
)
def test_bad_input_raises_with_its_cause(call, cause):
    with pytest.raises(api.RatefixError, match=cause):
        call()
