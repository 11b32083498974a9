"""SOFR averages, return indices and cash fallbacks, from records to fixings."""

import json
import re
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal, localcontext
from fractions import Fraction
from itertools import pairwise
from random import Random

import pytest

from ratefix.calendars import LONDON, SIFMA, SOFR
from ratefix.catalog import SCHEDULES, matching
from ratefix.events import topics
from ratefix.fallbacks.terms import IN_ARREARS
from tests.support.oracles import coupon_rate, libor_period, sofr_index
from tests.support.pipeline import System, ratefix, replay
from tests.support.records import clock, flat_sofr, flat_trades, new_york, rate, write_lines

D = date.fromisoformat


def to_places(value, places=5):
    with localcontext(prec=200):
        value = (
            Decimal(value.numerator) / value.denominator if isinstance(value, Fraction) else Decimal(value)
        )
        return str(value.quantize(Decimal(10) ** -places, ROUND_HALF_UP) + 0)


def sofr_records(sofr, first="2018", last="2099"):
    return [rate(day, str(value)) for day, value in sofr.items() if first <= str(day) <= last]


def values(output):
    return {(fixing["benchmark"], fixing["date"]): fixing["value"] for fixing in output.fixings()}


def test_every_published_average_and_index_is_reproduced(real_sofr, published):
    ours = values(replay(sofr_records(real_sofr), matching(["SOFR-*"])))
    official = {
        (name, row["date"]): row[name]
        for row in published("sofr-averages-index.csv")
        for name in list(row)[1:]
    }
    assert len(official) == 6472
    assert {key: Decimal(ours[key]) for key in official} == {
        key: Decimal(text) for key, text in official.items()
    }
    assert ours["SOFR-INDEX", "2018-04-02"] == "1.00000000"


def test_index_chains_from_a_supplied_level_and_only_a_real_difference_is_noticed(real_sofr, published):
    rows = [
        row for row in published("sofr-averages-index.csv") if "2024-01-02" <= row["date"] <= "2024-03-01"
    ]
    supplied = [rate(row["date"], row[name], name) for row in rows for name in ("SOFR-INDEX", "SOFR-AVG-30D")]
    supplied[-1]["value"] = str(Decimal(supplied[-1]["value"]) + Decimal("0.00001"))
    output = replay([*sofr_records(real_sofr, "2023-11", "2024-02-29"), *supplied], matching(["SOFR-*"]))
    for row, fixing in zip(rows, output.fixings("SOFR-INDEX"), strict=True):
        assert abs(Decimal(fixing["value"]) - Decimal(row["SOFR-INDEX"])) <= Decimal("1e-8")
    noticed = [(each["benchmarks"], each["date"]) for each in output.notices("differs_from_supplied")]
    assert noticed == [(["SOFR-AVG-30D"], "2024-03-01")]


@pytest.fixture(scope="module")
def in_arrears(real_sofr):
    """2022 and 2023 have a royal funeral, a jubilee, a coronation, and a Good Friday of either kind."""
    output = replay(
        sofr_records(real_sofr, "2022-01", "2024-06"), set(SCHEDULES["fallbacks-arrears"].benchmarks)
    )
    fixings = {(fixing["benchmark"], D(fixing["date"])): fixing for fixing in output.fixings()}
    assert len(fixings) == len(output.raw[topics.FIXINGS])
    return fixings


AWKWARD = [
    *LONDON.days(D("2022-03-28"), D("2022-04-20")),
    *LONDON.days(D("2022-05-25"), D("2022-06-08")),
    *map(
        D, ["2022-06-20", "2022-06-30", "2022-08-26", "2022-09-15", "2022-10-27", "2022-11-24", "2022-12-22"]
    ),
    *map(
        D, ["2022-12-29", "2023-01-26", "2023-01-27", "2023-02-24", "2023-03-03", "2023-03-29", "2023-04-05"]
    ),
    *map(D, ["2023-04-06", "2023-04-11", "2023-05-04", "2023-05-25"]),
]


