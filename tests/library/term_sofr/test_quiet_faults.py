"""Faults that hide in no single price, and sound days that must not be blamed for the day before."""

import pytest

from tests.support.control import TERM_ONLY
from tests.support.curves import FRI, MON, THU, TUE, WED, all_day, history, prices, quoted, settled, traded
from tests.support.pipeline import replay
from tests.support.records import command, quote, rate, trade
from tests.support.scenarios import TERM
from tests.support.term_day import Day

TIMES = [f"{7 + n // 2:02}:{n % 2 * 30:02}" for n in range(14)]


def moved(by_symbol, points):
    return {symbol: round(price + points, 5) for symbol, price in by_symbol.items()}


def drifting(day, size=100):
    """Trades in every interval of a day on which the later contracts rise by 0.5 bp an interval."""
    records = []
    for number, time in enumerate(TIMES):
        records += traded(f"{day} {time}", prices(day, (-20 - number / 2, -15, -10, -5)), size)
    return records


@pytest.mark.parametrize(("apart_bp", "failed"), [(0, False), (0.5, False), (8, True), (-8, True)])
def test_quotes_that_keep_updating_away_from_the_trades_fail(apart_bp, failed):
    fair = prices(TUE)
    quotes = [record for time in TIMES for record in quoted(f"{TUE} {time}", moved(fair, apart_bp / 100))]
    day = Day(*all_day(TUE, fair), *quotes)
    assert ("quotes_apart" in day.failed) == failed
    assert bool(day.failed) == failed


def test_one_contracts_quotes_that_keep_away_are_named():
    fair = prices(TUE)
    away = fair["SR1X6"] + 0.04
    quotes = [quote(f"{TUE} {time}", "SR1X6", away, away + 0.005) for time in TIMES]
    assert Day(*all_day(TUE, fair), *quotes).checks["quotes_apart"]["figures"]["suspects"] == ["SR1X6"]


def test_a_mistyped_size_fails_and_a_rush_in_every_contract_does_not():
    last = prices(TUE, (-26.5, -15, -10, -5))
    mistyped = Day(*drifting(TUE), trade(f"{TUE} 13:40", "SR3Z6", last["SR3Z6"], 1_000_000, "x"))
    assert mistyped.failed == ["outsized_volume"]
    figures = mistyped.checks["outsized_volume"]["figures"]
    assert figures["suspects"] == ["SR3Z6@13"]
    assert (
        abs(float(figures["rates_without"]["TERM-SOFR-3M"]) - float(Day(*drifting(TUE)).fixing["value"]))
        < 0.002
    )
    assert Day(*drifting(TUE), *traded(f"{TUE} 13:40", last, 10_000)).failed == []


def test_ten_or_more_prices_that_are_sent_again_fail():
    monday = prices(MON)
    assert Day(*settled(MON, monday), *settled(TUE, monday)).failed == ["repeated_prices"]
    assert Day(*drifting(MON), *drifting(TUE)).failed == ["repeated_prices"]
    assert Day(*settled(MON, monday), *settled(TUE, prices(MON, SR1H7=0.0025))).failed == []
    few = {symbol: price for symbol, price in monday.items() if symbol.startswith("SR3")}
    assert Day(*settled(MON, few), *settled(TUE, few)).checks["repeated_prices"]["result"] == "not run"


def test_prices_that_cannot_check_each_other_are_named_unless_the_day_before_can():
    def ten(day, points=0.0):
        kept = moved(prices(day), points)
        return settled(day, {symbol: kept[symbol] for symbol in [*kept][:5] + [*kept][-5:]})

    alone = Day(*ten(TUE))
    assert "SR3M7" in alone.fixing["detail"]["unchecked_prices"]
    assert "SR3M7" in alone.output.notices("prices_unchecked")[0]["message"]
    assert "unchecked_prices" not in Day(*ten(MON, 0.0025), *ten(TUE)).fixing["detail"]
    assert "SR3M7" not in Day(*settled(TUE, prices(TUE))).fixing["detail"].get("unchecked_prices", [])


def test_a_sound_day_after_a_fallback_is_not_blamed_for_the_change():
    # Tuesday has too few prices to fit, so its rates are shifted by the front contract, which says little.
    front = settled(TUE, {"SR1V6": prices(TUE)["SR1V6"] - 0.05})
    day = Day(*settled(MON, prices(MON)), *front, *settled(WED, prices(WED, SR1H7=0.0025)), day=THU)
    assert day.output.fixing("TERM-SOFR-3M", WED)["status"] == "shifted"
    assert (day.failed, day.error_bp() < 0.1) == ([], True)


def test_a_sound_day_after_an_override_is_not_blamed_for_the_change():
    order = command(f"{WED} 04:00", "override", "TERM-SOFR-3M", WED, ("first", "second"), value="3.50000")
    day = Day(*settled(TUE, prices(TUE)), order, *settled(WED, prices(WED, SR1H7=0.0025)), day=THU)
    assert day.output.fixing("TERM-SOFR-3M", WED)["status"] == "overridden"
    assert day.failed == []


def test_a_missing_contract_that_moves_nothing_marks_no_day():
    records = settled(MON, prices(MON))
    for number, day in enumerate((TUE, WED, THU), 1):
        today = prices(day, (-20 - number / 4, -15, -10, -5))
        del today["SR3U6"]
        records += settled(day, today)
    output = replay([*history(), *records], TERM_ONLY)
    assert output.fixing("TERM-SOFR-3M", FRI)
    assert [fixing for fixing in output.fixings() if "warning" in fixing["detail"]] == []
    assert output.notices("contracts_missing")


def test_an_approved_wrong_rate_is_no_standard_and_gives_way_to_the_official_one():
    order = command(f"{WED} 04:00", "approve", TERM, WED)
    records = [*settled(TUE, prices(TUE, SR1X6=0.6)), order, *settled(WED, prices(WED))]
    assert Day(*records, day=THU).failed == []
    output = replay([*history(), *records, rate(WED, "3.80000", "TERM-SOFR-3M")])
    assert output.fixing("TERM-SOFR-3M", WED)["detail"]["rests_on"] == ["approved"]
    # The spread of 3 months is 0.26161.
    assert output.fixing("USDCFIFCTSA3M=", WED)["value"] == "4.06161"
