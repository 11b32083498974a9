"""Term SOFR from records to fixings."""

import json
from datetime import date
from random import Random

import pytest

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.simulation.market import Simulation
from ratefix.term_sofr.rates import TENOR_MONTHS
from tests.support.oracles import quantlib_rate
from tests.support.pipeline import MemoryTask, Output, System, replay
from tests.support.records import bust, clock, flat_sofr, flat_trades, rate, settlements, simulated, trade

TERM = set(TENOR_MONTHS)
DAY, NEXT = "2024-09-17", "2024-09-18"


@pytest.mark.parametrize(
    ("sampled", "published_at", "start"),
    [
        pytest.param("2024-11-07", "2024-11-08T11:00:00Z", "2024-11-13", id="FOMC day"),
        pytest.param("2023-06-21", "2023-06-22T10:00:00Z", "2023-06-26", id="IMM day"),
        pytest.param("2024-09-18", "2024-09-19T10:00:00Z", "2024-09-23", id="FOMC and IMM day"),
        pytest.param("2024-08-30", "2024-09-03T10:00:00Z", "2024-09-05", id="month end"),
        pytest.param("2024-03-08", "2024-03-11T10:00:00Z", "2024-03-13", id="clocks go forward"),
        pytest.param("2024-11-01", "2024-11-04T11:00:00Z", "2024-11-06", id="clocks go back"),
        pytest.param("2024-11-29", "2024-12-02T11:00:00Z", "2024-12-04", id="early close"),
        pytest.param("2023-04-06", "2023-04-07T10:00:00Z", "2023-04-11", id="published on Good Friday"),
        pytest.param("2023-04-07", "2023-04-10T10:00:00Z", "2023-04-12", id="sampled on Good Friday"),
    ],
)
def test_ticks_of_a_still_market_give_the_rates_of_its_path(sampled, published_at, start):
    simulation = Simulation(date.fromisoformat(sampled), events=12_000, volatility_bp=0, markets=["futures"])
    output = replay(list(map(encode, simulation.records())), TERM)
    assert [fixing["benchmark"] for fixing in output.fixings()] == list(TENOR_MONTHS)
    assert not output.rejects()
    for fixing in output.fixings():
        detail = fixing["detail"]
        assert (fixing["published_at"], fixing["status"], detail["start"]) == (
            published_at,
            "calculated",
            start,
        )
        assert len(detail["prices"]) == 18
        truth = quantlib_rate(
            simulation.path.rate, date.fromisoformat(start), date.fromisoformat(detail["end"])
        )
        # Prices move in ticks of half a basis point.
        assert float(fixing["value"]) == pytest.approx(truth, abs=0.002)


def test_trades_after_an_early_close_do_not_count():
    late = trade("2024-11-29 12:00", "SR3Z4", 90, 1000, id="late")
    output = replay([*flat_sofr("2024-11-29"), *flat_trades("2024-11-29"), late], TERM)
    assert output.fixing("TERM-SOFR-3M", "2024-12-02")["detail"]["prices"]["SR3Z4"] == "96"


def test_the_sampling_days_own_sofr_is_not_looked_at():
    records = [*flat_sofr(DAY), *flat_trades(DAY)]
    assert replay([*records, rate(DAY, 9)], TERM).fixings() == replay(records, TERM).fixings()


def test_on_good_friday_thursdays_sofr_is_not_yet_known():
    records = [*flat_sofr("2023-04-06"), *flat_trades("2023-04-07")]
    output = replay([*records, rate("2023-04-06", 9)], TERM)
    assert output.fixings() == replay(records, TERM).fixings()
    assert output.fixing("TERM-SOFR-1M", "2023-04-10")["detail"]["substituted_sofr"] == ["2023-04-06"]


def test_settlements_stand_in_only_where_nothing_traded():
    records = [*flat_sofr(DAY), *settlements(DAY, 96.01)]
    estimated = replay(records, TERM).fixing("TERM-SOFR-3M", NEXT)
    calculated = replay([*records, *flat_trades(DAY)], TERM).fixing("TERM-SOFR-3M", NEXT)
    assert (estimated["status"], estimated["detail"]["prices"]["SR3Z4"]) == ("estimated", "96.01")
    assert (calculated["status"], calculated["detail"]["prices"]["SR3Z4"]) == ("calculated", "96")


def test_quiet_contracts_start_from_the_last_days_prices():
    records = [*flat_sofr(DAY), *flat_trades("2024-09-16"), trade(f"{DAY} 09:00", "SR3Z4", 96.02)]
    prices = replay(records, TERM).fixing("TERM-SOFR-3M", NEXT)["detail"]["prices"]
    assert [prices[symbol] for symbol in ("SR1Z4", "SR3U4", "SR3Z4", "SR3M5")] == [
        "96",
        "96",
        "96.02",
        "96.02",
    ]


def test_bust_in_the_night_is_in_the_mornings_fixing():
    records = [*flat_sofr(DAY), *flat_trades(DAY)]
    wrong = [trade(f"{DAY} 10:00", "SR3Z4", 96.5, id="x"), bust(f"{NEXT} 04:59:59", "SR3Z4", "x")]
    assert replay([*records, *wrong], TERM).fixings() == replay(records, TERM).fixings()


