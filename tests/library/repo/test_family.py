"""RepoFunds Rates from records to fixings."""

from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratefix import api
from ratefix.calendars import TARGET
from ratefix.events import topics
from ratefix.repo.markets import MARKETS
from tests.support.pipeline import System, replay
from tests.support.records import command, repo, simulated, stamp, venue_heartbeats
from tests.support.upgrading import upgraded

MON, TUE, WED, THU, FRI = (f"2026-03-{day:02}" for day in range(9, 14))
GILT = {"venue": "BTEC-UK", "country": "GB", "currency": "GBP"}
JGB = {"venue": "JBOND", "country": "JP", "currency": "JPY", "zone": "Asia/Tokyo"}


def tom_next(rate, nominal=1_000_000, **more):
    return repo(f"{TUE} 09:00", WED, THU, rate, nominal, **more)


def special(rate, nominal=1_000_000, **more):
    return tom_next(rate, nominal, collateral="special", **more)


def cancel(trade, when=f"{TUE} 10:00"):
    return {
        "type": "repo_cancel",
        "ts": stamp(when, "Europe/London"),
        "venue": trade["venue"],
        "id": trade["id"],
    }


def result(trades, benchmark="RFR-DE", day=WED, **settings):
    fixing = replay([*trades, *venue_heartbeats(day)], **settings).fixing(benchmark, day)
    return fixing["value"], fixing["detail"]["index_volume"], fixing["detail"]["initial_volume"]


@pytest.mark.parametrize(
    ("count", "value", "kept"),
    [(1, "1.000", 1), (2, "1.500", 2), (3, "2.000", 3), (4, "3.000", 3), (5, "3.500", 4)],
)
def test_a_quarter_of_the_specials_rounded_down_is_removed(count, value, kept):
    assert result([special(rate) for rate in range(1, count + 1)]) == (value, kept * 10**6, count * 10**6)


def test_general_collateral_and_dbv_are_never_filtered():
    trades = [tom_next(0), tom_next(1, collateral="dbv"), *(special(rate) for rate in (2, 3, 4, 5))]
    assert result(trades) == ("2.600", 5_000_000, 6_000_000)


def test_trades_tied_at_the_cut_each_keep_the_same_share():
    # One of the two at 1% goes, so half of their 40 stays: (20 + 2 × 10 + 3 × 10) / 40.
    trades = [special(1, 10), special(1, 30), special(2, 10), special(3, 10)]
    assert result(trades) == result(trades[::-1]) == ("1.750", 40, 60)


def test_the_filter_can_go_by_volume():
    # 25 of 100 goes: the 10 at 1% and 15 of the 30 at 2%.
    trades = [special(1, 10), special(2, 30), special(3, 60)]
    assert result(trades, conventions={"repo": {"filter_by": "volume"}}) == ("2.800", 75, 100)


def test_with_negative_rates_the_most_negative_goes():
    assert result([special(rate) for rate in (-0.5, -3, -0.6, -0.55)])[0] == "-0.550"


@pytest.mark.parametrize(
    ("rates", "value"), [((1.002, 1.003), "1.003"), ((-0.502, -0.503), "-0.503"), ((-0.001, 0.0002), "0.000")]
)
def test_a_rounding_tie_goes_away_from_zero(rates, value):
    assert result([tom_next(rate) for rate in rates])[0] == value


def test_rfr_euro_filters_the_pool_and_is_no_average_of_its_countries():
    trades = [special(1.0), special(1.2), special(2.0, country="IT", venue="MTS"), special(2.2, country="IT")]
    assert [result(trades, f"RFR-{code}")[0] for code in ("DE", "IT", "EUR")] == ["1.100", "2.100", "1.800"]


def test_three_trade_dates_pool_across_easter_and_a_restart():
    thursday, tuesday, wednesday = "2026-04-02", "2026-04-07", "2026-04-08"
    trades = [
        repo("2026-04-01 17:00", tuesday, wednesday, 1),
        repo(f"{thursday} 09:00", tuesday, wednesday, 2, venue="MTS"),
        repo(f"{tuesday} 10:59", tuesday, wednesday, 6),
        repo("2026-04-01 09:00", thursday, tuesday, 5),
    ]
    system = System(3).replay([*trades, *venue_heartbeats(thursday)], Random(1), restart_chance=1)
    assert [(f["date"], f["value"]) for f in system.fixings("RFR-DE")] == [
        (thursday, "5.000"),
        (tuesday, "3.000"),
    ]


