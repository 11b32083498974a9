"""What a derived rate says of the Term SOFR that it is made from, and when it takes an official one."""

from decimal import Decimal

import pytest

from ratefix.calendars import SIFMA
from tests.support.control import value
from tests.support.curves import FRI, MON, THU, TUE, WED, history, prices, settled
from tests.support.pipeline import ratefix, replay
from tests.support.records import chicago, command, flat_sofr, rate, write_lines

TERM = "TERM-SOFR-3M"
ALL_IN = "USDCFIFCTSA3M="
SPREAD = "USDCFCSCTSA3M="
INDEX = "TSFI03"
ONLY = {ALL_IN, INDEX}
NEXT_MON = str(SIFMA.after(FRI))


def market(*sampled, error=0.0):
    """Tuesday's SR3Z6 is out by `error` points, which marks Wednesday's Term SOFR."""
    records = [*history(), rate(TUE, 100, INDEX)]
    for day in sampled:
        records += settled(day, prices(day, SR3Z6=error if day == TUE else 0))
    return records


def details(output, name):
    return {fixing["date"]: fixing["detail"] for fixing in output.fixings(name)}


def marked(output, name=INDEX):
    return [day for day, detail in details(output, name).items() if "warning" in detail]


def test_a_cash_fallback_has_the_grounds_and_the_range_of_its_rate_and_a_spread_has_neither():
    output = replay(market(MON), ONLY)
    detail = details(output, ALL_IN)[TUE]
    assert detail["rests_on"] == ["estimated"]
    assert detail["uncertainty_bp"] == details(output, TERM)[TUE]["uncertainty_bp"] > 0
    assert details(output, SPREAD)[TUE].keys() == {"source", "source_value", "spread"}


@pytest.mark.parametrize(
    ("action", "terms", "grounds"),
    [
        ("approve", {}, ["approved", "estimated"]),
        ("override", {"value": Decimal(4)}, ["overridden"]),
        ("carry", {}, ["estimated", "fallback"]),
    ],
)
def test_a_decision_shows_in_that_days_fallback_and_in_the_one_level_that_accrues_it(action, terms, grounds):
    order = command(f"{WED} 05:30", action, TERM, WED, **terms)
    official = [rate(THU, 4, TERM)]
    output = replay([*market(MON, TUE, error=1), *official, order], ONLY)
    assert details(output, ALL_IN)[WED]["rests_on"] == grounds
    assert ("uncertainty_bp" in details(output, ALL_IN)[WED]) == (action == "approve")
    assert [details(output, INDEX)[day].get("rests_on") for day in (THU, FRI)] == [grounds, None]


def test_an_operator_who_restates_to_a_value_that_failed_a_check_approves_it():
    late = settled(TUE, {"SR3Z6": prices(TUE, SR3Z6=1)["SR3Z6"]})[0] | {
        "received_at": chicago(f"{WED} 08:00")
    }
    output = replay([*market(MON, TUE), late, command(f"{WED} 08:00:30", "restate", TERM, WED)], ONLY)
    assert details(output, TERM)[WED]["rests_on"] == ["approved"]
    assert details(output, ALL_IN)[WED]["rests_on"] == ["approved", "estimated"]
    assert marked(output, TERM) == marked(output, ALL_IN) == []


def accrued_bp(output):
    """How far Wednesday's marked rate can move a level, going by Tuesday's sound one."""
    return abs(value(output, TERM, WED) - value(output, TERM, TUE)) * 100 / 360


@pytest.mark.parametrize(("error", "days"), [(0.4, [THU]), (8, [THU, FRI, NEXT_MON])])
def test_a_level_keeps_an_earlier_mark_only_while_it_could_matter(error, days):
    official = [rate(day, 4, TERM) for day in (THU, FRI)]
    output = replay([*market(MON, TUE, error=error), *official], ONLY)
    assert marked(output, TERM) == [WED]
    assert (accrued_bp(output) > Decimal("0.1")) == (len(days) > 1)
    assert marked(output) == days


