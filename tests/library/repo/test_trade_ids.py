"""Repo ids that come again: amendments, corrections, new trades and cancels."""

from datetime import date
from itertools import pairwise, permutations

import pytest

from ratefix import api
from ratefix.events import topics
from tests.support.control import GILT
from tests.support.pipeline import System, replay
from tests.support.records import repo, venue_heartbeats

MON, TUE, WED, THU, FRI = (f"2026-10-{day:02}" for day in range(5, 10))
BEATS = [
    beat for day in ("2026-10-01", "2026-10-02", MON, TUE, WED) for beat in venue_heartbeats(day, "BTEC-UK")
]


def gilt(made, start, rate, id="1", nominal=100, **more):
    return repo(made, start, {MON: TUE, TUE: WED, WED: THU}[start], rate, nominal, id, **GILT, **more)


def cancel(when):
    return {"type": "repo_cancel", "ts": when, "venue": "BTEC-UK", "id": "1"}


def in_any_order(records, **settings):
    """Tuesday's and Wednesday's values, which must not depend on the order of arrival or on a restart."""
    background = [gilt(f"{MON} 08:00", day, 4, f"b{day}") for day in (TUE, WED)]
    found = set()
    for order in permutations(records):
        system = (
            System(intraday_seconds=0, **settings).send(*background, *order[:1]).restart().send(*order[1:])
        )
        found.add(tuple(each["value"] for each in system.replay([*BEATS, *background]).fixings("RFR-GBP")))
    (only,) = found
    return only, system


def test_an_id_used_again_for_another_start_is_a_new_trade():
    values, system = in_any_order([gilt(f"{MON} 09:00", TUE, 4.4), gilt(f"{TUE} 09:00", WED, 4.2)])
    assert (values, system.notices("id_reused")) == (("4.200", "4.100"), [])


@pytest.mark.parametrize(
    ("more", "restart_daily", "value", "notices"),
    [({}, False, "4.100", 1), ({}, True, "4.200", 0), ({"collateral": "dbv"}, False, "4.200", 0)],
)
def test_on_a_later_date_only_the_same_start_and_collateral_amend(more, restart_daily, value, notices):
    trades = [gilt(f"{MON} 09:00", WED, 4.4), gilt(f"{TUE} 09:00", WED, 4.2, **more)]
    values, system = in_any_order(
        trades, conventions={"repo": {"btec_uk": {"ids_restart_daily": restart_daily}}}
    )
    assert (values[1], len(system.notices("id_reused"))) == (value, notices)


@pytest.mark.parametrize(
    ("when", "expected"), [(f"{MON}T12:00:00Z", ("4.000", "4.100")), (f"{TUE}T12:00:00Z", ("4.200", "4.000"))]
)
def test_a_cancel_takes_only_the_last_trade_before_it(when, expected):
    assert (
        in_any_order([gilt(f"{MON} 09:00", TUE, 4.4), gilt(f"{TUE} 09:00", WED, 4.2), cancel(when)])[0]
        == expected
    )


@pytest.mark.parametrize("rates", [(4.2, 4.8), (4.8, 4.2)])
def test_a_correction_that_keeps_its_stamp_wins_by_its_received_at(rates):
    first, second = (
        gilt(f"{MON} 09:00", TUE, rates[0]),
        gilt(f"{MON} 09:00", TUE, rates[1], received_at=f"{MON}T11:00:00Z"),
    )
    assert float(in_any_order([first, second, dict(first)])[0][0]) == (4 + rates[1]) / 2
    fixing = replay([second, first, *BEATS]).fixing("RFR-GBP", TUE)
    assert (float(fixing["value"]), "warning" in fixing["detail"]) == (rates[1], False)
    assert float(api.repo_rate([second, first], "RFR-GBP", date(2026, 10, 6)).value) == rates[1]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_version_that_comes_back_last_wins_though_it_first_came_before_its_stamp(order):
    versions = [
        gilt(f"{MON} 09:00", TUE, 4.8, received_at=f"{MON}T07:59:59Z"),
        gilt(f"{MON} 09:00", TUE, 4.2),
        gilt(f"{MON} 09:00", TUE, 4.8, received_at=f"{MON}T08:00:05Z"),
    ]
    assert replay([*(versions[at] for at in order), *BEATS]).fixing("RFR-GBP", TUE)["value"] == "4.800"


@pytest.mark.parametrize("rates", [(4.2, 4.8), (4.8, 4.2)])
def test_live_the_later_arrival_wins_and_a_resent_original_does_not_undo_it(rates):
    first, second = (gilt(f"{MON} 09:00", TUE, rate) for rate in rates)
    system = System(intraday_seconds=0).at(f"{MON} 03:01").send(*BEATS, first, second).restart()
    system.at(f"{MON} 04:00").send(first).at(f"{TUE} 10:16")
    assert (float(system.fixing("RFR-GBP", TUE)["value"]), system.tally["duplicate"]) == (rates[1], 1)


def test_two_versions_that_nothing_orders_give_one_value_and_a_mark():
    versions = [gilt(f"{MON} 09:00", TUE, rate) for rate in (4.2, 4.3)]
    ours, reverse = (replay([*each, *BEATS]).fixing("RFR-GBP", TUE) for each in (versions, versions[::-1]))
    assert (ours, ours["detail"]["failed_checks"]) == (reverse, ["conflicting_versions"])
    with pytest.raises(api.RatefixError, match="two versions with one `ts`"):
        api.repo_rate(versions, "RFR-GBP", date(2026, 10, 6))


def test_an_id_that_comes_every_day_keeps_only_its_recent_trades():
    days = [f"2026-10-{day}" for day in (12, 13, 14, 15, 16, 19, 20, 21, 22, 23, 26)]
    system = System(intraday_seconds=0, conventions={"repo": {"correction_days": 2}}).replay(
        [repo(f"{day} 09:00", day, end, 4, id="1", **GILT) for day, end in pairwise(days)]
    )
    assert [each["detail"]["initial_volume"] for each in system.fixings("RFR-GBP")] == [1_000_000] * 10
    (task,) = system.tasks[topics.REPO_TRADES]
    task.commit()
    assert task.saved["ids/BTEC-UK|1"].count(b'"nominal"') == 5