def test_jbond_goes_by_trade_date_across_golden_week():
    terms = [("2026-05-01", "2026-05-07"), ("2026-05-07", "2026-05-08"), ("2026-05-08", "2026-05-11")]
    trades = [
        repo("2026-05-01 07:30", *term, rate, **JGB)
        for term, rate in zip(terms, (0.1, 0.2, 0.6), strict=True)
    ]
    output = replay([*trades, repo("2026-05-07 17:59", *terms[2], 0.5, **JGB)])
    assert [(f["date"], f["value"], f["published_at"]) for f in output.fixings()] == [
        ("2026-05-01", "0.300", "2026-05-01T09:30:00Z"),
        ("2026-05-07", "0.500", "2026-05-07T09:30:00Z"),
    ]
    assert output.fixings()[0]["detail"]["day_count"] == "ACT/365"


@pytest.mark.parametrize(
    ("made", "start", "end", "opens_utc", "published_utc"),
    [
        (
            "2026-03-17",
            "2026-03-18",
            "2026-03-19",
            "06",
            "16:15",
        ),  # New York is on summer time, London not yet.
        ("2026-03-27", "2026-03-30", "2026-03-31", "06", "15:15"),  # London changes in between.
        ("2026-10-22", "2026-10-23", "2026-10-26", "05", "15:15"),
        ("2026-10-27", "2026-10-28", "2026-10-29", "06", "16:15"),  # London has gone back, New York not yet.
    ],
)
def test_hours_and_publication_follow_londons_clocks(made, start, end, opens_utc, published_utc):
    early = repo(made, start, end, 9, ts=f"{made}T{opens_utc}:44:59Z", **GILT)
    output = replay([early, repo(made, start, end, 4, ts=f"{made}T{opens_utc}:45:00Z", **GILT)])
    (fixing,) = output.fixings()
    assert (fixing["value"], fixing["published_at"]) == ("4.000", f"{start}T{published_utc}:00Z")


@pytest.mark.parametrize(
    ("trade", "outcome"),
    [
        (tom_next(2, venue="OTC"), "ineligible:other_venue"),
        (tom_next(2, venue="BTEC-UK"), "ineligible:wrong_venue"),
        (tom_next(2, country="GR"), "ineligible:other_country"),
        (tom_next(2, on_book=False), "ineligible:off_book"),
        (tom_next(2, cleared=False), "ineligible:not_cleared"),
        (tom_next(2, fixed_rate=False), "ineligible:floating_rate"),
        (tom_next(2, collateral="dbv", **JGB), "ineligible:other_collateral"),
        (special(2, security="covered"), "ineligible:not_sovereign"),
        (tom_next(2, currency="USD"), "ineligible:foreign_currency"),
        (repo("2026-03-08 09:00", MON, TUE, 2), "ineligible:market_closed"),
        (repo(f"{MON} 09:00", THU, FRI, 2), "ineligible:other_start_date"),
        (repo(f"{TUE} 09:00", MON, TUE, 2), "ineligible:other_start_date"),
        (repo(f"{TUE} 09:00", WED, FRI, 2), "ineligible:not_one_day"),
        (repo(f"{TUE} 17:14:59", WED, THU, 2), "used"),
        (repo(f"{TUE} 17:15", WED, THU, 2), "ineligible:outside_hours"),
        (repo(f"{TUE} 18:00", WED, THU, 2, **JGB), "ineligible:outside_hours"),
        (repo(f"{WED} 06:44", WED, THU, 2), "ineligible:outside_hours"),
        (repo(f"{WED} 17:14:59", WED, THU, 2), "used"),
        (repo(f"{WED} 17:15", WED, THU, 2), "ineligible:after_overnight_deadline"),
        (tom_next(191.5), "rejected:absurd_price"),
        (tom_next(2, 0), "rejected:bad_value"),
        (tom_next(2, cleared="perhaps"), "rejected:bad_value"),
        (special(2, isin=None), "rejected:missing_field"),
    ],
)
def test_each_rule_has_its_named_reason(trade, outcome):
    assert System().send(trade).tally == {outcome: 1}


