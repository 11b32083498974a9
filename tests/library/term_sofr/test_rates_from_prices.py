"""The Python API's Term SOFR agrees with the pipeline, in its digits, its range and its checks."""

import pytest

from ratefix import api
from ratefix.errors import RatefixWarning
from tests.support.curves import TUE, history, prices, settled
from tests.support.term_day import Day

SOFR = {record["date"]: record["value"] for record in history()}
FAIR = prices(TUE)


def stated(result):
    return [(str(rate.value), rate.uncertainty_bp) for rate in result.rates.values()]


def published(day):
    return [(fixing["value"], fixing["detail"]["uncertainty_bp"]) for fixing in day.rates.values()]


def test_ten_prices_with_a_range_give_what_a_run_gives():
    ten = {symbol: FAIR[symbol] for symbol in [*FAIR][:5] + [*FAIR][-5:]}
    bounds = {"high": FAIR["SR3H7"] + 0.02, "low": FAIR["SR3H7"] - 0.01}
    records = [record | bounds if record["symbol"] == "SR3H7" else record for record in settled(TUE, ten)]
    with pytest.warns(RatefixWarning, match="too few prices to check each other"):
        result = api.term_sofr(TUE, ten, SOFR, highs={"SR3H7": bounds["high"]}, lows={"SR3H7": bounds["low"]})
    assert stated(result) == published(Day(*records))
    assert "SR3M7" in result.unchecked_prices
    assert "SR3H7" not in result.unchecked_prices


def test_a_wrong_price_fails_the_same_checks_and_warns():
    wrong = prices(TUE, SR1F7=0.3)
    with pytest.warns(RatefixWarning, match="residual.*SR1F7"):
        result = api.term_sofr(TUE, wrong, SOFR)
    assert list(result.failed_checks) == Day(*settled(TUE, wrong)).failed
    assert {check.result for check in result.checks if check.name == "lone_move"} == {"not run"}


@pytest.mark.filterwarnings("ignore::ratefix.errors.RatefixWarning")
def test_no_check_sees_a_sofr_that_was_not_yet_published():
    assert api.term_sofr(TUE, FAIR, SOFR | {TUE: "9.00"}).failed_checks == ()
