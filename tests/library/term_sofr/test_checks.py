"""The checks on Term SOFR's inputs, each on a made-up market whose true rates QuantLib gives."""

import json
from datetime import date

import numpy as np
import pytest

from ratefix.events import topics
from ratefix.term_sofr import rates
from tests.support.control import TERM_ONLY
from tests.support.curves import (
    MON,
    THU,
    TUE,
    WED,
    all_day,
    history,
    prices,
    quoted,
    settled,
    true_rate,
)
from tests.support.markets import rough_market
from tests.support.pipeline import System, replay
from tests.support.records import command, flat_sofr, quote, rate, trade
from tests.support.scenarios import TERM
from tests.support.term_day import Day

DEEPER_CUTS = (-40, -15, -10, -5)


def test_a_sound_day_passes_and_a_check_without_its_data_says_not_run():
    day = Day(*settled(TUE, prices(TUE)))
    results = {name: each["result"] for name, each in day.checks.items()}
    passed = {
        "residual",
        "zigzag",
        "large_jump",
        "overnight",
        "sofr_spike",
        "second_calculation",
        "wide_range",
    }
    assert results == {name: "passed" if name in passed else "not run" for name in results}
    assert {each["passed"] for name, each in day.checks.items() if name not in passed} == {None}
    assert day.error_bp() < 0.01


@pytest.mark.parametrize("symbol", ["SR1X6", "SR1F7", "SR1M7", "SR3Z6", "SR3M7"])
@pytest.mark.parametrize("points", [-1.8, 0.25])
def test_a_wrong_price_is_named_with_the_rates_without_it(symbol, points):
    day = Day(*settled(TUE, prices(TUE, **{symbol: points})))
    figures = day.checks[day.failed[0]]["figures"]
    assert figures["suspects"] == [symbol]
    assert day.error_bp(value=figures["rates_without"]["TERM-SOFR-3M"]) < 0.1
    (notice,) = day.output.notices("check_failed")
    assert f"suspect {symbol}" in notice["message"]
    assert figures["rates_without"]["TERM-SOFR-3M"] in notice["message"]


def test_two_wrong_prices_are_both_named():
    day = Day(*settled(TUE, prices(TUE, SR1F7=1, SR3M7=-0.5)))
    assert sorted(day.checks["residual"]["figures"]["suspects"]) == ["SR1F7", "SR3M7"]


def test_a_check_changes_no_digit_and_each_can_be_turned_off_or_widened():
    wrong = settled(TUE, prices(TUE, SR3H7=0.1))
    days = Day(*wrong), Day(*wrong, checks=["volatility"]), Day(*wrong, limits={"residual_bp": 10})
    assert [day.failed for day in days] == [["residual"], [], []]
    assert len({day.fixing["value"] for day in days}) == 1


def test_prices_that_fit_only_by_jumping_up_and_back_fail():
    day = Day(*settled(TUE, prices(TUE, (0, 30, -30))))
    assert (day.failed, day.checks["zigzag"]["figures"]["meetings"]) == (
        ["zigzag"],
        ["2026-12-09", "2027-01-27"],
    )


def test_an_error_that_the_last_contract_absorbs_fails_with_or_without_an_earlier_day():
    # The day before the quarter rolls, only SR1U5 sees the meeting of September 2025.
    eve, day, sofr = "2024-09-16", "2024-09-17", flat_sofr("2024-09-17", days=130)
    wrong = settled(day, prices(day, (), SR1U5=0.5))
    alone = Day(*wrong, day="2024-09-18", sofr=sofr)
    assert (alone.failed, alone.checks["large_jump"]["figures"]["suspects"]) == (["large_jump"], ["SR1U5"])
    assert Day(*settled(eve, prices(eve, ())), *wrong, day="2024-09-18", sofr=sofr).failed == ["lone_move"]


def test_a_wrong_price_of_the_day_before_does_not_mark_a_sound_day():
    day = Day(*settled(MON, prices(MON, SR1F7=0.5)), *settled(TUE, prices(TUE)))
    assert "warning" not in day.fixing["detail"]


