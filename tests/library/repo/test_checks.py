"""The checks on the RepoFunds Rates, on a made-up euro market in which every day is alike."""

import warnings
from datetime import date
from itertools import pairwise
from random import Random

import pytest

from ratefix import api
from ratefix.calendars import TARGET
from ratefix.catalog import matching
from ratefix.errors import RatefixWarning
from ratefix.events import topics
from tests.support.control import GILT
from tests.support.markets import rough_market
from tests.support.pipeline import System, replay
from tests.support.records import command, rate, repo, stamp, venue_heartbeats

MON, TUE, WED, THU, FRI = (f"2026-10-{day}" for day in range(12, 17))
REPO = matching(["RFR-*"])


def market(first="2026-10-01", last=FRI, rate_on=lambda start: 2.0, beats=range(7, 18, 2)):
    """Each venue trades 100 overnight, 400 tom-next and 500 spot-next, in two halves. MTS is 10 bp dearer."""
    records = []
    for day in TARGET.days(date.fromisoformat(first), TARGET.after(date.fromisoformat(last))):
        for venue, country, spread in (("BTEC-EU", "DE", -0.05), ("MTS", "IT", 0.05)):
            records += [
                {"type": "heartbeat", "ts": stamp(f"{day} {hour:02}:00", "Europe/London"), "source": venue}
                for hour in beats
            ]
            for lag, nominal in ((0, 50), (1, 200), (2, 250)) * 2:
                start, end = (str(TARGET.after(day, lag + n)) for n in (0, 1))
                records.append(
                    repo(
                        f"{day} 09:00",
                        start,
                        end,
                        round(rate_on(start) + spread, 3),
                        nominal,
                        venue=venue,
                        country=country,
                    )
                )
    return records


def failed(records, benchmark="RFR-EUR", first=MON, last=FRI):
    found = (each for each in replay(records, REPO).fixings(benchmark) if first <= each["date"] <= last)
    return {
        each["date"]: each["detail"].get("failed_checks", "inherited")
        for each in found
        if "warning" in each["detail"]
    }


def of(venue, day):
    return lambda record: record.get("venue", record.get("source")) == venue and record["ts"].startswith(day)


def test_only_the_incomplete_days_at_each_end_of_a_file_are_marked():
    marked = failed(market(), first="2026", last="2027")
    assert list(marked) == ["2026-10-01", "2026-10-02", "2026-10-19", "2026-10-20"]
    assert all("venue_silent" in names for names in marked.values())


def test_a_venue_that_is_silent_for_one_trade_date_marks_its_three_fixings():
    records = [each for each in market() if not of("MTS", TUE)(each)]
    assert [day for day, names in failed(records).items() if "venue_silent" in names] == [TUE, WED, THU]
    assert f"from MTS on {TUE}" in replay(records, REPO).notices("check_failed")[2]["message"]


def test_a_venue_that_is_silent_on_all_three_is_unavailable():
    records = [each for each in market() if not any(of("MTS", day)(each) for day in (MON, TUE, WED))]
    assert [
        each["status"] for each in replay(records, REPO).fixings("RFR-DE") if TUE <= each["date"] <= THU
    ] == ["calculated", "carried", "calculated"]


@pytest.mark.parametrize(("silent", "days"), [(("11", "13"), [TUE, WED, THU]), (("11",), [])])
def test_a_venue_whose_heartbeats_stop_for_hours_fails(silent, days):
    records = [each for each in market() if not (of("MTS", TUE)(each) and each["ts"][11:13] in silent)]
    assert failed(records) == {day: ["venue_silent"] for day in days}


def test_with_no_heartbeats_hours_without_the_usual_trades_fail():
    days = list(TARGET.days(date(2026, 10, 1), date(2026, 10, 17)))
    trades = [
        repo(f"{day} {hour:02}:10", str(TARGET.after(day)), str(TARGET.after(day, 2)), 4, **GILT)
        for day in days
        for hour in range(7, 17)
    ]
    assert failed(trades, "RFR-GBP") == {}
    outage = [each for each in trades if not f"{TUE}T10" < each["ts"] < f"{TUE}T14"]
    assert failed(outage, "RFR-GBP") == {WED: ["venue_silent"]}


def test_a_trade_date_that_is_sent_twice_under_new_ids_fails_where_it_weighs():
    records = market()
    again = [each | {"id": f"{each['id']}b"} for each in filter(of("MTS", TUE), records) if "id" in each]
    assert failed([*records, *again]) == {WED: ["venue_volume"], THU: ["venue_volume"]}


