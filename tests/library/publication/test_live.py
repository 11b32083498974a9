"""What only a live system meets: partitions that lag, changes to old rates, and families with no input."""

from decimal import Decimal

import pytest

from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.machine.base import MAX_PER_ID
from ratefix.timestamps import SECOND, parse_instant
from tests.support.control import codes, history, live
from tests.support.pipeline import System
from tests.support.records import as_bytes, bust, chicago, clock, command, flat_sofr, flat_trades, rate, repo
from tests.support.scenarios import MON, TERM, THU, TUE, WED

OLD = "2024-09-17"


def lagging(**settings):
    """Wednesday's Term SOFR is due, and `futures` has been down since before Tuesday's window."""
    system = live([*flat_sofr(TUE), *flat_trades(MON), *flat_trades(TUE, 95.98)], **settings)
    system.at(f"{TUE} 06:00").down = {"futures"}
    return system.at(f"{WED} 05:00")


def test_a_fixing_waits_for_a_service_that_lags_through_a_restart_and_goes_out_once():
    system = lagging().restart()
    assert (history(system), system.notices("upstream_lagging")[0]["detail"]) == (
        [],
        {"partitions": ["futures/0"]},
    )
    system.down = set()
    assert [(revision, status) for revision, status, _ in history(system.at(f"{WED} 05:10"))] == [
        (0, "calculated")
    ]
    assert "prior_inputs" not in codes(system)


def test_the_late_alert_and_the_carry_apply_to_a_fixing_that_waits():
    system = lagging().at(f"{WED} 07:01")
    assert (history(system), "late_publication" in codes(system)) == ([], True)
    assert [status for _, status, _ in history(system.at(f"{THU} 00:05"))] == ["carried"]


def test_an_operator_can_publish_without_the_service_that_lags():
    system = lagging().send(command(f"{WED} 05:00", "approve", TERM, WED)).at(f"{WED} 05:04")
    assert [status for _, status, _ in history(system)] == ["prior_inputs"]


def test_version_1_takes_a_service_that_lags_for_no_data_and_restates_when_it_is_back():
    system = lagging(conventions={"version": 1})
    system.down = set()
    assert [status for _, status, _ in history(system.at(f"{WED} 05:10"))] == ["prior_inputs", "calculated"]


@pytest.mark.parametrize(("lead", "limit", "moves"), [(60, 60, True), (61, 60, False), (10**6, 0, True)])
def test_a_clock_record_may_lead_the_broker_by_the_limit(lead, limit, moves):
    system, instant = System(max_clock_lead_seconds=limit), parse_instant(chicago(f"{WED} 05:00"))
    position = Position("test", 0, 0, appended_at=instant - lead * SECOND)
    for task in (system.fixing_task, system.indicative_task, *system.upstream_tasks()):
        task.machine.consume([as_bytes(clock(f"{WED} 05:00"))], lambda _: position)
        assert (topics.REJECTS in [each.topic for each in task.machine.take_output()]) != moves


def average_after(*steps):
    """Wednesday's revisions of the 30-day average, as changes in basis points.

    Each step takes five minutes.
    """
    system = live(flat_sofr(WED, days=40)).at(f"{WED} 08:00")
    for number, step in enumerate(steps, 1):
        record = command(f"{WED} 08:00", step[0], "SOFR", step[1]) if isinstance(step, tuple) else step
        system.send(record).restart().at(f"{WED} 08:{5 * number:02}")
    first, *rest = (Decimal(each["value"]) for each in system.fixings("SOFR-AVG-30D", WED))
    return [round(100 * (each - first), 1) for each in rest], system


# One day in thirty that is 30 bp higher adds 1 bp.
@pytest.mark.parametrize(
    ("steps", "changes"),
    [
        ([rate(TUE, "4.30")], [1]),
        ([rate(OLD, "4.30")], []),
        ([rate(OLD, "4.30"), ("approve", OLD)], [1]),
        ([rate(OLD, "4.30"), rate(OLD, "4.60"), ("approve", OLD)], [2]),
        ([rate(OLD, "4.30"), ("withdraw", OLD), ("approve", OLD)], []),
        ([rate(OLD, "4.30"), rate(OLD, "4.00"), ("approve", OLD)], []),
        ([rate(TUE, "4.30"), ("withdraw", TUE)], [1, 0]),
    ],
)
def test_sofr_is_revised_on_the_day_of_its_release_and_later_only_by_an_operator(steps, changes):
    assert average_after(*steps)[0] == changes


def test_a_withdrawn_sofr_leaves_a_hole_that_the_right_value_fills():
    changes, system = average_after(("withdraw", OLD), rate(OLD, "4.30"))
    assert (changes, system.notices("revision_held")) == ([1], [])


def test_a_command_on_a_value_that_was_never_supplied_is_refused():
    _, system = average_after(("withdraw", "2024-01-03"), ("carry", OLD))
    assert len(system.notices("command_refused")) == 2


def test_an_expected_family_with_no_input_is_reported_once_each_time_that_it_is_due():
    system = System(expected_families=["repo-jpy", "repo-eur"]).at(f"{TUE} 02:00")
    system.send(repo(f"{TUE} 09:00", TUE, WED, 3.4)).at(f"{TUE} 12:00").at(f"{TUE} 13:00").at(f"{WED} 12:00")
    found = [(each["family"], each["date"]) for each in system.notices("no_input")]
    assert found == [("repo-jpy", TUE), ("repo-jpy", WED)]


def test_one_id_cannot_grow_a_state_record_without_bound():
    system, start = System().at(f"{TUE} 02:00"), parse_instant(chicago(f"{TUE} 02:00"))
    trade, cancel = repo(f"{TUE} 08:00", TUE, WED, 3.4, id="same"), bust(f"{TUE} 02:00", "SR1V4")
    for number in range(MAX_PER_ID + 1):
        system.send(trade | {"ts": start + number, "nominal": 1000 + number}, cancel | {"ts": start + number})
    assert [(each["service"], each["reason"]) for each in system.rejects()] == [
        ("repo", "too_many"),
        ("futures", "too_many"),
    ]