@pytest.mark.parametrize(("points", "failed"), [(1, True), (-0.3, True), (0.05, False)])
def test_a_whole_strip_that_is_out_disagrees_with_sofr(points, failed):
    # On the first of a month, little has accrued to give the error away.
    first = "2026-10-01"
    day = Day(*settled(first, {s: p + points for s, p in prices(first).items()}), day="2026-10-02")
    assert ("overnight" in day.failed) == failed


def test_a_mistyped_sofr_fails_with_no_earlier_day():
    assert Day(*settled(TUE, prices(TUE)), sofr=[*history(MON), rate(MON, "7.00")]).failed == ["sofr_spike"]


def test_a_spike_in_sofr_and_a_large_policy_move_fail_nothing():
    spiked = [*history(MON), rate(MON, "4.60")]
    assert Day(*settled(TUE, prices(TUE, SR1V6=-0.6 / 31, SR3U6=-0.6 / 91)), sofr=spiked).failed == []
    after = "2026-10-29"
    assert Day(*settled(after, prices(after, (75, 75))), day="2026-10-30", sofr=history(after)).failed == []


@pytest.mark.parametrize(("when", "typed"), [("2026-09-21", "8.00"), ("2026-10-01", "3.50"), (MON, "3.20")])
def test_a_mistyped_sofr_of_any_age_is_named_and_no_contract_is_blamed(when, typed):
    day = Day(
        *settled(TUE, prices(TUE)),
        sofr=[*(each for each in history() if each["date"] != when), rate(when, typed)],
    )
    assert ("sofr_spike" in day.failed, day.checks["sofr_spike"]["figures"]["sofr_day"]) == (True, when)
    assert not any(check["figures"].get("suspects") for check in day.checks.values())


@pytest.mark.parametrize(("typed", "fails"), [("4.70", False), ("3.30", True), ("5.40", True)])
def test_sofr_may_leap_up_over_the_end_of_a_month_but_not_without_limit(typed, fails):
    sofr = [*(each for each in history() if each["date"] != "2026-09-30"), rate("2026-09-30", typed)]
    day = Day(*settled(TUE, prices(TUE)), sofr=sofr, limits={"material_bp": 0.01})
    assert ("sofr_spike" in day.failed) == fails


def test_settlements_that_lack_a_product_fail_only_if_the_day_before_had_it():
    eve, today = (
        {symbol: price for symbol, price in prices(day).items() if "SR3" in symbol} for day in (MON, TUE)
    )
    assert Day(*settled(MON, eve), *settled(TUE, today)).failed == []
    assert "thin_input" in Day(*settled(MON, prices(MON)), *settled(TUE, today)).failed


def test_trades_through_frozen_quotes_fail_and_fresh_quotes_do_not():
    old, new = prices(TUE), prices(TUE, (-26, -15, -10, -5))
    ticks = [*quoted(f"{TUE} 06:50", old), *all_day(TUE, new)]
    frozen = Day(*ticks)
    assert (frozen.failed, frozen.error_bp((-26, -15, -10, -5)) > 4) == (
        ["stale_quote", "quotes_apart"],
        True,
    )
    without = frozen.checks["stale_quote"]["figures"]["rates_without"]["TERM-SOFR-3M"]
    assert frozen.error_bp((-26, -15, -10, -5), value=without) < 0.1
    assert Day(*ticks, *quoted(f"{TUE} 06:55", new)).failed == []


@pytest.mark.parametrize(
    ("symbol", "bid_below", "failed"),
    [("SR1X6", 0.15, ["wide_quote"]), ("SR1X6", 0.0025, []), ("SR1V7", 0.11, [])],
)
def test_a_midpoint_of_a_wide_quote_fails_where_it_moves_a_rate(symbol, bid_below, failed):
    fair = prices(TUE)
    price = fair.pop(symbol)
    day = Day(*all_day(TUE, fair), quote(f"{TUE} 06:50", symbol, round(price - bid_below, 5), price + 0.0025))
    assert day.failed == failed