def test_compounded_rates_agree_with_quantlib_in_every_convention(in_arrears, real_sofr):
    index = sofr_index(real_sofr.get, D("2022-01-03"), D("2024-06-28"))
    compounded = [each for each in IN_ARREARS if each.method.compounded]
    assert len(compounded) == 51
    for each in compounded:
        for setting_day in AWKWARD:
            start, end = libor_period(setting_day, each.tenor)
            fixing, method = in_arrears[each.adjusted, setting_day], each.method
            assert (fixing["detail"]["start"], fixing["detail"]["end"]) == (str(start), str(end))
            expected = coupon_rate(
                index, start, end, method.lookback, method.lockout, method.observation_shift
            )
            assert float(fixing["value"]) == pytest.approx(expected, abs=5.0001e-6), (each, setting_day)


def simple_by_the_text(sofr, start, end, method):
    """Equation 2, with the days of the history as its calendar."""
    days = sorted(sofr)
    first, stop = days.index(start), days.index(end)
    shift = method.lookback if method.observation_shift else 0
    total = Fraction(0)
    for u in range(first, stop):
        observed = min(u, stop - 1 - method.lockout) - method.lookback
        total += Fraction(sofr[days[observed]]) * (days[u - shift + 1] - days[u - shift]).days
    return total / (days[stop - shift] - days[first - shift]).days, days[observed + 1]


SPREADS = dict(
    zip(
        ["1W", "1M", "2M", "3M", "6M", "12M"],
        ["0.03839", "0.11448", "0.18456", "0.26161", "0.42826", "0.71513"],
        strict=True,
    )
)


def test_simple_rates_agree_with_exact_fractions_and_go_out_with_their_last_sofr(in_arrears, real_sofr):
    ties = 0
    for each in (each for each in IN_ARREARS if not each.method.compounded):
        for setting_day in AWKWARD:
            exact, known_on = simple_by_the_text(
                real_sofr, *libor_period(setting_day, each.tenor), each.method
            )
            all_in = in_arrears[each.all_in, setting_day]
            assert in_arrears[each.adjusted, setting_day]["value"] == to_places(exact)
            assert all_in["value"] == to_places(exact + Fraction(SPREADS[each.tenor]))
            assert all_in["published_at"][:10] == str(known_on)
            ties += (exact * 10**5).denominator == 2
    assert ties > 10


def test_every_london_day_has_each_rate_and_no_other_day_does(in_arrears):
    for ric in SCHEDULES["fallbacks-arrears"].benchmarks:
        days = [
            day for day in (D("2022-02-01") + timedelta(n) for n in range(450)) if (ric, day) in in_arrears
        ]
        assert days == list(LONDON.days(D("2022-02-01"), D("2022-02-01") + timedelta(450))), ric


def test_overnight_on_a_us_holiday_takes_the_sofr_before(in_arrears):
    july_4 = in_arrears["USDCFIFSARAON=", D("2022-07-04")]
    assert (july_4["value"], july_4["published_at"]) == ("1.52644", "2022-07-05T12:20:00Z")
    assert in_arrears["USDSOFR=", D("2022-07-04")]["value"] == "1.52000"


def term_rates(first, last, value_of=lambda day: "5.00000", name="TERM-SOFR-1M"):
    return [rate(day, value_of(day), name) for day in SIFMA.days(D(first), D(last) + timedelta(1))]


def test_consumer_term_fallback_in_transition_is_the_published_one():
    found = values(replay([rate("2024-06-13", "5.32884", "TERM-SOFR-1M")]))
    assert {ric: value for (ric, _), value in found.items()} == {
        "USDCFIFCTSA1M=": "5.44332",
        "USDCFCFCTSA1M=": "5.44165",
        "USDCFCFCTSE1M=": "5.44165",
        "USDCFCSCTSA1M=": "0.11281",
    }


@pytest.mark.parametrize(
    ("day", "one_week", "six_months"),
    [
        ("2022-12-30", None, None),
        ("2023-01-03", "0.03839", None),
        ("2023-06-30", "0.03839", None),
        ("2023-07-03", "0.03839", "0.93935"),  # 0.943578 - 0.515318 × 3/366
        ("2024-06-28", "0.03839", "0.43108"),  # 0.943578 - 0.515318 × 364/366
        ("2024-07-01", "0.03839", "0.42826"),
    ],
)
def test_consumer_spreads_start_and_converge(day, one_week, six_months):
    found = values(replay([rate(day, 5, "SOFR-AVG-30D"), rate(day, 5, "SOFR-AVG-180D")]))
    assert (found.get(("USDCFCSCADA1W=", day)), found.get(("USDCFCSCADA6M=", day))) == (one_week, six_months)


