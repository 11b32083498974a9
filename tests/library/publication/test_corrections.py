"""What a correction or a decision changes, before and after publication."""

from datetime import date
from decimal import Decimal

import pytest

from ratefix.calendars import SIFMA
from tests.support.control import ONE_MONTH, TERM_ONLY, codes, history, live, value
from tests.support.pipeline import replay
from tests.support.records import bust, chicago, command, flat_sofr, flat_trades, new_york, rate, trade
from tests.support.scenarios import MON, TERM, THU, TUE, WED, calm_days


def test_a_wild_input_after_the_close_is_held_at_once_and_can_be_approved_before_its_time():
    system = live(calm_days()).at(f"{TUE} 15:00")
    assert "held" not in codes(system)
    system.send(rate(MON, "9.00")).at(f"{TUE} 15:05")
    assert "held" in codes(system)
    system.send(command(f"{TUE} 15:05", "approve", TERM, WED)).at(f"{WED} 05:00")
    assert system.fixing(ONE_MONTH, WED)["published_at"] == f"{WED}T10:00:00Z"


def test_a_day_calculated_again_starts_from_the_day_before_and_not_from_its_own_prices():
    front, *others = flat_trades(TUE)
    wrong = [trade(f"{TUE} 09:00", front["symbol"], 95.995), bust(f"{WED} 09:00", front["symbol"])]
    conventions = {"control": {"term_sofr": {"threshold_bp": 0}}}
    output = replay([*flat_sofr(TUE), *flat_trades(MON), *others, *wrong], TERM_ONLY, conventions=conventions)
    prices = [fixing["detail"]["prices"][front["symbol"]] for fixing in output.fixings(ONE_MONTH, WED)]
    assert prices == ["95.995", "96"]


def test_a_carry_after_publication_restates_to_the_day_before():
    records = [*flat_sofr(TUE), *flat_trades(MON), *flat_trades(TUE, 95.97)]
    output = replay([*records, command(f"{WED} 09:00", "carry", ONE_MONTH, WED)], TERM_ONLY)
    _, carried = output.fixings(ONE_MONTH, WED)
    assert (carried["status"], carried["detail"]["carried_from"]) == ("carried", TUE)
    assert Decimal(carried["value"]) == value(output, day=TUE)


def test_an_override_publishes_a_rate_that_could_not_be_calculated():
    order = command(f"{WED} 06:00", "override", ONE_MONTH, WED, value=Decimal("4.1"))
    output = replay([*flat_trades(TUE), order], TERM_ONLY)
    assert "not_calculated" in codes(output)
    assert [(each["benchmark"], each["status"], each["value"]) for each in output.fixings()] == [
        (ONE_MONTH, "overridden", "4.10000")
    ]


def test_one_value_for_several_benchmarks_is_refused(calm):
    order = command(f"{WED} 04:00", "override", TERM, WED, value=Decimal("4.1"))
    output = replay([*calm_days(), order], TERM_ONLY)
    assert ("command_refused" in codes(output), history(output)) == (True, history(calm))


def test_a_revised_sofr_refixes_after_noon_although_other_news_comes_in_the_same_minute():
    at = new_york(f"{WED} 13:00")
    news = [rate(TUE, "4.01", received_at=at), rate(TUE, "4.01", "USDSOFR=", received_at=at)]
    output = replay([*flat_sofr(WED, days=10), *news], {"USDSOFR="})
    assert [each["value"] for each in output.fixings("USDSOFR=", TUE)] == ["4.00000", "4.01000"]


def term_rates(without=None):
    days = SIFMA.days(date.fromisoformat(MON), date(2024, 9, 27))
    return [rate(day, "3.6", ONE_MONTH) for day in days if str(day) != without]


def test_levels_after_a_corrected_term_rate_are_chained_through_the_correction():
    correction = rate(MON, "3.636", ONE_MONTH, received_at=chicago(f"{WED} 12:00"))
    output = replay([*term_rates(), rate(MON, 100, "TSFI01"), correction], {"TSFI01"})
    # 100 × 1.0001², as it was published, and then 100 × 1.000101 × 1.0001².
    assert [str(value(output, "TSFI01", day)) for day in (WED, THU)] == ["100.020001", "100.030103"]


def test_a_late_level_starts_the_sofr_index_from_its_own_day():
    level = rate(TUE, "1.08", "SOFR-INDEX", received_at=new_york(f"{WED} 09:00"))
    output = replay([*flat_sofr(WED, days=10), level], {"SOFR-INDEX"})
    assert [(each["date"], each["value"]) for each in output.fixings("SOFR-INDEX")] == [
        (TUE, "1.08000000"),
        (WED, "1.08012000"),
    ]


def test_a_day_with_no_term_rate_has_no_fallback_and_says_so():
    output = replay(term_rates(without=WED), {"USDCFIFCTSA1M="})
    assert [each["date"] for each in output.fixings("USDCFIFCTSA1M=")] == [MON, TUE, THU]
    assert "input_missing" in codes(output, WED, "fallbacks-term")


def test_a_supplied_rate_gives_a_skipped_day_its_fallback():
    skip = command(f"{TUE} 09:00", "skip", TERM, WED)
    output = replay([*calm_days(), skip, rate(WED, "4.01", "TERM-SOFR-12M")], {"USDCFIFCTSA1Y="})
    assert [each["value"] for each in output.fixings("USDCFIFCTSA1Y=", WED)] == ["4.72513"]


@pytest.mark.parametrize(
    ("name", "day", "given", "suspect"),
    [
        ("SOFR", MON, "0.05", True),
        (ONE_MONTH, MON, "0.0485", True),
        ("SOFR", MON, "0.20", False),
        ("SOFR", "2021-06-18", "0.05", False),
        ("RFR-JPY", TUE, "0.05", False),
    ],
)
def test_a_tiny_dollar_rate_is_suspected_of_being_a_fraction_unless_rates_were_that_low(
    name, day, given, suspect
):
    assert bool(replay([rate(day, given, name)]).notices("suspect_units")) == suspect
