"""Checks, the waterfall, restatements and operators' commands, driven by records alone."""

import json
from datetime import date
from decimal import Decimal
from itertools import pairwise

import pytest

from ratefix.calendars import SIFMA
from ratefix.events import topics
from ratefix.instants import parse_instant
from tests.support.pipeline import System, replay
from tests.support.records import (
    OPERATORS,
    bust,
    chicago,
    command,
    flat_sofr,
    flat_trades,
    new_york,
    rate,
    repo,
    settlements,
    trade,
    venue_heartbeats,
)
from tests.support.scenarios import MON, TERM, THU, TUE, WED, calm_days, suspect_days

ONE_MONTH = "TERM-SOFR-1M"
TERM_ONLY = set(TERM.split())
GILT = {"venue": "BTEC-UK", "country": "GB", "currency": "GBP"}


def live(records, **settings):
    """A live system that has had its records since Monday morning."""
    return System(intraday_seconds=0, **settings).at(f"{MON} 06:00").send(*records)


def history(output, benchmark=ONE_MONTH, day=WED):
    return [(each["revision"], each["status"], each["value"]) for each in output.fixings(benchmark, day)]


def value(output, benchmark=ONE_MONTH, day=WED):
    return Decimal(output.fixings(benchmark, day)[-1]["value"])


def codes(output, day=WED, family="term-sofr"):
    return [each["code"] for each in output.notices() if (each["date"], each["family"]) == (day, family)]


@pytest.fixture(scope="module")
def calm():
    return replay(calm_days(), TERM_ONLY)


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
    assert (check["passed"], list(check["figures"])) == (True, ["change_bp"])


@pytest.mark.parametrize(("prices_bp", "allowed_bp"), [(0, 3), (10, 15)])
@pytest.mark.parametrize("excess", ["0", "0.00001"])
def test_input_test_allows_150_percent_of_the_prices_move_or_of_its_floor(prices_bp, allowed_bp, excess):
    records = [*flat_sofr(TUE), *flat_trades(MON), *flat_trades(TUE, 96 - prices_bp / 100)]
    before = value(replay(records, TERM_ONLY)) - Decimal(allowed_bp) / 100 - Decimal(excess)
    conventions = {"derived": {"prefer_supplied": True}}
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
    system = System(intraday_seconds=0).at("2024-09-16 01:00")
    for day in days[:-1]:
        system.send(*(each for each in trades if each["start"] == day)).at(f"{day} 06:00").at(f"{day} 11:00")
    assert [fixing["benchmark"] for fixing in system.fixings(day=MON)] == ["RFR-EUR", "RFR-IT"]
    system.send(command(f"{MON} 11:00", "approve", "RFR-DE", MON))
    assert system.fixing("RFR-DE", MON)["detail"]["initial_volume"] == 10


def test_a_wholly_silent_day_is_refitted_to_the_prior_prices_and_published_by_the_clock(calm):
    fixing = live([*flat_sofr(TUE), *flat_trades(MON)]).at(f"{WED} 05:00").fixing(ONE_MONTH, WED)
    expected = calm.fixing(ONE_MONTH, WED)
    assert (fixing["status"], fixing["published_at"]) == ("prior_inputs", f"{WED}T10:00:00Z")
    assert (fixing["value"], fixing["detail"]) == (expected["value"], expected["detail"])


def test_a_lagging_service_is_no_data_at_the_publication_time_and_restates_when_it_is_back():
    system = live([*flat_sofr(TUE), *flat_trades(MON), *flat_trades(TUE, 95.9)]).at(f"{TUE} 06:00")
    system.down = {"futures"}
    system.at(f"{WED} 05:00").down = set()
    assert [status for _, status, _ in history(system.at(f"{WED} 05:10"))] == ["prior_inputs", "calculated"]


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
    conventions = {"term_sofr": {"max_sofr_gap_days": 2}}
    output = replay([*flat_sofr(MON), *flat_trades(MON), last], TERM_ONLY, conventions=conventions)
    found = output.fixings(ONE_MONTH)
    assert [each["status"] for each in found] == ["calculated"] + ["prior_inputs"] * 2 + ["carried"] * 3
    assert len({each["value"] for each in found[2:]}) == 1
    assert [notice["date"] for notice in output.notices("escalation")] == ["2024-09-30", "2024-10-01"]


