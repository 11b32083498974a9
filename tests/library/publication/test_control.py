"""Checks and the waterfall, driven by records alone."""

from datetime import date
from decimal import Decimal
from itertools import pairwise

import pytest

from ratefix.calendars import SIFMA
from ratefix.events import topics
from tests.support.control import ONE_MONTH, TERM_ONLY, codes, history, live, value
from tests.support.pipeline import System, replay
from tests.support.records import (
    command,
    flat_sofr,
    flat_trades,
    rate,
    repo,
    settlements,
    trade,
)
from tests.support.scenarios import MON, TERM, THU, TUE, WED, calm_days, suspect_days


def check_of(records, **conventions):
    output = replay(records, TERM_ONLY, workings=True, conventions={"term_sofr": conventions})
    return output.records(topics.WORKINGS)[-1]["workings"]["checks"][0]


def zigzag(days, level, step):
    """Supplied 1M rates up to Tuesday, which is at `level`, that go up and down by `step`."""
    dates = [SIFMA.before(date.fromisoformat(WED), back + 1) for back in range(days)]
    return [rate(day, str(level + step * (back % 2)), ONE_MONTH) for back, day in enumerate(dates)]


# Seventy changes of ±1 bp have a mean of 0 and a deviation of √(70/69) = 1.0072 bp.
@pytest.mark.parametrize(("change", "passed"), [("0.02014", True), ("0.02015", False), ("-0.02015", False)])
def test_history_test_allows_two_standard_deviations(calm, change, passed):
    supplied = zigzag(71, value(calm) - Decimal(change), Decimal("0.01"))
    check = check_of([*flat_sofr(TUE), *flat_trades(TUE), *supplied])
    assert (check["passed"], check["figures"]["history"]["deviation_bp"]) == (passed, "1.007")


def test_with_under_70_changes_and_no_earlier_prices_no_test_applies(calm):
    check = check_of([*flat_sofr(TUE), *flat_trades(TUE), *zigzag(70, value(calm) - 1, Decimal("0.01"))])
    assert (check["passed"], list(check["figures"])) == (None, ["change_bp"])
    assert check["result"] == "not run"


@pytest.mark.parametrize(("prices_bp", "allowed_bp"), [(0, 3), (10, 15)])
@pytest.mark.parametrize("excess", ["0", "0.00001"])
def test_input_test_allows_150_percent_of_the_prices_move_or_of_its_floor(prices_bp, allowed_bp, excess):
    records = [*flat_sofr(TUE), *flat_trades(MON), *flat_trades(TUE, 96 - prices_bp / 100)]
    before = value(replay(records, TERM_ONLY)) - Decimal(allowed_bp) / 100 - Decimal(excess)
    # Version 3 tries once more, with room for what the prices leave open.
    conventions = {"version": 2, "derived": {"prefer_supplied": True}}
    output = replay([*records, rate(TUE, str(before), ONE_MONTH)], TERM_ONLY, True, conventions=conventions)
    check = output.records(topics.WORKINGS)[-1]["workings"]["checks"][0]
    assert (check["passed"], check["figures"]["inputs"]["limit_bp"]) == (excess == "0", f"{allowed_bp}.000")


def test_one_pass_is_enough():
    check = check_of([*suspect_days(), *zigzag(71, Decimal(4), Decimal(1))[1:]])
    assert (check["figures"]["history"]["passed"], check["figures"]["inputs"]["passed"]) == (True, False)
    assert check["passed"]


def test_a_replay_publishes_a_failed_check_with_a_warning():
    output = replay(suspect_days(), TERM_ONLY)
    assert output.fixing(ONE_MONTH, WED)["detail"]["warning"] == "published despite a failed check"
    assert codes(output) == ["check_failed"]


def test_a_replay_waits_for_a_decision_that_its_log_holds(calm):
    output = replay([*suspect_days(), command(f"{WED} 06:10", "carry", TERM, WED)], TERM_ONLY)
    fixing = output.fixing(ONE_MONTH, WED)
    assert (fixing["status"], fixing["published_at"]) == ("carried", f"{WED}T11:10:00Z")
    assert Decimal(fixing["value"]) == value(calm, day=TUE)


def test_a_failed_check_is_told_at_the_close_and_an_early_approval_publishes_on_time():
    system = live(suspect_days()).at(f"{TUE} 14:01")
    assert codes(system) == ["held"]
    system.send(command(f"{TUE} 14:01", "approve", ONE_MONTH, WED)).restart().at(f"{WED} 04:59:59")
    assert system.fixings(day=WED) == []
    assert {f["published_at"] for f in system.at(f"{WED} 05:00").fixings(day=WED)} == {f"{WED}T10:00:00Z"}
    assert len(system.fixings(day=WED)) == 4


