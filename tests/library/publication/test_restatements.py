"""Restatements, driven by records alone."""

from decimal import Decimal

import pytest

from tests.support.control import GILT, ONE_MONTH, TERM_ONLY, busted, codes, history, value
from tests.support.pipeline import replay
from tests.support.records import (
    chicago,
    command,
    flat_sofr,
    flat_trades,
    new_york,
    rate,
    repo,
    venue_heartbeats,
)
from tests.support.scenarios import MON, THU, TUE, WED, calm_days, suspect_days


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


@pytest.mark.parametrize(("when", "revisions"), [("14:31", 2), ("16:00:59", 2), ("16:01", 1)])
def test_a_revised_sofr_refixes_all_that_is_made_from_it_until_four(when, revisions):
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
        *(beat for day in ("2024-09-20", TUE) for beat in venue_heartbeats(day, "BTEC-UK")),
        {"type": "repo_cancel", "ts": f"{WED}T09:00:00Z", "venue": "BTEC-UK", "id": trades[1]["id"]},
    ]
    assert codes(replay(records), TUE, "repo-gbp") == ["restatement_flagged"]
    output = replay([*records, command(f"{WED} 09:00", "restate", "RFR-GBP", TUE)])
    assert history(output, "RFR-GBP", TUE) == [(0, "calculated", "4.500"), (1, "calculated", "4.000")]