def busted(when, *more, price=95.9, **settings):
    """A day whose 10:00 interval is wrong by `price`, until that is busted."""
    wrong = flat_trades(TUE, price, "10:00", id="x")
    busts = [bust(when, each["symbol"], each["id"]) for each in wrong]
    return replay([*calm_days(), *wrong, *busts, *more], **settings)


@pytest.mark.parametrize(("when", "outcome"), [("13:59:59", "restated"), ("14:00", "change_past_deadline")])
def test_term_sofr_is_restated_before_two_in_chicago(calm, when, outcome):
    output = busted(f"{WED} {when}", only=TERM_ONLY)
    assert codes(output) == [outcome]
    assert (value(output) == value(calm)) == (outcome == "restated") == (len(history(output)) == 2)


@pytest.mark.parametrize(("slack", "outcome"), [("0", "change_recorded"), ("0.001", "restated")])
def test_term_sofr_is_restated_only_over_its_threshold(calm, slack, outcome):
    error_bp = (value(busted(f"{WED} 15:00", only=TERM_ONLY)) - value(calm)) * 100
    conventions = {"control": {"term_sofr": {"threshold_bp": str(error_bp - Decimal(slack))}}}
    output = busted(f"{WED} 09:00", only=TERM_ONLY, conventions=conventions)
    assert ONE_MONTH in output.notices(outcome)[0]["benchmarks"]
    assert len(history(output)) == (2 if outcome == "restated" else 1)


@pytest.mark.parametrize(("price", "revisions"), [(95.982, 1), (95.978, 2)])
def test_that_threshold_is_one_basis_point(price, revisions):
    assert len(history(busted(f"{WED} 09:00", price=price, only=TERM_ONLY), "TERM-SOFR-12M")) == revisions


def test_a_late_trade_restates_with_a_reason_and_overwrites_nothing():
    late = [
        each | {"received_at": chicago(f"{WED} 09:00:30")} for each in flat_trades(TUE, 95.9, "10:00", id="x")
    ]
    first, second = replay([*calm_days(), *late], TERM_ONLY).fixings(ONE_MONTH, WED)
    assert (first["revision"], second["revision"], second["published_at"]) == (0, 1, f"{WED}T14:01:00Z")
    assert (second["reason"], second["previous"]) == (
        f"late or corrected market data for {TUE}",
        first["hash"],
    )


@pytest.mark.parametrize(("when", "outcome"), [("10:59:59", "restated"), ("11:00", "restatement_flagged")])
def test_a_restated_term_sofr_flows_on_to_fallbacks_before_noon_in_new_york(when, outcome):
    output = busted(f"{WED} {when}", rate(WED, 100, "TSFI01"))
    assert codes(output, family="fallbacks-term") == [outcome]
    assert (value(output, "USDCFIFCTSA1M=") == value(output) + Decimal("0.11448")) == (outcome == "restated")
    assert value(output, "TSFI01", THU) == round(100 + value(output) / 360, 6)


@pytest.mark.parametrize(("when", "answer"), [("22:59:59", "command_applied"), ("23:00", "command_refused")])
def test_an_operator_can_refix_a_fallback_until_midnight_in_new_york(when, answer):
    output = busted(
        f"{WED} 12:00", command(f"{WED} {when}", "restate", "USDCFIFCTSA1M=", WED, reason="agreed")
    )
    assert answer in codes(output, family="fallbacks-term")
    reasons = [each["reason"] for each in output.fixings("USDCFIFCTSA1M=", WED)]
    assert reasons == ([None, "operator: agreed"] if answer == "command_applied" else [None])
    assert len(history(output, "USDCFIFCTSA3M=")) == 1


def revised(when, to="4.01"):
    return replay([*flat_sofr(WED), rate(TUE, to, received_at=new_york(f"{WED} {when}"))])


@pytest.mark.parametrize(("when", "revisions"), [("14:30:59", 2), ("14:31", 1)])
def test_a_revised_sofr_refixes_all_that_is_made_from_it_until_half_past_two(when, revisions):
    output = revised(when)
    for benchmark, day in (
        ("SOFR-AVG-30D", WED),
        ("SOFR-INDEX", None),
        ("USDCFIFCADA1M=", WED),
        ("USDSOFR=", TUE),
    ):
        assert len(history(output, benchmark, day)) == (revisions if day else 0)
    assert ("restatement_flagged" in codes(output, family="fallbacks-arrears")) == (revisions == 1)


