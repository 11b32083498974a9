"""The fallbacks that are set in advance, on Term SOFR or a SOFR average."""

from decimal import Decimal

import pytest

from tests.support.derived import values_of
from tests.support.pipeline import replay
from tests.support.records import flat_sofr, flat_trades, rate


def test_consumer_term_fallback_in_transition_is_the_published_one():
    found = values_of(replay([rate("2024-06-13", "5.32884", "TERM-SOFR-1M")]))
    assert {ric: value for (ric, _), value in found.items()} == {
        "USDCFIFCTSA1M=": "5.44332",
        "USDCFCFCTSA1M=": "5.44165",
        "USDCFCFCTSE1M=": "5.44165",
        "USDCFCSCTSA1M=": "0.11281",
    }


@pytest.mark.parametrize(
    ("day", "one_week", "six_months"),
    [
        ("2022-12-30", None, None),
        ("2023-01-03", "0.03839", None),
        ("2023-06-30", "0.03839", None),
        ("2023-07-03", "0.03839", "0.93935"),  # 0.943578 - 0.515318 × 3/366
        ("2024-06-28", "0.03839", "0.43108"),  # 0.943578 - 0.515318 × 364/366
        ("2024-07-01", "0.03839", "0.42826"),
    ],
)
def test_consumer_spreads_start_and_converge(day, one_week, six_months):
    found = values_of(replay([rate(day, 5, "SOFR-AVG-30D"), rate(day, 5, "SOFR-AVG-180D")]))
    assert (found.get(("USDCFCSCADA1W=", day)), found.get(("USDCFCSCADA6M=", day))) == (one_week, six_months)


def test_each_rate_in_advance_takes_its_own_average_and_only_floored_ones_stop_at_zero():
    day = "2025-03-03"
    averages = [rate(day, value, f"SOFR-AVG-{days}D") for days, value in ((30, -1), (90, 2), (180, 3))]
    found = {ric: value for (ric, _), value in values_of(replay(averages)).items()}
    expected = [
        "USDCFIFCADA1M=",
        "-0.88552",
        "USDCFIFCADA3M=",
        "2.26161",
        "USDCFIFCADA6M=",
        "3.42826",
        "USDCFIFCADB3M=",
        "-0.73839",
        "USDCFIFCADB6M=",
        "-0.57174",
        "USDCFIFCADB1Y=",
        "-0.28487",
        "USDCFCFCADA2M=",
        "-0.81544",
        "USDCFCFCADA2M-FLOORED",
        "0.00000",
        "USDCFCFCADA6M-FLOORED",
        "3.42826",
        "SOFR1MAVG=",
        "-1.00000",
        "SOFR3MAVG=",
        "2.00000",
    ]
    assert found.items() >= dict(zip(expected[::2], expected[1::2], strict=True)).items()


@pytest.mark.parametrize(("prefer_supplied", "is_supplied"), [(False, False), (True, True)])
def test_our_own_term_sofr_comes_first_unless_a_setting_says_otherwise(prefer_supplied, is_supplied):
    records = [*flat_sofr("2024-09-17"), *flat_trades("2024-09-17"), rate("2024-09-18", 7, "TERM-SOFR-3M")]
    conventions = {"derived": {"prefer_supplied": prefer_supplied}}
    found = values_of(replay(records, {"USDCFIFCTSA3M="}, conventions=conventions))
    source = 7 if is_supplied else Decimal(found["TERM-SOFR-3M", "2024-09-18"])
    assert Decimal(found["USDCFIFCTSA3M=", "2024-09-18"]) == source + Decimal("0.26161")
