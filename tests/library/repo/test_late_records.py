"""Cancels and amendments that come days after their trade. Times of the clock are Chicago's."""

from datetime import date

import pytest

from ratefix.calendars import TARGET
from ratefix.events import topics
from tests.support.control import GILT
from tests.support.pipeline import System, replay
from tests.support.records import chicago, command, repo
from tests.support.upgrading import upgraded

# London and TARGET have the same days in this month.
DAYS = [str(TARGET.after(date(2026, 10, 1), lag)) for lag in range(17)]
DAY = DAYS[0]


def gilt(day, rate, id=None, **more):
    return repo(f"{day} 09:00", day, DAYS[DAYS.index(day) + 1], rate, 100, id, **GILT, **more)


def cancel(when, id="wrong"):
    return {"type": "repo_cancel", "ts": chicago(when), "venue": "BTEC-UK", "id": id}


def published(days_on, hour="06:00", **conventions):
    """A live system, some publication days after it gave 4.100 for `DAY` from trades at 4.0 and 4.2."""
    system = System(intraday_seconds=0, conventions={"repo": {"checks": []}} | conventions)
    system.at(f"{DAY} 04:00").send(gilt(DAY, 4), gilt(DAY, 4.2, "wrong"))
    return system.at(f"{DAYS[days_on]} {hour}")


def correction(kind, when):
    amendment = gilt(DAY, 4, "wrong")
    kinds = {
        "cancel": cancel(when),
        "amendment": amendment | {"ts": chicago(when)},
        "amendment with its old stamp": amendment,
    }
    return kinds[kind]


def flagged(system):
    return [each["detail"] for each in system.notices("restatement_flagged")]


KINDS = ["cancel", "amendment", "amendment with its old stamp"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("days_late", "hour"), [(3, "06"), (10, "06"), (10, "17")])
def test_a_correction_up_to_ten_publication_days_late_is_flagged(kind, days_late, hour):
    when = f"{DAYS[days_late]} {hour}"
    system = (
        published(days_late, f"{hour}:00").restart().send(correction(kind, f"{when}:00")).at(f"{when}:04")
    )
    assert flagged(system) == [{f"RFR-GBP|{DAY}": {"published": "4.100", "recalculated": "4.000"}}]
    assert system.rejects() == system.notices("repo_too_late") == system.notices("cancel_unmatched") == []


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("days_late", [11, 15])
def test_a_later_correction_raises_one_notice_and_changes_nothing(kind, days_late):
    day = DAYS[days_late]
    system = published(days_late).send(correction(kind, f"{day} 06:00")).restart().at(f"{day} 06:04")
    # After twelve days the trade is forgotten, and a cancel does not say what day it was for.
    code = "cancel_unmatched" if (kind, days_late) == ("cancel", 15) else "repo_too_late"
    (notice,) = system.at(f"{day} 06:10").notices(code)
    assert ("BTEC-UK id 'wrong'" in notice["message"], flagged(system)) == (True, [])


def test_a_day_that_is_sent_again_too_late_raises_one_notice():
    system = published(11).send(*(gilt(DAY, 4) for _ in range(50))).at(f"{DAYS[11]} 06:04")
    (notice,) = system.notices("repo_too_late")
    assert (notice["family"], notice["date"], "and 49 more" in notice["message"]) == ("repo-gbp", DAY, True)
    assert system.tally["rejected:too_late"] == 50


@pytest.mark.parametrize("days_later", [3, 11, 15])
def test_a_cancel_that_is_read_before_its_trade_takes_it_and_not_the_last_one_with_its_id(days_later):
    day = DAYS[days_later]
    records = [gilt(DAY, 4.2, "7"), gilt(day, 4), cancel(f"{day} 03:00:40", "7"), gilt(day, 4.4, "7")]
    output = replay(records, conventions={"repo": {"checks": [], "btec_uk": {"ids_restart_daily": True}}})
    assert [output.fixing("RFR-GBP", each)["value"] for each in (DAY, day)] == ["4.200", "4.000"]
    assert output.rejects() == flagged(output) == []
    assert output.notices("repo_too_late") == output.notices("cancel_unmatched") == []


def test_an_upgrade_does_not_reopen_a_day_whose_trades_are_partly_forgotten():
    system = upgraded(published(4, version=2), conventions={"repo": {"checks": []}})
    system.send(gilt(DAY, 9)).restart().at(f"{DAYS[4]} 06:04")
    assert (flagged(system), len(system.notices("repo_too_late"))) == ([], 1)


def test_late_records_leave_no_state_behind():
    system = published(11).send(
        gilt(DAY, 4), cancel(f"{DAYS[11]} 06:00"), cancel(f"{DAYS[11]} 06:00", "none")
    )
    (task,) = system.at("2026-11-10 06:00").restart().tasks[topics.REPO_TRADES]
    assert {key.partition("/")[0] for key in task.saved if "/" in key} == {"first_days"}
    assert system.tally["ineligible:too_late"] == system.tally["ineligible:cancel_without_trade"] == 1


def test_an_operator_can_override_a_rate_whose_correction_came_too_late():
    day = DAYS[11]
    system = published(11).send(
        cancel(f"{day} 06:00"), command(f"{day} 06:00", "override", "RFR-GBP", DAY, value="4")
    )
    assert [each["value"] for each in system.at(f"{day} 06:04").fixings("RFR-GBP", DAY)] == ["4.100", "4.000"]
