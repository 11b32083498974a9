"""The return indices on Term SOFR."""

from datetime import date, timedelta
from fractions import Fraction
from itertools import pairwise
from random import Random

from ratefix.calendars import SIFMA
from tests.support.derived import to_places, values_of
from tests.support.pipeline import replay
from tests.support.records import rate

D = date.fromisoformat


def term_rates(first, last, value_of=lambda day: "5.00000", name="TERM-SOFR-1M"):
    return [rate(day, value_of(day), name) for day in SIFMA.days(D(first), D(last) + timedelta(1))]


def test_return_indices_chain_unrounded_from_100_over_sifma_days():
    random = Random(1)
    rates = term_rates("2021-09-21", "2023-04-12", lambda _: f"{random.uniform(0, 6):.5f}", "TERM-SOFR-12M")
    found = values_of(replay(rates, {"TSFI12"}))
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