def test_an_approval_lapses_when_the_value_moves():
    system = live(suspect_days()).at(f"{TUE} 14:01").send(command(f"{TUE} 14:01", "approve", TERM, WED))
    assert system.at(f"{TUE} 15:00").send(rate(MON, "15")).at(f"{WED} 05:01").fixings(day=WED) == []


def test_a_held_fixing_is_alerted_at_seven_and_its_dependants_follow_its_approval():
    system = live(suspect_days()).at(f"{WED} 06:59:59")
    assert (history(system), codes(system)) == ([], ["held"])
    assert codes(system.at(f"{WED} 07:00")) == ["held", "late_publication"]
    system.at(f"{WED} 08:00").send(command(f"{WED} 08:00", "approve", TERM, WED))
    assert history(system)[0][:2] == (0, "calculated")
    assert value(system, "USDCFIFCTSA1M=") == value(system) + Decimal("0.11448")


def test_a_hold_that_nobody_decides_is_carried_when_its_day_ends(calm):
    system = live(suspect_days()).at(f"{WED} 23:59:59")
    assert history(system) == []
    assert history(system.restart().at(f"{THU} 00:00")) == [(0, "carried", str(value(calm, day=TUE)))]
    assert "hold_expired" in codes(system)


def test_a_failed_volume_check_holds_only_its_own_benchmark():
    days = [f"2024-09-{day}" for day in (16, 17, 18, 19, 20, 23, 24)]
    trades = [
        repo(
            f"{day} 09:00",
            day,
            end,
            3,
            10 if (day, country) == (MON, "DE") else 100,
            country=country,
            venue=venue,
        )
        for day, end in pairwise(days)
        for country, venue in (("DE", "BTEC-EU"), ("IT", "MTS"))
    ]
    system = System(intraday_seconds=0, conventions={"repo": {"checks": ["volume"]}}).at("2024-09-16 01:00")
    for day in days[:-1]:
        system.send(*(each for each in trades if each["start"] == day)).at(f"{day} 06:00").at(f"{day} 11:00")
    assert [fixing["benchmark"] for fixing in system.fixings(day=MON)] == ["RFR-EUR", "RFR-IT"]
    system.send(command(f"{MON} 11:00", "approve", "RFR-DE", MON))
    assert system.fixing("RFR-DE", MON)["detail"]["initial_volume"] == 10


def test_a_wholly_silent_day_is_refitted_to_the_prior_prices_and_published_by_the_clock(calm):
    fixing = live([*flat_sofr(TUE), *flat_trades(MON)]).at(f"{WED} 05:00").fixing(ONE_MONTH, WED)
    expected = calm.fixing(ONE_MONTH, WED)
    assert (fixing["status"], fixing["published_at"]) == ("prior_inputs", f"{WED}T10:00:00Z")
    assert fixing["value"] == expected["value"]
    assert fixing["detail"] | {"uncertainty_bp": 0} == expected["detail"] | {"uncertainty_bp": 0}


def test_a_missing_sofr_takes_the_last_one_published(calm):
    output = replay([each for each in calm_days() if each.get("date") != MON], TERM_ONLY)
    assert (history(output), codes(output)) == (history(calm), ["sofr_substituted"])


def test_a_failed_fit_shifts_the_last_rates_by_the_average_change_of_the_inputs(calm):
    few = [each | {"price": price} for each, price in zip(settlements(TUE), (95.99, 95.96), strict=False)]
    output = replay([*flat_sofr(TUE), *flat_trades(MON), *few], TERM_ONLY)
    for name in TERM_ONLY:
        assert history(output, name) == [(0, "shifted", str(value(calm, name, TUE) + Decimal("0.025")))]


def test_no_data_and_no_fit_carries_and_more_than_three_days_escalate():
    last = trade("2024-09-30 09:00", "ESZ4", 5700)
    conventions = {"term_sofr": {"max_sofr_gap_days": 2}, "control": {"replay_fill_days": 4}}
    output = replay([*flat_sofr(MON), *flat_trades(MON), last], TERM_ONLY, conventions=conventions)
    found = output.fixings(ONE_MONTH)
    assert [each["status"] for each in found] == ["calculated"] + ["prior_inputs"] * 2 + ["carried"] * 3
    assert len({each["value"] for each in found[2:]}) == 1
    assert [notice["date"] for notice in output.notices("escalation")] == ["2024-09-30", "2024-10-01"]
