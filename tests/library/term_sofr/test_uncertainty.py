"""How far out a fitted Term SOFR says that it may be."""

from random import Random
from statistics import mean

import pytest
from scipy.stats import foldnorm

from ratefix.catalog import matching
from ratefix.events import topics
from ratefix.term_sofr.uncertainty import covering
from tests.support.curves import MON, TUE, WED, all_day, history, prices, quoted, settled, true_rate
from tests.support.pipeline import System, replay
from tests.support.records import simulated
from tests.support.sample_days import misses_and_ranges, sr3_alone, with_ranges, without_ranges
from tests.support.term_day import Day


def ranges(day):
    return {tenor: fixing["detail"]["uncertainty_bp"] for tenor, fixing in day.rates.items()}


def sr3(by_symbol):
    return {symbol: price for symbol, price in by_symbol.items() if symbol.startswith("SR3")}


@pytest.mark.parametrize(("lean", "spread"), [(0, 1), (0.3, 2), (-29, 2.5)])
def test_a_range_is_the_ninth_decile_of_the_size_of_a_normal_miss(lean, spread):
    assert covering(lean, spread) == pytest.approx(foldnorm.ppf(0.9, abs(lean) / spread, scale=spread))


def test_less_input_gives_a_wider_range():
    fair = prices(TUE)
    ticks = ranges(Day(*all_day(TUE, fair), *quoted(f"{TUE} 06:50", fair)))
    settlements = ranges(Day(*settled(TUE, fair)))
    few = ranges(Day(*settled(TUE, sr3(fair))))
    assert all(0 < ticks[tenor] < settlements[tenor] for tenor in ticks)
    assert few["1M"] > 2 * settlements["1M"]


def test_a_meeting_day_and_old_prices_widen_the_range():
    def twelve_months(sampled, published):
        return ranges(Day(*settled(sampled, prices(sampled)), day=published, sofr=history(published)))["12M"]

    assert twelve_months("2026-10-28", "2026-10-29") > 2 * twelve_months("2026-10-27", "2026-10-28")
    day = Day(*settled(MON, prices(MON)), *settled(WED, prices(WED)))
    assert day.fixing["status"] == "prior_inputs"
    assert ranges(day)["12M"] > 2 * ranges(Day(*settled(TUE, prices(TUE))))["12M"]


def test_what_five_prices_leave_open_is_covered_about_nine_times_in_ten():
    random = Random(1)
    inside = []
    for _ in range(20):
        trend = random.gauss(0, 12)
        moves = tuple(round(trend + random.gauss(0, 6)) for _ in range(9))
        fixing = Day(*settled(TUE, sr3(prices(TUE, moves)))).rates["1M"]
        miss = abs(float(fixing["value"]) - true_rate(fixing, moves)) * 100
        inside.append(miss <= fixing["detail"]["uncertainty_bp"])
    assert sum(inside) >= 16


def test_the_range_of_ticks_covers_another_draw_of_the_snapshots():
    records = simulated("2024-09-17", 1, 1500, markets=("futures",))
    draws = [
        replay(records, matching(["TERM-*"]), snapshot_secret=f"secret {n}" * 4).fixings() for n in range(4)
    ]
    gaps = [
        (abs(float(ours["value"]) - float(theirs["value"])) * 100, ours["detail"]["uncertainty_bp"])
        for other in draws[1:]
        for ours, theirs in zip(draws[0], other, strict=True)
    ]
    assert max(gap for gap, _ in gaps) > 0
    assert sum(gap <= width for gap, width in gaps) >= 10
    assert max(width for _, width in gaps) < 1


def test_a_tenor_that_the_prices_cannot_tell_is_marked_by_itself_and_holds_all_four_live():
    # The curve cannot tell a large move at the next meeting from a high overnight rate.
    records = settled(TUE, sr3(prices(TUE, (75, 10, 10))))
    day = Day(*records, limits={"uncertainty_bp": 5}, checks=["wide_range"])
    assert ranges(day)["1M"] > 5 > ranges(day)["3M"]
    assert [tenor for tenor, fixing in day.rates.items() if "warning" in fixing["detail"]] == ["1M"]
    live = System(conventions={"term_sofr": {"limits": {"uncertainty_bp": 5}, "checks": ["wide_range"]}})
    live.at(f"{TUE} 06:00").send(*history(TUE), *records).at(f"{TUE} 15:00").at(f"{WED} 05:30")
    assert live.fixings("TERM-SOFR-3M") == []
    assert live.notices("held")


def test_the_workings_name_the_meetings_that_one_contract_cannot_tell_apart():
    whole = Day(*settled(TUE, prices(TUE))).workings["uncertainty"]
    few = Day(*settled(TUE, sr3(prices(TUE)))).workings["uncertainty"]
    assert whole["unseparated_meetings"] == []
    assert "2026-12-09" in few["unseparated_meetings"]


def test_an_indicative_range_narrows_as_the_day_goes_on():
    system = System(intraday_seconds=1800).replay(simulated("2024-09-17", 1, 600, markets=("futures",)))
    running = [
        record["uncertainty_bp"]["TERM-SOFR-12M"]
        for record in system.records(topics.INDICATIVE)
        if "curve" in record
    ]
    assert running[0] > 2 * running[-1]
    assert running[-1] == system.fixing("TERM-SOFR-12M", "2024-09-18")["detail"]["uncertainty_bp"]


def test_earlier_conventions_state_no_range():
    fixings = replay([*history(), *settled(TUE, prices(TUE))], conventions={"version": 2}).fixings()
    assert fixings
    assert not [fixing for fixing in fixings if {"uncertainty_bp", "rests_on"} & fixing["detail"].keys()]


@pytest.mark.parametrize("choose", [without_ranges, with_ranges, sr3_alone])
def test_real_days_lie_inside_their_ranges_about_nine_times_in_ten(reference, choose):
    pairs = [pair for tenor in misses_and_ranges(reference, choose).values() for pair in tenor]
    assert len(pairs) > 100
    assert 0.85 <= mean(miss <= width for miss, width in pairs) <= 0.95
