"""What the board says is held, late and due, and what it reads into the FOMC meetings."""

import json
import time
from decimal import Decimal
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratefix.events.codec import encode
from ratefix.term_sofr.meeting_odds import chances
from ratefix_services.board.attention import situation
from tests.support.board import FollowingModel, call, live_until_tuesday
from tests.support.curves import CUTS_BP, MON, THU, TUE, WED, all_day, history, prices, settled
from tests.support.pipeline import System
from tests.support.records import command
from tests.support.scenarios import TERM


def term_attention(answer):
    rows = [each for each in answer["attention"] if each["benchmark"] in TERM.split()]
    return [(each["date"], each["state"], each["minutes_late"]) for each in rows]


def test_a_sound_morning_has_the_time_the_next_publication_and_nothing_amiss():
    status = call(FollowingModel(live_until_tuesday()), "status")
    assert (status["mode"], status["stalled"], term_attention(status)) == ("live", False, [])
    assert status["time"].startswith((f"{TUE}T12:5", f"{TUE}T13:00"))
    assert status["next"][0] == {"family": "term-sofr", "date": WED, "at": f"{WED}T10:00:00Z"}


def test_a_held_fixing_is_listed_with_its_delay_until_an_operator_decides():
    system = live_until_tuesday(*settled(TUE, prices(TUE, SR3Z6=-1.8))).at(f"{WED} 06:05")
    status = call(model := FollowingModel(system), "status")
    assert term_attention(status) == [(WED, "held", 65)] * 4
    assert "residual" in status["attention"][0]["failed_checks"]
    assert call(model, "workings", benchmark="TERM-SOFR-3M", date=WED)["fixing"] is None
    assert call(model, "meetings")["basis"] == "doubted"
    system.send(command(f"{WED} 06:05", "exclude", TERM, WED, input="SR3Z6")).at(f"{WED} 06:08")
    model.catch_up()
    assert term_attention(call(model, "status")) == []


def test_under_embargo_a_hold_gives_away_no_rate():
    system = live_until_tuesday(indicative=False).send(*all_day(TUE, prices(TUE, SR3Z6=-1.8)))
    model = FollowingModel(system.at(f"{TUE} 15:00"))
    (secret, *_) = model.status.pending
    assert term_attention(call(model, "status")) == [(WED, "held", None)] * 4
    said = json.dumps([call(model, name) for name in ("status", "notices", "meetings", "indicative")])
    assert [each for each in (secret.value, *secret.figures["rates_without"].values()) if each in said] == []


def test_a_fixing_service_that_has_stopped_turns_its_fixings_late():
    system = live_until_tuesday(*settled(TUE, prices(TUE))).at(f"{WED} 04:00")
    model = FollowingModel(system)

    def after(minutes):
        return json.loads(encode(situation(model, system.settings.rulebook, time.time() + minutes * 60)))

    assert [(after(each)["stalled"], term_attention(after(each))) for each in (1, 30, 90)] == [
        (False, []),
        (True, []),
        (True, [(WED, "late", 30)] * 4),
    ]


def test_a_fixing_that_waits_for_an_upstream_service_is_late_and_not_held():
    system = live_until_tuesday(*settled(TUE, prices(TUE)))
    system.down.add("futures")
    assert (
        term_attention(call(FollowingModel(system.at(f"{WED} 05:20")), "status")) == [(WED, "late", 20)] * 4
    )


def test_a_replay_that_has_ended_owes_nothing():
    system = System(intraday_seconds=0).replay([*history(WED), *settled(TUE, prices(TUE))])
    status = call(FollowingModel(system), "status")
    assert (status["mode"], status["attention"]) == ("replay", [])
    assert call(FollowingModel(System()), "status")["mode"] == "waiting"


@pytest.mark.parametrize("moves_bp", [(-25, -10, 0, 5), (30, 20, 12, 0), (-50, -25, -25, -25)])
def test_the_meeting_table_recovers_the_moves_of_a_simulated_path(moves_bp):
    days = [*history(THU), *settled(MON, prices(MON)), *settled(TUE, prices(TUE, moves_bp))]
    table = call(FollowingModel(System(intraday_seconds=0).replay(days)), "meetings")
    assert (table["sampling_day"], table["compared_with"]) == (TUE, MON)
    assert "SOFR futures" in table["implied_by"]
    assert [each["date"] for each in table["meetings"][:2]] == ["2026-10-28", "2026-12-09"]
    moves, before = ([*each, 0, 0, 0, 0] for each in (moves_bp, CUTS_BP))
    for row, move, total, total_before in zip(
        table["meetings"][:8], moves, accumulate(moves), accumulate(before), strict=True
    ):
        found = [float(row[name]) for name in ("move_bp", "total_bp", "change_bp")]
        assert found == pytest.approx([move, total, total - total_before], abs=0.11)
        assert float(row["implied_rate"]) == pytest.approx(4 + total / 100, abs=0.0011)
    for row in table["meetings"]:
        for name in ("chances", "total_chances"):
            assert sum(Decimal(each["percent"]) for each in row[name]) == 100


@pytest.mark.parametrize(
    ("move_bp", "expected"),
    [
        ("-10", [(-25, "40.0"), (0, "60.0")]),
        ("30", [(25, "80.0"), (50, "20.0")]),
        ("-25", [(-25, "100.0"), (0, "0.0")]),
    ],
)
def test_chances_by_hand(move_bp, expected):
    assert [(each.move_bp, each.percent) for each in chances(Decimal(move_bp))] == expected


@given(st.decimals(-500, 500, places=3))
def test_chances_add_up_to_one_and_average_to_the_move(move_bp):
    found = {each.move_bp: Decimal(each.percent) for each in chances(move_bp)}
    assert (sum(found.values()), min(found.values()) >= 0, max(found) - min(found)) == (100, True, 25)
    assert abs(sum(step * percent for step, percent in found.items()) / 100 - move_bp) <= Decimal("0.0125")