def test_a_quote_that_drags_a_price_far_from_its_trades_fails():
    fair = prices(TUE)
    crossing = [
        quote(f"{TUE} 08:59", "SR1X6", fair["SR1X6"] + 0.6, None),
        quote(f"{TUE} 09:30", "SR1X6", None, None),
    ]
    day = Day(*all_day(TUE, fair), *crossing)
    assert "seed_moved" in day.failed
    assert day.checks["seed_moved"]["figures"]["suspects"] == ["SR1X6@4"]


def test_one_wrong_interval_fails_although_the_day_dilutes_it():
    fair = prices(TUE)
    day = Day(*all_day(TUE, fair), trade(f"{TUE} 10:10", "SR1X6", fair["SR1X6"] - 0.8, 10, "x"))
    assert (day.failed, day.checks["interval_outlier"]["figures"]["suspects"]) == (
        ["interval_outlier"],
        ["SR1X6@6"],
    )


def test_a_feed_that_dies_fails_if_it_was_busy_or_was_never_silent_the_day_before():
    morning = [each for each in all_day(TUE, prices(TUE)) if each["ts"] < f"{TUE}T10"]
    assert Day(*morning).checks["silent_feed"]["result"] == "not run"
    assert Day(*all_day(MON, prices(MON)), *morning).failed == ["silent_feed"]
    assert Day(*(each | {"id": f"{each['id']}{n}"} for each in morning for n in range(3))).failed == [
        "silent_feed"
    ]


@pytest.mark.parametrize(
    ("silent", "failed"),
    [("SR3", True), ("SR1", True), (("SR1X6", "SR1Z6", "SR3U6"), True), ("SR1X6", False), ("SR1U7", False)],
)
def test_a_product_or_contracts_that_could_move_a_rate_fail_with_no_data_all_day(silent, failed):
    rest = {symbol: price for symbol, price in prices(TUE).items() if not symbol.startswith(silent)}
    assert Day(*settled(MON, prices(MON)), *all_day(TUE, rest)).failed == ["thin_input"] * failed


def test_one_lot_does_not_displace_the_days_settlements():
    today = prices(TUE, DEEPER_CUTS)
    day = Day(
        *settled(MON, prices(MON)), *settled(TUE, today), trade(f"{TUE} 08:00", "SR3Z6", today["SR3Z6"], 1)
    )
    assert (day.fixing["status"], day.failed, len(day.fixing["detail"]["from_settlements"])) == (
        "estimated",
        [],
        17,
    )
    assert day.error_bp(DEEPER_CUTS) < 0.01


@pytest.mark.parametrize(("sampled", "published"), [(TUE, WED), ("2026-09-15", "2026-09-16")])
def test_five_sr1_and_the_sr3_give_an_estimate_even_at_the_end_of_a_quarter(sampled, published):
    some = settled(sampled, prices(sampled))
    day = Day(*some[:5], *some[13:], day=published)
    assert (day.fixing["status"], day.failed, len(day.output.notices("contracts_missing"))) == (
        "estimated",
        [],
        1,
    )
    assert day.fixing["value"][:5] == Day(*some, day=published).fixing["value"][:5]


def test_settlements_that_do_not_cover_the_term_give_no_estimate():
    output = replay([*history(), *settled(TUE, prices(TUE))[:5]], TERM_ONLY)
    assert output.fixings() == []
    assert "no other contract covers 2027-03-01" in output.notices("not_calculated")[0]["message"]


def test_bfgs_catches_a_solver_that_stops_short(monkeypatch):
    solve = rates.fit_curve
    monkeypatch.setattr(
        rates, "fit_curve", lambda *given: (curve := solve(*given)) + 1e-4 * np.eye(len(curve))[0]
    )
    assert Day(*settled(TUE, prices(TUE))).failed == ["second_calculation"]


@pytest.mark.parametrize(
    ("errors", "failed"), [({}, []), ({"SR1X6": -9}, ["lone_move", "shift"]), ({"SR1X6": 0.3}, ["lone_move"])]
)
def test_a_shifted_fallback_is_checked(errors, failed):
    day = Day(*settled(MON, prices(MON)), *settled(TUE, prices(TUE, **errors))[:4])
    assert (day.fixing["status"], day.failed) == ("shifted", failed)


