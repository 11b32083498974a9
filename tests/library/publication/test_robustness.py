"""No accepted value, and no change of calendar, stops a service."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratefix.events import topics
from ratefix_services.settings import Settings
from tests.support.control import GILT
from tests.support.curves import FRI, MON, THU, TUE, WED, all_day, history, prices, quoted, settled
from tests.support.pipeline import MemoryTask, System, replay
from tests.support.records import heartbeat, rate, repo

NUMBERS = st.builds(
    "{}E{}".format, st.sampled_from([0, "-0", 1, -5, 30, 499, 10**15, 10**25 + 1]), st.integers(-40, 20)
)
NAMES = st.sampled_from(
    ["SOFR", "RFR-JPY", "TERM-SOFR-1M", "SOFR-INDEX", "SOFR-AVG-30D", "TSFI01", "USDSOFR="]
)


@pytest.mark.parametrize("zero", ["0.000000000000000", "0E-15", "-0E-300", "0E+40"])
def test_a_zero_is_a_zero_however_it_is_spelled(zero):
    output = replay([rate(MON, zero)])
    assert (output.fixing("USDSOFR=", MON)["value"], output.rejects()) == ("0.00000", [])


@settings(max_examples=40)
@given(st.lists(st.builds(rate, st.sampled_from([MON, TUE, WED]), NUMBERS, NAMES), min_size=1, max_size=8))
def test_any_supplied_value_is_used_or_rejected_by_reference_and_never_later(rates):
    output = replay([*history(MON)[-25:], *rates], {"SOFR-INDEX", "TSFI01", "USDCFIFCTSA1M=", "USDSOFR="})
    assert {each["service"] for each in output.rejects()} <= {"reference"}
    assert all(Decimal(each["value"]).is_finite() for each in output.fixings())


@settings(max_examples=12)
@given(
    st.dictionaries(st.sampled_from(list(prices(TUE))), st.sampled_from([70, 96, 100, 105]), min_size=1),
    st.booleans(),
)
def test_any_accepted_prices_give_a_result_or_a_notice(wild, with_the_rest):
    today = (prices(TUE) if with_the_rest else {}) | wild
    output = replay([*history(), *settled(MON, prices(MON)), *settled(TUE, today)], {"TERM-SOFR-1M"})
    assert len(output.fixings("TERM-SOFR-1M")) == 2


@pytest.mark.parametrize(
    "change",
    [
        {"calendars": {"sifma": {"closed": [TUE]}}},
        {"term_sofr": {"interval_minutes": 140}},
        {"term_sofr": {"sr1_contracts": 2}},
    ],
)
def test_futures_leaves_no_key_behind_when_a_day_with_saved_quotes_changes(change):
    task = MemoryTask("futures", Settings())
    task.consume([*quoted(f"{TUE} 13:20", prices(TUE)), *all_day(TUE, prices(TUE))[:40]])
    task.settings = Settings(conventions=change)
    task.restart()
    task.consume([heartbeat(f"{FRI} 00:00")])
    task.restart()
    assert set(task.saved) == {"days", "tally", "time"}


def test_futures_starts_on_keys_that_an_earlier_release_left_behind():
    task = MemoryTask("futures", Settings())
    task.consume(quoted(f"{TUE} 13:20", prices(TUE)))
    task.commit()
    task.restore({key: value for key, value in task.saved.items() if key != "days"})
    task.consume([*quoted(f"{WED} 08:00", prices(WED)), heartbeat(f"{FRI} 00:00")])
    task.commit()
    assert set(task.saved) == {"days", "tally", "time"}


def test_a_day_that_is_closed_at_short_notice_has_no_fixing_and_the_next_has():
    gilts = [repo(f"{MON} 09:00", start, end, 4, **GILT) for start, end in ((TUE, WED), (WED, THU))]
    system = System(2, intraday_seconds=0).at(f"{MON} 06:00").send(*history(TUE)[-30:], *gilts)
    system.send(*settled(MON, prices(MON)), *quoted(f"{TUE} 07:00", prices(TUE)), *all_day(TUE, prices(TUE)))
    system.at(f"{TUE} 14:01").at(f"{TUE} 20:00")
    closed = Settings(
        intraday_seconds=0,
        conventions={"calendars": {name: {"closed": [WED]} for name in ("sifma", "london")}},
    )
    for task in (system.fixing_task, system.indicative_task, *system.upstream_tasks()):
        task.settings = closed
    system.restart().send(rate(TUE, "4.00")).at(f"{THU} 12:00").restart()
    assert [each["date"] for each in system.fixings("TERM-SOFR-1M")] == [TUE, THU]
    assert [
        each
        for each in system.fixings()
        if each["published_at"].startswith(WED) and "RFR" not in each["benchmark"]
    ] == []
    assert system.raw[topics.REJECTS] == []