def test_a_venue_that_sends_its_rates_as_fractions_fails():
    records = [
        each | {"rate": each["rate"] / 100} if of("MTS", TUE)(each) and "rate" in each else each
        for each in market()
    ]
    assert [day for day, names in failed(records).items() if "venue_rate" in names] == [TUE, WED, THU]


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ({"rate": 25, "nominal": 50}, ["single_trade"]),
        ({"rate": 2.5, "nominal": 100}, ["single_trade"]),
        ({"rate": 2.5, "nominal": 1}, None),
        ({"rate": 1.5, "nominal": 100, "collateral": "special"}, None),
        ({"rate": 0.2, "nominal": 100, "collateral": "special"}, ["single_trade"]),
    ],
)
def test_one_trade_far_from_the_rest_fails_where_it_moves_the_rate(terms, names):
    assert failed([*market(), repo(f"{TUE} 10:00", WED, THU, **terms)]).get(WED) == names


def test_one_huge_trade_fails_with_no_history():
    records = [*market(MON), repo(f"{TUE} 10:00", WED, THU, 1.9, 250_000)]
    assert failed(records, first=WED) == {WED: ["single_trade"]}


def test_live_the_notice_names_the_trade_and_excluding_it_publishes_the_rate_of_the_rest():
    records = [each for each in market(MON, WED) if each.get("start", WED) == WED]
    system = (
        System(intraday_seconds=0).at(f"{MON} 00:00").send(*records, repo(f"{TUE} 10:00", WED, THU, 25, 50))
    )
    system.at(f"{WED} 09:50").at(f"{WED} 10:20")
    assert [each["benchmark"] for each in system.fixings(day=WED)] == ["RFR-IT"]
    assert system.notices("held")[-1]["detail"]["suspects"] == ["DE@general@25"]
    system.send(command(f"{WED} 10:20", "exclude", "RFR-DE", WED, input="DE@general@25.00")).at(
        f"{WED} 10:23"
    )
    assert [system.fixing(name, WED)["value"] for name in ("RFR-EUR", "RFR-DE")] == ["2.000", "1.950"]


@pytest.mark.parametrize(
    ("first", "day", "move", "fails"),
    [
        ("2026-10-08", WED, 0.75, False),
        ("2026-10-08", WED, 1.6, True),
        ("2026-09-24", "2026-09-30", -2.5, False),
        ("2026-09-24", "2026-09-30", -5, True),
        ("2026-12-23", "2026-12-31", -5, False),
    ],
)
def test_a_move_has_more_room_at_the_end_of_a_period_and_the_day_after_it_is_sound(first, day, move, fails):
    last = str(TARGET.after(date.fromisoformat(day)))
    records = market(first, last, lambda start: 2 + move * (start == day))
    assert failed(records, first=day, last=last) == ({day: ["move"]} if fails else {})


def test_a_carried_rate_keeps_the_mark_of_its_day():
    records = [*market(), repo(f"{TUE} 10:00", WED, THU, 25, 1, country="FR")]
    assert failed(records, "RFR-FR") == {WED: ["single_trade"], THU: "inherited", FRI: "inherited"}


def test_an_overnight_trade_counts_until_publication_and_is_flagged_after_it():
    beats = [beat for day in (MON, TUE) for beat in venue_heartbeats(day, "BTEC-UK")]
    trades = [
        repo(f"{WED} {time}", WED, THU, each, **GILT)
        for time, each in (("09:00", 4), ("12:30", 4.1), ("16:10", 4.2), ("16:30", 4.2))
    ]
    output = replay([*beats, *trades], REPO)
    assert output.fixing("RFR-GBP", WED)["value"] == "4.100"
    assert output.notices("restatement_flagged")[0]["detail"][f"RFR-GBP|{WED}"]["recalculated"] == "4.125"


@pytest.mark.parametrize(
    ("wrong", "is_marked"), [("2026-12-29", True), ("2026-12-31", False), ("2027-01-05", True)]
)
def test_only_the_night_over_the_year_end_may_leap_by_470_bp(wrong, is_marked):
    records = market("2026-12-21", "2027-01-08", lambda start: 0.047 if start == wrong else 4.747)
    assert failed(records, first="2026-12-23", last="2027-01-08") == ({wrong: ["move"]} if is_marked else {})


def test_a_third_of_one_country_in_the_wrong_unit_fails_that_country():
    spanish = [
        repo(f"{TUE} 09:00", TUE, WED, (2 + n / 1000) / (100 if n < 4 else 1), 5, venue="MTS", country="ES")
        for n in range(12)
    ]
    others = [repo(f"{TUE} 09:00", TUE, WED, 2 + n / 1000, 5) for n in range(40)]
    assert failed([*market(), *spanish, *others], "RFR-ES", last=TUE) == {TUE: ["single_trade"]}


def test_a_supplied_year_end_rate_below_minus_five_is_carried():
    output = replay([*market(MON, WED), rate(TUE, "-5.3", "RFR-FR")], REPO)
    assert (output.fixing("RFR-FR", WED)["value"], output.rejects()) == ("-5.300", [])