@pytest.mark.parametrize(("to", "revisions"), [("4.000004", 1), ("4.00001", 2)])
def test_a_fallback_is_refixed_for_a_thousandth_of_a_basis_point(to, revisions):
    assert len(history(revised("09:00", to), "USDSOFR=", TUE)) == revisions


def test_a_revised_sofr_restates_term_sofr(calm):
    output = replay([*suspect_days(), rate(MON, "4.00", received_at=chicago(f"{WED} 08:00"))], TERM_ONLY)
    assert (len(history(output)), value(output)) == (2, value(calm))


@pytest.mark.parametrize(
    ("level", "outcome"), [("100.019999", "change_recorded"), ("100.02", "restatement_flagged")]
)
def test_an_index_is_flagged_at_two_basis_points_and_only_an_operator_restates_it(level, outcome):
    records = [
        rate(MON, 0, ONE_MONTH),
        rate(MON, 100, "TSFI01"),
        rate(MON, level, "TSFI01", received_at=chicago(f"{TUE} 09:00")),
    ]
    output = replay(records, {"TSFI01"})
    assert (codes(output, TUE, "return-indices")[-1], len(history(output, "TSFI01", TUE))) == (outcome, 1)
    output = replay([*records, command(f"{THU} 09:00", "restate", "TSFI01", TUE)], {"TSFI01"})
    assert value(output, "TSFI01", TUE) == Decimal(level)


def test_a_cancel_after_publication_flags_a_repo_rate_for_an_operator():
    trades = [repo(f"{MON} 09:00", TUE, WED, each, **GILT) for each in (4, 5)]
    records = [
        *trades,
        {"type": "repo_cancel", "ts": f"{WED}T09:00:00Z", "venue": "BTEC-UK", "id": trades[1]["id"]},
    ]
    assert codes(replay(records), TUE, "repo-gbp") == ["restatement_flagged"]
    output = replay([*records, command(f"{WED} 09:00", "restate", "RFR-GBP", TUE)])
    assert history(output, "RFR-GBP", TUE) == [(0, "calculated", "4.500"), (1, "calculated", "4.000")]


@pytest.mark.parametrize("name", ["@6", "SR3Z24@6", "SR3Z4"])
def test_an_excluded_input_is_left_out(calm, name):
    wrong = trade(f"{TUE} 10:00", "SR3Z4", 95.5, id="x")
    output = replay(
        [*calm_days(), wrong, command(f"{WED} 04:00", "exclude", ONE_MONTH, WED, input=name)], TERM_ONLY
    )
    assert history(output, "TERM-SOFR-6M") == history(calm, "TERM-SOFR-6M")


@pytest.mark.parametrize(
    ("name", "expected"), [("DE@1.50", "3.500"), ("DE@general", "2.750"), ("IT", "2.250")]
)
def test_repo_inputs_can_be_excluded(name, expected):
    terms = ({"rate": 1.5, "collateral": "special"}, {"rate": 3}, {"rate": 4, "country": "IT"})
    records = [*(repo(f"{MON} 09:00", TUE, WED, **each) for each in terms), *venue_heartbeats(TUE)]
    output = replay([*records, command(f"{TUE} 04:00", "exclude", "RFR-EUR", TUE, input=name)])
    assert history(output, "RFR-EUR", TUE) == [(0, "calculated", expected)]


def test_an_override_waits_for_its_time_flows_on_and_outlasts_a_correction():
    output = busted(f"{WED} 09:00", command(f"{TUE} 20:00", "override", ONE_MONTH, WED, value=Decimal("4.5")))
    assert history(output) == [(0, "overridden", "4.50000")]
    assert output.fixing(ONE_MONTH, WED)["published_at"] == f"{WED}T10:00:00Z"
    assert value(output, "USDCFIFCTSA1M=") == Decimal("4.61448")


def test_a_rate_in_arrears_can_be_overridden_by_its_setting_date():
    output = replay([*flat_sofr(WED), command(f"{WED} 09:00", "override", "USDSOFR=", TUE, value=Decimal(5))])
    assert history(output, "USDSOFR=", TUE) == [(0, "calculated", "4.00000"), (1, "overridden", "5.00000")]


def test_a_skipped_day_has_no_term_sofr_and_indices_accrue_the_rate_before(calm):
    output = replay([*calm_days(), rate(WED, 100, "TSFI01"), command(f"{TUE} 09:00", "skip", ONE_MONTH, WED)])
    assert history(output) == history(output, "USDCFIFCTSA1M=") == output.notices("input_missing") == []
    assert value(output, "TSFI01", THU) == round(100 + value(calm, day=TUE) / 360, 6)


