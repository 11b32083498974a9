"""The SOFR averages and the SOFR Index, against the published ones and exact fractions."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

import pytest

from ratefix.calendars import SOFR
from ratefix.catalog import matching
from tests.support.derived import random_sofr, records_of, to_places, values_of
from tests.support.pipeline import replay
from tests.support.records import flat_sofr, rate

D = date.fromisoformat


def test_every_published_average_and_index_is_reproduced(real_sofr, published):
    ours = values_of(replay(records_of(real_sofr), matching(["SOFR-*"])))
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
    output = replay([*records_of(real_sofr, "2023-11", "2024-02-29"), *supplied], matching(["SOFR-*"]))
    for row, fixing in zip(rows, output.fixings("SOFR-INDEX"), strict=True):
        assert abs(Decimal(fixing["value"]) - Decimal(row["SOFR-INDEX"])) <= Decimal("1e-8")
    noticed = [(each["benchmarks"], each["date"]) for each in output.notices("differs_from_supplied")]
    assert noticed == [(["SOFR-AVG-30D"], "2024-03-01")]


@pytest.mark.parametrize("length", [30, 90, 180])
def test_an_average_compounds_its_calendar_days_even_from_a_weekend(length):
    sofr = random_sofr("2023-02-01", "2023-10-12")
    found = values_of(replay(records_of(sofr), {f"SOFR-AVG-{length}D"}))
    for day in (day for day in sofr if str(day) >= "2023-09-25"):
        span = [day - timedelta(back) for back in range(length, 0, -1)]
        applying = [max(known for known in sofr if known <= on) for on in span]
        growth = Fraction(1)
        for fixing_day in set(applying):
            growth *= 1 + Fraction(sofr[fixing_day]) * applying.count(fixing_day) / 36_000
        assert found[f"SOFR-AVG-{length}D", str(day)] == to_places((growth - 1) * 36_000 / length)


def test_sofr_days_not_sifma_days_get_averages():
    days = [fixing["date"] for fixing in replay(flat_sofr("2023-04-11")).fixings("SOFR-AVG-30D")]
    assert (
        days[-3:]
        == ["2023-04-06", "2023-04-10", "2023-04-11"]
        == [str(SOFR.before(D(days[-1]), n)) for n in (2, 1, 0)]
    )


def index_levels(sofr, level):
    """By day, from `level` on the first."""
    levels = {str(min(sofr)): to_places(level, 8)}
    for day, following in pairwise(sofr):
        level *= 1 + Fraction(sofr[day]) * (following - day).days / 36_000
        levels[str(following)] = to_places(level, 8)
    return levels


def levels_in(output):
    return {fixing["date"]: fixing["value"] for fixing in output.fixings("SOFR-INDEX")}


def test_the_sofr_index_compounds_from_one_on_its_first_day():
    sofr = random_sofr("2018-04-02", "2018-06-01")
    output = replay(records_of(sofr)[:-1], {"SOFR-INDEX"})
    assert levels_in(output) == index_levels(sofr, Fraction(1))


def test_the_sofr_index_chains_from_a_supplied_level_and_stops_at_a_missing_sofr():
    sofr = random_sofr("2024-08-26", "2024-09-20")
    records = [each for each in records_of(sofr) if each["date"] != "2024-09-12"]
    output = replay([*records, rate("2024-08-29", "1.15123456", "SOFR-INDEX")], {"SOFR-INDEX"})
    chained = {day: value for day, value in sofr.items() if "2024-08-29" <= str(day) <= "2024-09-12"}
    assert levels_in(output) == index_levels(chained, Fraction("1.15123456"))
    assert output.fixing("SOFR-INDEX", "2024-09-12")["detail"]["base_date"] == "2024-08-29"
    missing = [each for each in output.notices("input_missing") if "SOFR-INDEX" in each["benchmarks"]]
    assert {each["detail"]["day"] for each in missing} == {"2024-09-12"}


@pytest.mark.parametrize(
    ("first", "off_by", "noticed"),
    [("2018-04-02", 0, False), ("2018-04-02", 1, True), ("2024-09-03", 1, False), ("2024-09-03", -2, True)],
)
def test_only_a_chain_from_a_rounded_level_may_differ_from_the_official_one_in_the_last_place(
    first, off_by, noticed
):
    sofr = random_sofr(first, str(D(first) + timedelta(7)))
    day, level = max(index_levels(sofr, Fraction(1)).items())
    official = Decimal(level) + off_by * Decimal("1e-8")
    supplied = [rate(first, 1, "SOFR-INDEX"), rate(day, str(official), "SOFR-INDEX")]
    output = replay([*records_of(sofr), *supplied], {"SOFR-INDEX"})
    assert levels_in(output)[day] == level
    assert [each["date"] for each in output.notices("differs_from_supplied")] == [day] * noticed