def test_partitions_order_and_restarts_change_no_mark():
    records = [each for each in market("2026-10-08") if not of("MTS", TUE)(each)]
    random = Random(1)
    system = System(3, intraday_seconds=0).replay(random.sample(records, len(records)), random, 0.02)
    assert system.raw[topics.FIXINGS] == replay(records).raw[topics.FIXINGS]


def test_a_policy_move_and_a_year_end_spike_mark_nothing():
    found = replay(rough_market("2023-12-18", 12, 400, markets=["repo"]), REPO).fixings()
    assert len(found) > 100
    assert {name for each in found for name in each["detail"].get("failed_checks", ())} <= {"volume"}


def gilts(size=1, distance_bp=0, **more):
    """Forty trades of 10 at 4% for Wednesday, and one of `size` times that at a distance from them."""
    trades = [repo(f"{(MON, TUE, WED)[n % 3]} 09:00", WED, THU, 4, 10, **GILT) for n in range(20)]
    trades += [repo(f"{TUE} 09:00", WED, THU, 3.99 + n % 2 / 50, 10, **GILT) for n in range(20)]
    return [*trades, repo(f"{WED} 10:00", WED, THU, 4 + distance_bp / 100, 10 * size, **GILT, **more)]


# The one trade moves the rate by size × distance / (40 + size).
@pytest.mark.parametrize(
    ("size", "distance_bp", "fails"),
    [(19, 20, True), (19, -20, True), (15, 6, True), (4, 22, True), (19, 2, False), (1, 22, False)],
)
def test_a_trade_inside_both_limits_fails_where_its_size_and_distance_move_the_rate(size, distance_bp, fails):
    records = gilts(size, distance_bp)
    names = ["single_trade"] if fails else []
    assert failed(records, "RFR-GBP").get(WED, []) == names
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        direct = api.repo_rate(records, "RFR-GBP", WED)
    assert (list(direct.failed_checks), [check.name for check in direct.checks]) == (
        names,
        ["single_trade", "venue_rate"],
    )
    assert [(each.category, each.filename) for each in warned] == [(RatefixWarning, __file__) for _ in names]


def test_version_2_judges_size_and_distance_apart():
    assert "warning" not in replay(gilts(19, 20), conventions={"version": 2}).fixing("RFR-GBP", WED)["detail"]


def test_the_api_compares_a_countrys_trades_with_its_whole_market():
    records = [each for each in market(MON, WED) if each["type"] == "repo"]
    with pytest.warns(RatefixWarning, match="RFR-FR has only one trade that is far from the market"):
        api.repo_rate([*records, repo(f"{TUE} 10:00", WED, THU, 25, 1, country="FR")], "RFR-FR", WED)
    fractions = [each | {"rate": each["rate"] / 100} if of("MTS", TUE)(each) else each for each in records]
    with pytest.warns(RatefixWarning, match=f"the trades of MTS on {TUE}"):
        assert "venue_rate" in api.repo_rate(fractions, "RFR-DE", WED).failed_checks


@pytest.mark.parametrize(("later_rate", "marked"), [(2, {}), (4, {}), (6, {THU: ["move"]})])
def test_after_an_override_the_rate_may_be_near_it_or_near_the_last_sound_value(later_rate, marked):
    records = market(rate_on=lambda start: later_rate if start >= THU else 2)
    override = command(f"{WED} 09:00", "override", "RFR-EUR", WED, value="4")
    assert failed([*records, override], first=THU, last=THU) == marked


def test_a_year_end_rate_that_was_carried_keeps_its_room():
    records = market("2026-12-23", "2027-01-08", lambda start: -3 if start == "2026-12-31" else 2)
    carry = command("2027-01-04 09:00", "carry", "RFR-EUR", "2027-01-04")
    assert failed([*records, carry], first="2027-01-05", last="2027-01-08") == {}


def test_a_move_is_also_measured_from_a_value_that_was_marked_for_another_cause():
    records = market(rate_on=lambda start: 2 + 0.75 * (start >= WED) + 0.5 * (start >= THU))
    versions = [repo(f"{TUE} 10:00", WED, THU, each, 1, "twice") for each in (2.7, 2.71)]
    assert failed([*records, *versions]) == {WED: ["conflicting_versions"]}


def test_a_wrong_rate_that_lasts_is_no_standard_for_itself():
    records = market(rate_on=lambda start: 4 if start >= WED else 2)
    assert failed(records) == {day: ["move"] for day in (WED, THU, FRI)}


def test_marked_days_of_low_volume_are_no_standard_for_a_sound_day():
    # The first five days have a tenth of the volume, and each is marked for a trade in two versions.
    days = [str(day) for day in TARGET.days(date(2026, 10, 1), date(2026, 10, 9))]
    records = [
        each | {"nominal": each["nominal"] / 10} if each.get("start") in days[:5] else each
        for each in market()
    ]
    for start, end in pairwise(days):
        records += [repo(f"{start} 10:00", start, end, each, 1, start) for each in (2, 2.01)]
    assert failed(records, first="2026-10-08") == {}