@pytest.mark.parametrize(("off_by", "days"), [("0.0009", [THU]), ("0.0011", [THU, FRI, NEXT_MON])])
def test_a_supplied_level_that_agrees_within_a_tenth_of_a_basis_point_ends_the_mark(off_by, days):
    records = [*market(MON, TUE, error=8), *(rate(day, 4, TERM) for day in (THU, FRI))]
    level = value(replay(records, ONLY), INDEX, FRI) + Decimal(off_by)
    assert marked(replay([*records, rate(FRI, str(level), INDEX)], ONLY)) == days


def test_a_supplied_level_that_comes_late_ends_the_mark_from_then_on():
    records = [*market(MON, TUE, error=8), *(rate(day, 4, TERM) for day in (THU, FRI))]
    level = value(replay(records, ONLY), INDEX, THU)
    late = rate(THU, str(level), INDEX, received_at=chicago(f"{FRI} 12:00"))
    assert marked(replay([*records, late], ONLY)) == [THU, FRI]


def test_a_marked_rate_counts_for_each_skipped_day_that_accrues_it():
    records = [
        *market(MON, TUE, WED, error=3.5),
        rate(FRI, 4, TERM),
        command(f"{WED} 20:00", "skip", TERM, THU),
    ]
    output = replay(records, ONLY)
    assert Decimal("0.05") < accrued_bp(output) < Decimal("0.1")
    assert marked(output) == [THU, FRI, NEXT_MON]
    assert details(output, INDEX)[FRI]["rests_on"] == ["estimated", "fallback"]


@pytest.mark.parametrize("error", [0, 1])
def test_an_official_rate_comes_before_our_estimate_or_our_marked_value(error):
    output = replay([*market(MON, TUE, error=error), rate(WED, "3.6", TERM)], ONLY)
    fixing = output.fixing(ALL_IN, WED)
    assert (fixing["value"], fixing["detail"].keys()) == ("3.86161", {"source", "source_value", "spread"})
    growth = value(output, INDEX, THU) / value(output, INDEX, WED)
    assert growth == pytest.approx(Decimal("1.0001"), abs=Decimal("1e-8"))
    assert details(output, INDEX)[THU].keys() == {"base_date", "base_level"}


@pytest.mark.parametrize(("time", "restated"), [("10:00", True), ("12:00", False)])
def test_an_official_rate_that_comes_after_ours_was_used_is_a_correction(time, restated):
    late = rate(WED, "3.6", TERM, received_at=chicago(f"{WED} {time}"))
    output = replay([*market(MON, TUE, error=1), late], ONLY)
    assert (value(output, ALL_IN, WED) == Decimal("3.86161")) == restated
    assert marked(output, ALL_IN) == ([] if restated else [WED])
    assert bool(output.notices("restatement_flagged")) != restated
    assert marked(output) == []


def test_an_official_rate_that_comes_after_ours_was_accrued_goes_into_the_next_level():
    late = rate(WED, "3.6", TERM, received_at=chicago(f"{THU} 12:00"))
    records = [*market(MON, TUE, error=8), rate(THU, 4, TERM)]
    output = replay([*records, late], ONLY)
    in_time = replay([*records, rate(WED, "3.6", TERM)], ONLY)
    assert value(output, INDEX, FRI) == value(in_time, INDEX, FRI)
    assert marked(output) == [THU]
    assert details(output, INDEX)[FRI]["previous_level"]["recalculated"] == str(value(in_time, INDEX, THU))


def test_an_override_comes_before_an_official_rate():
    order = command(f"{WED} 04:00", "override", TERM, WED, value=Decimal(5))
    output = replay([*market(MON, TUE), rate(WED, "3.6", TERM), order], ONLY)
    assert value(output, ALL_IN, WED) == Decimal("5.26161")


@pytest.mark.parametrize("archived", [False, True])
@pytest.mark.parametrize(("day", "status"), [("2024-06-03", 1), ("2024-08-01", 0)])
def test_chosen_dates_report_the_missing_sofr_of_their_own_periods(tmp_path, day, status, archived):
    holed = [record for record in flat_sofr("2024-11-12", days=170) if record["date"] != "2024-07-16"]
    more = ["--archive", tmp_path / "trail.gz"] if archived else []
    file = write_lines(tmp_path / "sofr.jsonl", holed)
    done = ratefix("run", file, "--only=USDCFIFCARA[13]M=", "--from", day, "--to", day, *more)
    assert (done.returncode, "2024-07-16" in done.stderr) == (status, bool(status))
    assert "too short" not in done.stderr