def test_each_rate_in_advance_takes_its_own_average_and_only_floored_ones_stop_at_zero():
    day = "2025-03-03"
    averages = [rate(day, value, f"SOFR-AVG-{days}D") for days, value in ((30, -1), (90, 2), (180, 3))]
    found = {ric: value for (ric, _), value in values(replay(averages)).items()}
    expected = [
        "USDCFIFCADA1M=",
        "-0.88552",
        "USDCFIFCADA3M=",
        "2.26161",
        "USDCFIFCADA6M=",
        "3.42826",
        "USDCFIFCADB3M=",
        "-0.73839",
        "USDCFIFCADB6M=",
        "-0.57174",
        "USDCFIFCADB1Y=",
        "-0.28487",
        "USDCFCFCADA2M=",
        "-0.81544",
        "USDCFCFCADA2M-FLOORED",
        "0.00000",
        "USDCFCFCADA6M-FLOORED",
        "3.42826",
        "SOFR1MAVG=",
        "-1.00000",
        "SOFR3MAVG=",
        "2.00000",
    ]
    assert found.items() >= dict(zip(expected[::2], expected[1::2], strict=True)).items()


@pytest.mark.parametrize(("prefer_supplied", "is_supplied"), [(False, False), (True, True)])
def test_our_own_term_sofr_comes_first_unless_a_setting_says_otherwise(prefer_supplied, is_supplied):
    records = [*flat_sofr("2024-09-17"), *flat_trades("2024-09-17"), rate("2024-09-18", 7, "TERM-SOFR-3M")]
    conventions = {"derived": {"prefer_supplied": prefer_supplied}}
    found = values(replay(records, {"USDCFIFCTSA3M="}, conventions=conventions))
    source = 7 if is_supplied else Decimal(found["TERM-SOFR-3M", "2024-09-18"])
    assert Decimal(found["USDCFIFCTSA3M=", "2024-09-18"]) == source + Decimal("0.26161")


def test_return_indices_chain_unrounded_from_100_over_sifma_days():
    random = Random(1)
    rates = term_rates("2021-09-21", "2023-04-12", lambda _: f"{random.uniform(0, 6):.5f}", "TERM-SOFR-12M")
    found = values(replay(rates, {"TSFI12"}))
    days = [D(each["date"]) for each in rates] + [D("2023-04-13")]
    for ticker, spread in (("TSFI12", "0"), ("TSFI1208", "0.08"), ("TSF12I12", "1.25"), ("TSF40I12", "4")):
        level = Fraction(100)
        assert found[ticker, "2021-09-21"] == "100.000000"
        for each, (day, following) in zip(rates, pairwise(days), strict=True):
            level *= 1 + (Fraction(each["value"]) + Fraction(spread)) / 100 * (following - day).days / 360
            assert found[ticker, str(following)] == to_places(level, 6)
    assert ("TSFI12", "2023-04-07") in found


def test_a_supplied_level_starts_a_chain_and_a_gap_stops_it_by_name():
    rates = [
        each
        for each in term_rates("2024-09-12", "2024-09-18", lambda _: "3.6")
        if each["date"] != "2024-09-17"
    ]
    output = replay([*rates, rate("2024-09-13", 110, "TSFI01")], {"TSFI01"})
    # Friday's 3.6% for three days, then Monday's for one.
    assert [f["value"] for f in output.fixings("TSFI01")] == ["110.000000", "110.033000", "110.044003"]
    assert output.fixings("TSFI0105") == []
    assert "TERM-SOFR-1M for 2024-09-17 is missing" in output.notices("input_missing")[0]["message"]