def test_the_overnight_deadline_is_a_setting_of_each_venue():
    conventions = {"repo": {"mts": {"overnight_deadline": "11:30", "deadline_zone": "Europe/Rome"}}}
    trades = [
        repo(f"{WED} 10:45", WED, THU, rate, venue=venue) for venue, rate in (("MTS", 9), ("BTEC-EU", 2))
    ]
    assert result(trades, conventions=conventions)[0] == "2.000"


def test_an_amendment_keeps_the_time_of_its_trade_and_can_make_it_ineligible():
    first, second = tom_next(1), tom_next(3)
    evening = {"ts": f"{TUE}T20:00:00Z"}
    assert result([first | evening | {"rate": 2}, first, second])[0] == "2.500"
    assert result([first, first | evening | {"cleared": False}, second])[0] == "3.000"


def plain_rate(trades):
    """Sorts, cuts and averages, in exact fractions."""
    rows = [(Fraction(str(t["rate"])), Fraction(t["nominal"]), t["collateral"]) for t in trades]
    specials = sorted((row for row in rows if row[2] == "special"), reverse=True)
    cut = specials[len(specials) - len(specials) // 4 :]
    kept = []
    for rate, volume, collateral in rows:
        if collateral == "special":
            volume *= 1 - Fraction(
                sum(row[0] == rate for row in cut), sum(row[0] == rate for row in specials)
            )
        kept.append((rate, volume))
    exact = sum(rate * volume for rate, volume in kept) / sum(volume for _, volume in kept)
    return (Decimal(exact.numerator) / exact.denominator).quantize(Decimal("0.001"), ROUND_HALF_UP)


TERMS = st.fixed_dictionaries(
    {
        "rate": st.integers(-6, 6).map(lambda n: n / 200),
        "nominal": st.integers(1, 50),
        "collateral": st.sampled_from(["special", "special", "special", "general", "dbv"]),
        "country": st.sampled_from(["DE", "IT"]),
    }
)
FATES = st.sampled_from(["kept", "kept", "copied", "cancelled", "amended"])


@settings(max_examples=60)
@given(st.lists(st.tuples(TERMS, FATES, TERMS), min_size=1, max_size=40), st.integers(1, 7), st.randoms())
def test_incremental_result_equals_a_plain_sort_and_average(stories, partitions, random):
    records, standing = [], []
    for number, (terms, fate, amended_terms) in enumerate(stories):
        identity = {"id": f"p{number}", "venue": random.choice(["MTS", "BTEC-EU"])}
        trade = tom_next(**terms, **identity)
        amendment = tom_next(**amended_terms, **identity, ts=f"{TUE}T09:30:00Z")
        after = {
            "kept": [],
            "copied": [trade],
            "cancelled": [cancel(trade)] * 2,
            "amended": [amendment, trade],
        }
        records += [trade, *after[fate]]
        standing += {"cancelled": [], "amended": [amendment]}.get(fate, [trade])
    random.shuffle(records)
    system = System(partitions).send(*records[::2]).restart().send(*records[1::2])
    system.replay(venue_heartbeats(WED))
    expected = {
        benchmark: plain_rate(pool)
        for benchmark, countries in MARKETS["EUR"].benchmarks.items()
        if (pool := [trade for trade in standing if trade["country"] in countries])
    }
    assert {fixing["benchmark"]: Decimal(fixing["value"]) for fixing in system.fixings()} == expected
    running = {r["benchmark"]: r["rate"] for r in system.records(topics.INTRADAY) if r["type"] == "repo_rate"}
    assert {benchmark: Decimal(rate) for benchmark, rate in running.items() if rate} == expected


def test_a_missing_euro_venue_carries_every_euro_benchmark():
    # MTS is last heard on the Friday, and so on none of Wednesday's three trade dates.
    first_day = [
        repo("2026-03-06 09:00", TUE, WED, 2, country=code, venue="MTS") for code in MARKETS["EUR"].countries
    ]
    output = replay([*first_day, tom_next(3), tom_next(4, **GILT)])
    euro = {(f["value"], f["status"], f["detail"].get("cause")) for f in output.fixings(day=WED)[:11]}
    assert euro == {("2.000", "carried", "no data from MTS")}
    assert output.fixing("RFR-GBP", WED)["status"] == "calculated"


def test_more_than_three_carried_days_running_are_escalated():
    quiet = ["2026-03-12", "2026-03-13", "2026-03-16", "2026-03-17"]
    output = replay([tom_next(2), *(beat for day in (WED, *quiet) for beat in venue_heartbeats(day))])
    assert [fixing["status"] for fixing in output.fixings("RFR-DE")] == ["calculated"] + ["carried"] * 4
    assert [(each["date"], each["benchmarks"]) for each in output.notices("escalation")] == [
        ("2026-03-17", ["RFR-EUR", "RFR-DE"])
    ]


def test_with_no_last_value_nothing_is_published_unless_one_is_supplied():
    supplied = [
        {"type": "rate", "name": "RFR-IT", "date": day, "value": v} for day, v in ((TUE, 2.1), (WED, 9))
    ]
    output = replay([tom_next(2), *supplied, *venue_heartbeats(WED)])
    assert [(f["benchmark"], f["value"]) for f in output.fixings()][1:] == [
        ("RFR-DE", "2.000"),
        ("RFR-IT", "2.100"),
    ]
    (notice,) = output.notices("no_value")
    assert len(notice["benchmarks"]) == 8
    assert "no eligible trade and no earlier value" in notice["message"]


def steady_days(last_volume):
    """Five days of 100, then one of `last_volume`, on 2026-03-09."""
    days = list(TARGET.days(date(2026, 3, 2), date(2026, 3, 11)))
    volumes = [100] * 5 + [last_volume]
    return [
        repo(f"{d} 09:00", str(d), str(e), 4, v, **GILT)
        for d, e, v in zip(days, days[1:], volumes, strict=False)
    ]


@pytest.mark.parametrize(("volume", "passed"), [(49, False), (50, True), (200, True), (201, False)])
def test_volume_is_checked_against_its_recent_median(volume, passed):
    checks = [
        each["workings"]["checks"][0]
        for each in replay(steady_days(volume), workings=True).records(topics.WORKINGS)
    ]
    assert [check["passed"] for check in checks] == [None] * 5 + [passed]


def test_analytics_are_unfiltered_and_marked_as_no_benchmark():
    trades = [tom_next(3), *(special(rate, isin=f"DE{rate % 2}") for rate in (-1, 1, 2, 2))]
    running = System().replay(trades).records(topics.INTRADAY)[-1]
    analytics = running["analytics"]
    assert (running["benchmark"], running["rate"], running["is_benchmark"]) == ("RFR-DE", "2.000", False)
    assert (analytics["general"]["rate"], analytics["special"]["rate"]) == ("3.000", "1.000")
    assert {isin: each["rate"] for isin, each in analytics["isins"].items()} == {
        "DE0": "2.000",
        "DE1": "0.000",
    }
    assert [(each["rate"], each["removed"]) for each in analytics["specials"]] == [
        ("-1", "1"),
        ("1", "0"),
        ("2", "0"),
    ]


def test_old_days_leave_no_state_and_take_no_trade():
    system = System().replay(
        [tom_next(2), cancel({"venue": "MTS", "id": "never"}), *venue_heartbeats("2026-03-31")]
    )
    (task,) = system.send(tom_next(3)).tasks[topics.REPO_TRADES]
    task.commit()
    assert not [key for key in task.saved if key.startswith("ids")]
    assert (system.tally["rejected:too_late"], system.tally["ineligible:cancel_without_trade"]) == (1, 1)


def test_simulated_days_give_all_13_benchmarks():
    output = replay(simulated("2026-03-10", 3, 1000, markets=("repo",)))
    assert len({fixing["benchmark"] for fixing in output.fixings()}) == 13
    assert [fixing["status"] for fixing in output.fixings()] == ["calculated"] * 39
    assert output.rejects() == output.notices() == []


def yen_specials():
    """Four that settle on Wednesday and four on Thursday. Both dates have one at 0.30."""
    terms = {(WED, THU): (0.30, 0.40, 0.50, 0.60), (THU, FRI): (0.10, 0.20, 0.30, 0.40)}
    return [
        repo(f"{TUE} 09:00", *term, rate, collateral="special", **JGB)
        for term, rates in terms.items()
        for rate in rates
    ]


# Apart, 0.30 and 0.10 go, and the six others sum to 2.40. Pooled, 0.10 and 0.20 go, and the rest sum to 2.50.
@pytest.mark.parametrize(
    ("conventions", "value"),
    [({}, "0.400"), ({"repo": {"pool_settlement_dates": True}}, "0.417"), ({"version": 2}, "0.417")],
)
@pytest.mark.parametrize("partitions", [1, 3])
def test_the_yens_specials_are_filtered_by_settlement_date(conventions, value, partitions):
    system = System(partitions, conventions=conventions).replay(yen_specials(), Random(1), restart_chance=1)
    running = [each["rate"] for each in system.records(topics.INTRADAY) if each["type"] == "repo_rate"]
    direct = api.repo_rate(yen_specials(), "RFR-JPY", TUE, rulebook=api.Rulebook.build(conventions))
    assert [system.fixing("RFR-JPY", TUE)["value"], running[-1], str(direct.value)] == [value] * 3


def test_the_yens_workings_give_the_share_removed_at_each_rate():
    (record,) = replay(yen_specials(), workings=True).records(topics.WORKINGS)
    rungs = record["workings"]["benchmarks"]["RFR-JPY"]["analytics"]["specials"]
    removed = {rung["rate"]: rung["removed"] for rung in rungs if rung["removed"] != "0"}
    assert removed == {"0.1": "1", "0.3": "0.5"}


def test_an_exclusion_leaves_the_yens_dates_apart():
    # Wednesday is left with three specials and keeps them all: (0.3 + 0.4 + 0.5 + 0.2 + 0.3 + 0.4) / 6.
    exclusion = command(f"{MON} 12:00", "exclude", "RFR-JPY", TUE, input="JP@0.6")
    assert replay([*yen_specials(), exclusion]).fixing("RFR-JPY", TUE)["value"] == "0.350"


@pytest.mark.parametrize(("hour", "value"), [("01", "0.400"), ("04:20", "0.417")])
def test_an_upgrade_splits_the_yens_stored_trades_and_pools_a_summary_that_has_no_dates(hour, value):
    # Tokyo's day is summarised at 04:00 in Chicago, and published at 04:30.
    system = System(conventions={"version": 2}).at(f"{MON} 18:00").send(*yen_specials()).at(f"{TUE} {hour}")
    upgraded(system).at(f"{TUE} 04:30")
    assert system.fixing("RFR-JPY", TUE)["value"] == value


def test_an_exclusion_shows_on_the_rates_that_it_touched_and_on_a_value_carried_from_them():
    trades = [
        tom_next(2),
        tom_next(2.1),
        tom_next(2, country="IT"),
        repo(f"{TUE} 09:00", THU, FRI, 2, country="IT"),
    ]
    exclusions = [
        command(f"{TUE} 12:00", "exclude", "RFR-EUR", WED, input=name) for name in ("DE@general@2.1", "IT@7")
    ]
    output = replay([*trades, *exclusions, *venue_heartbeats(WED)])
    assert {
        (each["benchmark"], each["date"]): each["detail"].get("rests_on") for each in output.fixings()
    } == {
        ("RFR-EUR", WED): ["excluded"],
        ("RFR-DE", WED): ["excluded"],
        ("RFR-IT", WED): None,
        ("RFR-EUR", THU): None,
        ("RFR-DE", THU): ["excluded"],
        ("RFR-IT", THU): None,
    }