@pytest.mark.parametrize(
    ("order", "why"),
    [
        (command(f"{WED} 06:00", "approve", TERM, WED), "it is not held"),
        (command(f"{WED} 06:00", "restate", TERM, WED), "no published value differs"),
        (command(f"{WED} 06:00", "skip", TERM, WED), "already out"),
        (command(f"{WED} 06:00", "carry", TERM, WED), "below the threshold"),
        (command(f"{WED} 06:00", "exclude", TERM, WED, input="SR3Z9"), "is no input"),
        (command(f"{WED} 06:00", "override", ONE_MONTH, WED, value=Decimal(450)), "a value from -5 to 30"),
        (command(f"{WED} 14:00", "override", ONE_MONTH, WED, value=Decimal(5)), "deadline"),
        (command(f"{WED} 06:00", "carry", f"{ONE_MONTH} RFR-DE", WED), "not of the family"),
        (command(f"{WED} 06:00", "skip", TERM, "2024-09-28"), "no fixing on"),
        (command(f"{WED} 06:00", "skip", TERM, "2024-08-28"), "past review"),
    ],
)
def test_a_command_that_cannot_be_carried_out_is_refused_and_changes_nothing(calm, order, why):
    output = replay([*calm_days(), order], TERM_ONLY)
    assert why in output.notices("command_refused")[0]["message"]
    assert output.fixings() == calm.fixings()


def approval(*signers):
    return command(f"{WED} 05:30", "approve", TERM, WED, signers)


@pytest.mark.parametrize("straight_to_the_journal", [False, True])
@pytest.mark.parametrize(
    ("order", "settings", "reason"),
    [
        (approval(), {}, "unsigned"),
        (approval("stranger"), {}, "unknown_operator"),
        (approval("first") | {"action": "carry"}, {}, "bad_signature"),
        (approval("first"), {"operators_required": 2}, "too_few_signatures"),
        (
            approval("first"),
            {"operators_required": 2, "operators": dict.fromkeys("ab", OPERATORS["first"])},
            "too_few_signatures",
        ),
        (command(f"{TUE} 05:29", "approve", TERM, WED), {}, "replayed"),
    ],
)
def test_a_command_without_authority_is_rejected(order, settings, reason, straight_to_the_journal):
    system = live(suspect_days(), **settings).at(f"{WED} 05:30")
    if straight_to_the_journal:
        entry = {
            "type": "command",
            "command": order,
            "operators": ["first"],
            "at": parse_instant(order["ts"]),
        }
        system.pump(system.fixing_seat.consume([entry]))
    else:
        system.send(order)
    assert [reject["reason"] for reject in system.at(f"{WED} 05:40").rejects()] == [reason]
    assert history(system) == []


def test_two_operators_can_be_demanded_and_their_command_works_once():
    order, system = approval("first", "second"), live(suspect_days(), operators_required=2).at(f"{WED} 05:30")
    system.send(order).restart().send(order)
    (entry,) = [raw for raw in system.raw[topics.JOURNAL] if json.loads(raw)["type"] == "command"]
    system.pump(system.fixing_seat.consume([entry]))
    assert [(each["service"], each["reason"]) for each in system.rejects()] == [
        ("reference", "replayed"),
        ("fixing", "replayed"),
    ]
    assert [notice["detail"]["operators"] for notice in system.notices("command_applied")] == [
        ["first", "second"]
    ]
    assert len(history(system)) == 1


def test_nothing_is_written_before_its_publication_time():
    system = live(
        [*calm_days(), rate(TUE, 4), rate(TUE, 100, "TSFI01"), repo(f"{TUE} 09:00", WED, THU, 4, **GILT)]
    )
    due = {
        ONE_MONTH: "05:00",
        "SOFR-AVG-30D": "07:00",
        "TSFI01": "07:05",
        "USDCFIFCTSA1M=": "07:20",
        "RFR-GBP": "10:15",
    }
    for benchmark, time in due.items():
        instant = parse_instant(chicago(f"{WED} {time}"))
        system.tick(*({"type": "clock", "ts": instant - nanos} for nanos in (120 * 10**9, 1)))
        assert system.fixings(benchmark, WED) == []
        assert len(system.tick({"type": "clock", "ts": instant}).fixings(benchmark, WED)) == 1