def test_a_hole_is_one_error_and_stops_only_the_rates_that_need_it(tmp_path):
    whole = flat_sofr("2024-09-17", days=130)
    holed = write_lines(tmp_path / "sofr.jsonl", [each for each in whole if each["date"] != "2024-08-01"])
    done = ratefix("run", holed, "--json")
    found = {(f["benchmark"], f["date"]): f["value"] for f in map(json.loads, done.stdout.splitlines())}
    assert done.returncode == 1
    error, too_short, _ = done.stderr.splitlines()
    assert error == "error: SOFR for 2024-08-01 is missing, so the rates that need it are left out"
    assert too_short.startswith("info: left out on the days for which the history is too short: SOFR-AVG-30D")
    assert found.items() < values(replay(whole)).items()
    assert [
        day for day in ("08-01", "08-02", "08-30", "09-03") if ("SOFR-AVG-30D", f"2024-{day}") in found
    ] == [
        "08-01",
        "09-03",
    ]
    # That week ends on 08-02, so only a lockout or lookback does without the SOFR of 08-01.
    assert ("USDCFIFCARA1W=", "2024-07-24") not in found
    assert ("USDCFIFCAR2D1W=", "2024-07-24") in found


def test_live_rates_wait_for_a_late_sofr_and_go_out_once():
    *history, latest = flat_sofr("2024-09-17")
    system = System().tick(clock("2024-09-17 06:00")).send(*history)
    system.tick(*(clock(f"2024-09-17 {time}") for time in ("06:01", "07:20", "07:21"))).restart()
    assert system.fixings("SOFR-AVG-30D") == system.notices("input_missing") == []
    assert system.fixings("USDCFIFCAR2D1M=") == []
    system.send(latest, latest).tick(*(clock(f"2024-09-17 07:2{minute}") for minute in range(2, 6)))
    assert system.fixing("SOFR-AVG-30D", "2024-09-17")["published_at"] == "2024-09-17T12:22:00Z"
    assert len(system.fixings("USDCFIFCADA1M=")) == 1
    keys = [(fixing["benchmark"], fixing["date"]) for fixing in system.fixings()]
    assert len(keys) == len(set(keys))


def test_a_sofr_sent_early_is_not_used_before_its_release():
    output = replay(
        [*flat_sofr("2024-09-17")[:-1], rate("2024-09-16", 4, received_at=new_york("2024-09-16 15:00"))]
    )
    assert output.fixing("SOFR-AVG-30D", "2024-09-17")["published_at"] == "2024-09-17T12:00:00Z"


def test_families_that_were_not_asked_for_are_not_run():
    output = replay(flat_sofr("2024-09-17"), {"USDCFIFCADA1M="})
    families = {"sofr-averages", "fallbacks-average"}
    assert {f["benchmark"] for f in output.fixings()} <= {
        b for name in families for b in SCHEDULES[name].benchmarks
    }


def test_ids_are_those_printed_in_the_methodologies(reference):
    texts = reference.parent / "methodology"
    tickers = set(re.findall(r"\bTSF\d*I\d+", (texts / "return-indices.txt").read_text()))
    rics = set(re.findall(r"\b[A-Z0-9]{7,}=", (texts / "ibor-cash-fallbacks.txt").read_text()))
    listed = [json.loads(line) for line in ratefix("benchmarks", "--json").stdout.splitlines()]
    floored = {f"USDCFCFCADA{tenor}-FLOORED" for tenor in ("1W", "1M", "2M", "3M", "6M")}
    assert {row["benchmark"] for row in listed if row["family"] == "return-indices"} == tickers
    assert {row["benchmark"] for row in listed if row["family"].startswith("fallbacks")} == rics | floored
    assert (len(tickers), len(SCHEDULES["fallbacks-arrears"].benchmarks)) == (92, 2 * 103)
    assert len({row["description"] for row in listed}) == len(listed) == 4 + 13 + 4 + 92 + len(rics | floored)


def test_sofr_days_not_sifma_days_get_averages():
    days = [fixing["date"] for fixing in replay(flat_sofr("2023-04-11")).fixings("SOFR-AVG-30D")]
    assert (
        days[-3:]
        == ["2023-04-06", "2023-04-10", "2023-04-11"]
        == [str(SOFR.before(D(days[-1]), n)) for n in (2, 1, 0)]
    )