def test_estimated_meetings_are_marked_and_noticed():
    output = replay([*flat_sofr("2026-12-18"), *flat_trades("2026-12-18")], TERM)
    estimated = output.fixing("TERM-SOFR-12M", "2026-12-21")["detail"]["estimated_meetings"]
    assert estimated == ["2028-03-22", "2028-05-03", "2028-06-14"]
    assert "2028-03-22" in output.notices("fomc_estimated")[0]["message"]


@pytest.mark.parametrize(
    ("records", "named"),
    [
        (flat_trades(DAY), "SOFR for 2024-06-18 is missing"),
        ([*flat_sofr(DAY), *flat_trades(DAY)[:13]], "for SR3M4, SR3U4, SR3Z4, SR3H5, SR3M5"),
        ([*flat_sofr(DAY), trade(f"{DAY} 09:00", "ESZ4", 5700)], "no futures price for 2024-09-17"),
    ],
)
def test_a_day_that_cannot_be_fitted_names_what_is_missing(records, named):
    output = replay(records, TERM)
    assert output.fixings() == []
    assert named in output.notices("not_calculated")[0]["message"]


@pytest.fixture(scope="module")
def three_days():
    records = simulated("2024-09-27", 3, 1500)
    return records, replay(records)


@pytest.mark.parametrize("partitions", [1, 2, 7])
def test_order_partitions_and_restarts_change_no_byte(three_days, partitions):
    records, expected = three_days
    random = Random(partitions)
    system = System(partitions, intraday_seconds=0).replay(
        random.sample(records, len(records)), random, 0.003
    )
    assert len(expected.fixings("TERM-SOFR-1M")) == 3
    assert system.raw[topics.FIXINGS] == expected.raw[topics.FIXINGS]


@pytest.mark.parametrize("ahead", ["futures", "repo", "reference"])
def test_it_does_not_matter_which_service_ran_ahead(three_days, ahead):
    _, expected = three_days
    journal = sorted(expected.raw[topics.JOURNAL], key=lambda raw: ahead not in json.loads(raw)["origin"])
    output = Output()
    for message in MemoryTask("fixing", System().settings).consume(journal):
        output.add(message)
    assert output.raw[topics.FIXINGS] == expected.raw[topics.FIXINGS]


def test_one_replay_can_follow_another():
    first = [*flat_sofr("2024-09-16"), *flat_trades("2024-09-16")]
    second = [rate("2024-09-16", "4.00"), *flat_trades(DAY, 96.001)]
    apart, together = System().replay(first).replay(second), replay(first + second)
    assert apart.fixings("TERM-SOFR-3M") == together.fixings("TERM-SOFR-3M")
    assert len(apart.fixings("TERM-SOFR-3M")) == 2


def test_under_a_clock_a_feed_with_no_heartbeat_is_published_on_time_and_not_before():
    system = System(3).tick(clock(f"{DAY} 08:00")).send(*flat_sofr(DAY), *flat_trades(DAY))
    system.tick(clock(f"{NEXT} 04:58"), clock(f"{NEXT} 04:59:59.999"))
    assert system.fixings("TERM-SOFR-3M") == []
    system.tick(clock(f"{NEXT} 05:00"))
    assert system.fixing("TERM-SOFR-3M", NEXT)["published_at"] == "2024-09-18T10:00:00Z"


def test_after_an_outage_lagging_services_get_a_minute_to_catch_up():
    system = System().tick(clock(f"{DAY} 08:00")).send(*flat_sofr(DAY), *flat_trades(DAY))
    system.down = {"futures"}
    system.tick(clock(f"{NEXT} 06:00"))
    assert system.notices() == []
    system.down = set()
    system.tick(clock(f"{NEXT} 06:00:30"))
    fixing = system.fixing("TERM-SOFR-3M", NEXT)
    assert (fixing["status"], fixing["published_at"][:16]) == ("calculated", "2024-09-18T11:00")


@pytest.mark.parametrize(
    ("record", "outcome"),
    [
        (rate("2024-09-16", "NaN"), "rejected:absurd_price"),
        (rate("2024-09-16", 538), "rejected:absurd_price"),
        (rate("2024-09-16", "five"), "rejected:bad_value"),
        (rate("2024-09-16", 5, name="SOFT"), "rejected:unknown_rate"),
        (rate("9999-12-31", 5), "rejected:bad_time"),
        (rate("2024-09-15", 5), "ineligible:market_closed"),
        (settlements(DAY, 9.5)[0], "rejected:absurd_price"),
        (settlements(DAY)[0] | {"symbol": "SR3Z9"}, "ineligible:other_contract"),
    ],
)
def test_supplied_values_are_checked(record, outcome):
    assert System().send(record).tally == {outcome: 1}


def test_garbage_in_the_journal_is_rejected_and_stops_nothing():
    *_, message = MemoryTask("fixing", System().settings).consume([b'{"type":"interval","format":1}'])
    assert message.topic == topics.REJECTS
