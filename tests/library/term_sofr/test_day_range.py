"""Settlement prices that come with the day's high and low."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from ratefix.contracts import strip
from ratefix.term_sofr.day_range import towards_the_middle
from tests.support.curves import MON, TUE, prices, settled
from tests.support.term_day import Day

FAIR = prices(TUE)


def with_range(symbol, low, high):
    return [
        record | {"low": low, "high": high} if record["symbol"] == symbol else record
        for record in settled(TUE, FAIR)
    ]


def test_each_contract_moves_by_the_interpolated_move_of_the_sr3s():
    day = date(2026, 10, 6)
    contracts = {contract.symbol: contract for contract in strip(day)}
    settlements = dict.fromkeys(contracts.values(), Decimal(96))
    # These move by (96.05 + 95.99 − 192) / 4 = 0.01, and by 0.03.
    ranges = {
        contracts["SR3Z6"]: (Decimal("95.99"), Decimal("96.05")),
        contracts["SR3H7"]: (Decimal("96"), Decimal("96.12")),
    }
    moved = towards_the_middle(day, settlements, ranges)
    moves = {symbol: moved[contract] - 96 for symbol, contract in contracts.items()}
    assert (moves["SR3Z6"], moves["SR3H7"]) == (Fraction("0.01"), Fraction("0.03"))
    # The middles of SR3Z6 and SR3H7 are 116.5 and 207.5 days on, November's is 41, and March's is 161.5.
    assert moves["SR1X6"] == Fraction("0.01") * 41 / Fraction("116.5")
    assert moves["SR1H7"] == Fraction("0.01") + Fraction("0.02") * 45 / 91
    # October has 26 of its 31 days to run, and the middle of those is 13 days on.
    assert moves["SR1V6"] == Fraction("0.01") * 13 / Fraction("116.5") * 26 / 31
    assert moves["SR3U7"] == Fraction("0.03")


def test_a_range_moves_the_rates_unless_it_is_switched_off():
    records = with_range("SR3Z6", FAIR["SR3Z6"], FAIR["SR3Z6"] + 0.08)
    plain = Day(*settled(TUE, FAIR))
    moved = Day(*records)
    assert float(moved.fixing["detail"]["prices"]["SR3Z6"]) == pytest.approx(FAIR["SR3Z6"] + 0.02)
    assert moved.fixing["detail"]["ranges_used"] == ["SR3Z6"]
    # Every contract from December on has risen by 2 bp, and the nearer ones by less.
    assert 1.5 < (float(plain.rates["12M"]["value"]) - float(moved.rates["12M"]["value"])) * 100 < 2
    assert Day(*records, use_day_ranges=False).fixing["value"] == plain.fixing["value"]


@pytest.mark.parametrize(
    ("low", "high"),
    [(96.2, 96.2), (96.4, 96.1), (0, 96.4), (None, 96.4), ("n/a", 96.4), (90, 99), ([], True)],
)
def test_an_empty_or_absurd_range_is_left_out_with_a_notice(low, high):
    day = Day(*with_range("SR3Z6", low, high))
    assert day.fixing["value"] == Day(*settled(TUE, FAIR)).fixing["value"]
    assert (day.failed, day.output.rejects()) == ([], [])
    assert "SR3Z6" in day.output.notices("range_left_out")[0]["message"]


@pytest.mark.parametrize(("below_bp", "failed"), [(4, False), (6, True)])
def test_a_price_well_outside_its_own_range_fails(below_bp, failed):
    high = round(FAIR["SR3H7"] - below_bp / 100, 5)
    day = Day(*with_range("SR3H7", high - 0.02, high))
    assert ("outside_range" in day.failed) == failed
    assert float(day.checks["outside_range"]["figures"]["distance_bp"]) == pytest.approx(below_bp)


def ranged(day, by_symbol, **wider):
    """Each SR3 has a range of 6 bp about its price. `wider` adds to some highs."""
    records = settled(day, by_symbol)
    for record in records:
        if record["symbol"].startswith("SR3"):
            record["low"] = round(record["price"] - 0.03, 5)
            record["high"] = round(record["price"] + 0.03 + wider.get(record["symbol"], 0), 5)
    return records


@pytest.mark.parametrize("symbol", ["SR3U6", "SR3Z6", "SR3M7", "SR3U7"])
def test_a_range_far_wider_than_its_neighbours_is_left_out(symbol):
    day = Day(*ranged(TUE, FAIR, **{symbol: 0.27}))
    assert symbol in day.output.notices("range_left_out")[0]["message"]
    assert day.fixing["value"] == Day(*settled(TUE, FAIR)).fixing["value"]


def test_five_prices_that_are_sent_again_with_their_ranges_fail():
    five = {symbol: price for symbol, price in FAIR.items() if symbol.startswith("SR3")}
    assert Day(*ranged(MON, five), *ranged(TUE, five)).failed == ["repeated_prices"]
