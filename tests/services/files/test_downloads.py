"""Real downloads, from the folder that RATEFIX_REFERENCE names."""

import json
from decimal import Decimal

import pytest

from tests.support.files import read, records_of
from tests.support.pipeline import replay

AVERAGES = ("SOFR-AVG-30D", "SOFR-AVG-90D", "SOFR-AVG-180D", "SOFR-INDEX")


@pytest.fixture(scope="module")
def averages(published):
    rows = published("sofr-averages-index.csv")
    return {(name, row["date"]): Decimal(row[name]) for row in rows for name in AVERAGES}


@pytest.mark.parametrize(
    "name",
    [
        "fred-sofr.csv",
        "fred-sofr-old-header.csv",
        "nyfed-all-rates.csv",
        "nyfed-api-2023.json",
        "nyfed-sofr.xlsx",
    ],
)
def test_sofr_gives_the_published_averages(reference, averages, name):
    output = replay(
        [each for each in records_of(reference / "downloads" / name) if each["name"] == "SOFR"], set(AVERAGES)
    )
    ours = {(f["benchmark"], f["date"]): Decimal(f["value"]) for f in output.fixings()}
    both = ours.keys() & averages.keys()
    assert len(both) > 20
    assert {key: ours[key] for key in both} == {key: averages[key] for key in both}
    assert output.rejects() == []


def test_workbook_of_averages_is_read_as_published(reference, averages):
    records = records_of(reference / "downloads/nyfed-averages-index.xlsx")
    assert {each["name"] for each in records} == set(AVERAGES)
    assert all(Decimal(each["value"]) == averages[each["name"], each["date"]] for each in records)


@pytest.mark.parametrize(
    ("schema", "kinds"),
    [
        ("trades", {"trade"}),
        ("tbbo", {"trade", "quote"}),
        ("mbp-1", {"quote"}),
        ("bbo-1s", {"quote"}),
        ("definition", set()),
        ("statistics", set()),
    ],
)
def test_dbn_sample_decodes(reference, schema, kinds):
    found = read(reference / f"downloads/databento-{schema}.dbn.zst")
    assert (found.rejected, {json.loads(raw)["type"] for raw in found.raw}) == ([], kinds)
