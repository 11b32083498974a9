import json
from datetime import date

import pytest

from ratefix.events import topics
from ratefix.term_sofr.window import snapshot_moments, window_on
from ratefix.timestamps import MINUTE, parse_instant
from ratefix_services.settings import Settings
from tests.support.pipeline import MemoryTask, Output, System, replay
from tests.support.records import clock, flat_sofr, flat_trades, quote, simulated
from tests.support.scenarios import TUE, WED

RECORDS = simulated("2024-09-17", 2, 1200, markets=("futures",))


def indicative(output, day):
    return [each for each in output.records(topics.INDICATIVE) if each["date"] == day]


@pytest.fixture(scope="module")
def system():
    return System(2, intraday_seconds=600).replay(RECORDS)


@pytest.mark.parametrize("day", ["2024-09-18", "2024-09-19"])
def test_rates_form_through_the_day_and_end_at_what_is_published(system, day):
    records, published = (
        indicative(system, day),
        {f["benchmark"]: f["value"] for f in system.fixings(day=day)[:4]},
    )
    running = [each for each in records if not each["determined"]]
    assert len(running) > 30
    assert [each["elapsed"] for each in running] == sorted({each["elapsed"] for each in running})
    assert all(each["indicative"] and each["curve"]["meetings"] for each in records)
    assert [each["rates"] for each in records if each["elapsed"] == 1] == [published, published]
    assert (
        0
        < max(
            abs(float(each["rates"]["TERM-SOFR-12M"]) - float(published["TERM-SOFR-12M"])) for each in running
        )
        < 0.05
    )


def test_they_change_no_fixing_and_an_embargo_turns_them_off(system):
    embargoed = System(2, intraday_seconds=600, indicative=False).replay(RECORDS)
    assert embargoed.raw[topics.INDICATIVE] == []
    assert embargoed.raw[topics.FIXINGS] == system.raw[topics.FIXINGS] == replay(RECORDS).raw[topics.FIXINGS]


@pytest.mark.parametrize("order", [(topics.JOURNAL, topics.INTRADAY), (topics.INTRADAY, topics.JOURNAL)])
def test_it_does_not_matter_which_topic_ran_ahead(system, order):
    task, output = MemoryTask("indicative", Settings(intraday_seconds=600)), Output()
    for topic in order:
        for message in task.consume(system.raw[topic]):
            output.add(message)
    records = indicative(output, "2024-09-19")
    assert len(records) > 30
    assert records[-1]["rates"]["TERM-SOFR-3M"] == system.fixing("TERM-SOFR-3M", "2024-09-19")["value"]


def first_interval(secret):
    """A quote that moves every minute, under a clock."""
    system = (
        System(snapshot_secret=secret, grace_seconds=0)
        .at(f"{TUE} 06:59")
        .send(*flat_sofr(TUE), *flat_trades(TUE, when="07:00"))
    )
    for minute in range(30):
        system.send(quote(f"{TUE} 07:{minute:02}", "SR3Z4", 96.005 + minute / 200, 96.2)).tick(
            clock(f"{TUE} 07:{minute:02}:30")
        )
    return system


def test_nothing_that_is_sent_during_an_interval_depends_on_its_snapshot_moment():
    window = window_on(date.fromisoformat(TUE), Settings().rulebook)
    assert abs(snapshot_moments(window, "one", 0)[0] - snapshot_moments(window, "three", 0)[0]) > MINUTE
    one, two = first_interval("one"), first_interval("three")
    assert len({json.dumps(each["rates"]) for each in indicative(one, WED)}) > 25
    for topic in (topics.INDICATIVE, topics.INTRADAY):
        assert one.raw[topic] == two.raw[topic]


def test_under_a_clock_they_refresh_every_five_seconds_even_across_a_restart():
    system = first_interval("one").restart()
    system.tick(*(clock(f"{TUE} 07:29:{second}") for second in range(31, 46)))
    times = [parse_instant(each["at"]) for each in indicative(system, WED)[-3:]]
    assert [time % MINUTE // 10**9 for time in times] == [35, 40, 45]