def test_a_day_on_prior_prices_is_checked_too():
    system = System(intraday_seconds=0).at(f"{MON} 06:00").send(*history(MON), *settled(MON, prices(MON)))
    system.at(f"{TUE} 06:00").send(rate(MON, "8.00")).at(f"{WED} 05:01")
    assert system.fixings("TERM-SOFR-3M", WED) == []
    assert {"sofr_spike", "volatility"} == set(system.notices("held")[0]["detail"]["checks"])


def test_a_thin_day_leaves_the_next_a_whole_strip_to_start_from():
    lone = settled(TUE, prices(TUE))[-1]
    day = Day(*settled(MON, prices(MON)), lone, trade(f"{WED} 08:00", "SR3Z6", prices(WED)["SR3Z6"]), day=THU)
    assert (day.fixing["status"], len(day.fixing["detail"]["prices"])) == ("calculated", 18)
    assert day.error_bp() < 0.01


def test_a_move_that_comes_only_from_the_dates_passes():
    # Over a weekend, the 1-month term takes in three more days after a meeting that is priced at 75 bp.
    steep, records = (-75, -50), history("2026-10-20")
    for day in ("2026-10-13", "2026-10-14"):
        records += settled(day, prices(day, steep))
    checks = [
        replay(records, TERM_ONLY, True, conventions=each).records(topics.WORKINGS)[-1]["workings"]["checks"][
            0
        ]
        for each in ({"version": 1}, {})
    ]
    assert [(each["name"], each["passed"]) for each in checks] == [
        ("volatility", False),
        ("volatility", True),
    ]


@pytest.mark.parametrize(
    "wrong",
    [settled(TUE, prices(TUE, DEEPER_CUTS, SR3Z6=-1.8)), all_day(TUE, prices(TUE, DEEPER_CUTS, SR3Z6=-1.8))],
)
def test_live_a_wrong_price_is_held_and_named_and_excluding_it_publishes_the_true_rate(wrong):
    system = (
        System(intraday_seconds=0).at(f"{MON} 06:00").send(*history(), *settled(MON, prices(MON)), *wrong)
    )
    (held,) = system.at(f"{WED} 05:30").notices("held")
    (status, *_) = system.records(topics.STATUS)[-1]["pending"]
    assert (held["detail"]["suspects"], system.fixings("TERM-SOFR-3M", WED)) == (["SR3Z6"], [])
    assert status["figures"]["rates_without"]["TERM-SOFR-1M"] not in held["message"]
    system.restart().send(command(f"{WED} 05:30", "exclude", TERM, WED, input="SR3Z6")).at(f"{WED} 05:33")
    for name in TERM.split():
        fixing = system.fixing(name, WED)
        assert (fixing["value"], "warning" in fixing["detail"]) == (
            status["figures"]["rates_without"][name],
            False,
        )
        assert float(fixing["value"]) == pytest.approx(true_rate(fixing, DEEPER_CUTS), abs=0.001)


@pytest.mark.parametrize("day", ["2022-06-01", "2024-09-17", "2026-04-14"])
def test_a_real_day_is_not_marked_and_is_with_two_digits_swapped(reference, real_sofr, day):
    real = [json.loads(line) for line in (reference / "term-sofr" / f"{day}.jsonl").read_text().splitlines()]
    sofr = [
        rate(on, str(value))
        for on, value in real_sofr.items()
        if 0 < (date.fromisoformat(day) - on).days < 110
    ]
    assert ["warning" in each["detail"] for each in replay([*sofr, *real], TERM_ONLY).fixings()] == [
        False
    ] * 4
    real[2]["price"] = float(real[2]["price"]) - 1.8
    assert replay([*sofr, *real], TERM_ONLY).notices("check_failed")[0]["detail"]["suspects"] == [
        real[2]["symbol"]
    ]


def test_sound_days_around_a_75_bp_meeting_are_not_marked_and_keep_their_digits():
    records = rough_market("2023-06-12", 5, 1500, 1, ["futures"])
    ours, released = (replay(records, TERM_ONLY, conventions=each).fixings() for each in ({}, {"version": 1}))
    assert [each["value"] for each in ours] == [each["value"] for each in released]
    assert ["warning" in each["detail"] for each in ours] == [False] * 20
