from datetime import date
from decimal import Decimal

import pytest

from ratefix.calendars import SOFR
from ratefix.compounding import accruals
from ratefix.contracts import Contract, strip
from ratefix.errors import MissingRate
from ratefix.symbols import parse_symbol, sampled_instrument, short_symbol

D = date.fromisoformat


def contract(symbol, day):
    return parse_symbol(symbol, D(day)).legs[0][0]


@pytest.mark.parametrize(
    ("symbol", "price"),
    [
        ("SR3H5", "95.6577"),
        ("SR3M5", "95.6240"),
        ("SR3U5", "95.9134"),
        ("SR3Z5", "96.3108"),
        ("SR1H5", "95.671"),
        ("SR1J5", "95.657"),
        ("SR1M5", "95.685"),
    ],
)
def test_final_settlement_is_the_exchanges(real_sofr, symbol, price):
    assert str(contract(symbol, "2025-01-02").final_settlement(real_sofr)) == price


def test_quarters_that_meet_on_a_holiday_share_the_fixing_before_it():
    march, june = Contract("SR3", 2024, 3), Contract("SR3", 2024, 6)
    assert accruals(march.start, march.end, SOFR)[-1] == (D("2024-06-18"), D("2024-06-18"), 1)
    assert accruals(june.start, june.end, SOFR)[0] == (D("2024-06-19"), D("2024-06-18"), 1)


def test_month_that_starts_on_a_weekend_accrues_the_fixing_before():
    january = Contract("SR1", 2023, 1)
    assert accruals(january.start, january.end, SOFR)[0] == (D("2023-01-01"), D("2022-12-30"), 2)


def test_settlement_names_a_missing_fixing():
    with pytest.raises(MissingRate, match="SOFR for 2025-04-02"):
        Contract("SR1", 2025, 4).final_settlement({D("2025-04-01"): Decimal(4)})


@pytest.mark.parametrize(
    ("day", "ends"),
    [
        ("2024-09-17", "SR1U4 SR1U5 SR3M4 SR3M5"),
        ("2024-09-18", "SR1U4 SR1U5 SR3U4 SR3U5"),
        ("2024-09-30", "SR1U4 SR1U5 SR3U4 SR3U5"),
        ("2024-10-01", "SR1V4 SR1V5 SR3U4 SR3U5"),
        ("2025-01-02", "SR1F5 SR1F6 SR3Z4 SR3Z5"),
    ],
)
def test_strip_rolls_the_day_after_expiry(day, ends):
    contracts = strip(D(day))
    assert len(contracts) == 18
    assert [contracts[index].symbol for index in (0, 12, 13, 17)] == ends.split()


def test_last_trading_days():
    assert Contract("SR1", 2024, 8).last_trading_day() == D("2024-08-30")
    assert Contract("SR3", 2024, 6).last_trading_day() == D("2024-09-17")


@pytest.mark.parametrize(
    ("symbol", "day", "year"),
    [
        ("SR3Z4", "2025-03-18", 2024),
        ("SR3Z4", "2025-03-19", 2034),
        ("SR3Z24", "2030-01-02", 2024),
        ("SR1F0", "2029-11-01", 2030),
        ("SR3Z9", "2030-01-02", 2029),
    ],
)
def test_one_digit_year_is_the_next_such_expiry(symbol, day, year):
    assert contract(symbol, day).year == year


@pytest.mark.parametrize(
    ("symbol", "reason"),
    [
        ("SR3V4", "other_contract"),
        ("SR3U5", "other_contract"),
        ("SR1V5", "other_contract"),
        ("SR3M5-SR3U5", "other_contract"),
        ("SR1Z4-SR3Z4", "other_strategy"),
        ("SR3Z4-SR3Z4", "other_strategy"),
        ("SR3:AB 01Y U4", "other_strategy"),
        ("ESZ4", "other_product"),
    ],
)
def test_other_instruments_are_ineligible_by_name(symbol, reason):
    assert sampled_instrument(symbol, D("2024-09-17"), strip(D("2024-09-17"))) == reason


def test_both_spellings_share_a_key():
    spelled = ["SR3Z24", "SR3U24-SR3Z24", "SR3:BF U24-Z24-H25", "SR1F5"]
    assert list(map(short_symbol, spelled)) == ["SR3Z4", "SR3U4-SR3Z4", "SR3:BF U4-Z4-H5", "SR1F5"]
