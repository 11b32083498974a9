"""Operators' commands, driven by records alone."""

import json
from decimal import Decimal

import pytest

from ratefix.events import topics
from ratefix.timestamps import parse_instant
from tests.support.control import GILT, ONE_MONTH, TERM_ONLY, busted, history, live, value
from tests.support.pipeline import replay
from tests.support.records import (
    OPERATORS,
    chicago,
    command,
    flat_sofr,
    rate,
    repo,
    trade,
    venue_heartbeats,
)
from tests.support.scenarios import MON, TERM, THU, TUE, WED, calm_days, suspect_days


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
        system.pump(system.fixing_task.consume([entry]))
    else:
        system.send(order)
    assert [reject["reason"] for reject in system.at(f"{WED} 05:40").rejects()] == [reason]
    assert history(system) == []


def test_two_operators_can_be_demanded_and_their_command_works_once():
    order, system = approval("first", "second"), live(suspect_days(), operators_required=2).at(f"{WED} 05:30")
    system.send(order).restart().send(order)
    (entry,) = [raw for raw in system.raw[topics.JOURNAL] if json.loads(raw)["type"] == "command"]
    system.pump(system.fixing_task.consume([entry]))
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
    ).send(*(beat for day in (MON, WED) for beat in venue_heartbeats(day, "BTEC-UK")))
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
