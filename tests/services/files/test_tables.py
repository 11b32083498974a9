"""Tables as people save them give what the clean file gives."""

import csv
import gzip
import json
import re
from datetime import date, datetime, time
from decimal import Decimal

import pytest

from ratefix.errors import RatefixError
from ratefix.timestamps import parse_instant
from tests.support.files import delimited, read, records_of, saved, table, workbook
from tests.support.pipeline import ratefix, replay
from tests.support.records import flat_sofr, rate, repo, trade

SAMPLES = {
    "sofr": [rate("2024-09-12", 5.33), rate("2024-09-13", 5.33), rate("2024-09-16", 5.38)],
    "settlements": [
        {"type": "settlement", "date": "2024-09-17", "symbol": symbol, "price": price}
        for symbol, price in (("SR1V4", 95.05), ("SR3Z4", 95.915), ("SR3H5", 96.6125))
    ],
    "ticks": [
        trade("2024-09-17 09:00", "SR3Z4", 95.915, 1200, "a"),
        trade("2024-09-17 13:05", "SR1V4", 95.05),
    ],
    "repo": [
        repo("2024-09-17 09:00", "2024-09-17", "2024-09-18", 3.415, 1_250_000),
        repo("2024-09-17 13:30", "2024-09-18", "2024-09-19", -0.125, 25_000, collateral="special"),
    ],
}
DAY, FIGURE = r"(\d{4})-(\d\d)-(\d\d)", r"-?\d+\.\d+"


def rows_of(name):
    if name == "sofr":
        return [["date", "SOFR"], *([each["date"], str(each["value"])] for each in SAMPLES[name])]
    return table(SAMPLES[name])


def changed(rows, pattern, spell):
    return [[spell(cell) if re.fullmatch(pattern, cell) else cell for cell in row] for row in rows]


def dated(spelling):
    return lambda rows: delimited(
        changed(rows, DAY, lambda cell: date.fromisoformat(cell).strftime(spelling))
    )


def commas(rows):
    return changed(rows, FIGURE, lambda cell: cell.replace(".", ","))


def noted(encoding, note):
    return lambda rows: delimited([[*rows[0], "note"], *([*row, note] for row in rows[1:])]).encode(encoding)


def typed(rows):
    kinds = ((DAY, date.fromisoformat), (FIGURE, float), (r"\d+", int), ("True|False", "True".__eq__))
    return [
        [next((kind(cell) for pattern, kind in kinds if re.fullmatch(pattern, cell)), cell) for cell in row]
        for row in rows
    ]


WAYS = {
    "clean": delimited,
    **{
        encoding: lambda rows, encoding=encoding: delimited(rows, end="\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "cp1252": noted("cp1252", "révisé €"),
    "cp1251": noted("cp1251", "ставка"),
    "cp932": noted("cp932", "日本"),
    "old mac": lambda rows: delimited(rows, end="\r"),
    "semicolons": lambda rows: "sep=;\n" + delimited(commas(rows), ";"),
    "quoted commas": lambda rows: delimited(commas(rows), quoting=csv.QUOTE_ALL),
    "points for thousands": lambda rows: delimited(
        changed(commas(rows), r"\d{4,}", lambda cell: f"{int(cell):_}".replace("_", ".")), ";"
    ),
    "commas for thousands": lambda rows: delimited(changed(rows, r"\d{4,}", lambda cell: f"{int(cell):,}")),
    "tabs": lambda rows: delimited(rows, "\t").encode("utf-16"),
    "title rows": lambda rows: delimited([["Rates; from the desk"], [], ["As of", "2024-09-18"], *rows]),
    "empty rows": lambda rows: delimited([each for row in rows for each in (row, [], [""] * len(row))]),
    "padded": lambda rows: delimited(changed(rows, ".*", " {}\xa0".format)),
    "headings": lambda rows: delimited([[each.replace("_", " ").title() for each in rows[0]], *rows[1:]]),
    "lower case": lambda rows: delimited(rows).lower(),
    "columns reversed": lambda rows: delimited(row[::-1] for row in rows),
    "newest first": lambda rows: delimited([rows[0], *rows[:0:-1]]),
    "percent signs": lambda rows: delimited(changed(rows, r"-?\d\.\d+", "{}%".format)),
    **{
        spelling: dated(spelling)
        for spelling in ("%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%F 00:00:00")
    },
    "gzip": lambda rows: gzip.compress(delimited(rows).encode("utf-16")),
    "workbook": lambda rows: workbook([["Read me"]], [["Title"], [], *typed(rows)]),
    "workbook of text": workbook,
}


def canonical(records):
    def value(name, given):
        if name == "ts":
            return parse_instant(given)
        return float(given) if name in ("value", "price", "rate", "size", "nominal") else given

    return sorted(sorted((name, value(name, given)) for name, given in each.items()) for each in records)


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("way", WAYS)
def test_saved_again(tmp_path, sample, way):
    found = records_of(saved(tmp_path / "no suffix", WAYS[way](rows_of(sample))))
    assert canonical(found) == canonical(SAMPLES[sample])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("array", [False, True])
def test_json_saved_again(tmp_path, encoding, array):
    records = SAMPLES["settlements"]
    text = json.dumps(records, indent=2) if array else "\r\n\r\n".join(map(json.dumps, records))
    assert records_of(saved(tmp_path / "f", gzip.compress(text.encode(encoding)))) == records


def values(path, **settings):
    return [
        (r.get("name") or r["symbol"], r["date"], float(r.get("value") or r["price"]))
        for r in records_of(path, **settings)
    ]


def test_bloomberg_history(tmp_path):
    text = (
        ",SOFRRATE Index,TSFR3M Index,SFRZ4 Comdty,EUR003M Index\nDates,PX_LAST,PX_LAST,PX_LAST,PX_LAST\n"
        "9/16/2024,5.38,#N/A N/A,95.93,3.4\n9/17/2024,#N/A,4.85,,3.5\n"
    )
    assert values(path := saved(tmp_path / "f", text)) == [
        ("SOFR", "2024-09-16", 5.38),
        ("SFRZ4 Comdty", "2024-09-16", 95.93),
        ("TERM-SOFR-3M", "2024-09-17", 4.85),
    ]
    assert "EUR003M Index" in read(path).notes[0]


def test_bloomberg_symbols_are_the_exchange_s_contracts():
    def fixings(spell):
        prices = (("SR1V4", 95.05), ("SR3Z4", 95.9), ("SR3H5", 96.6))
        trades = [trade("2024-09-17 09:00", spell(symbol), price) for symbol, price in prices]
        return replay([*flat_sofr("2024-09-17"), *trades], workings=True).tally

    assert fixings(lambda symbol: symbol.replace("SR1", "SER").replace("SR3", "SFR")) == fixings(str)
    assert fixings(lambda symbol: symbol.replace("SR", "ZZ")) != fixings(str)


@pytest.mark.parametrize("header", ["DATE,SOFR", "observation_date,SOFR"])
def test_fred_has_days_with_no_value(tmp_path, header):
    text = f"{header}\n2024-08-30,5.32\n2024-09-02,.\n2024-09-03,5.34\n2024-10-14,\n"
    assert values(saved(tmp_path / "f", text)) == [("SOFR", "2024-08-30", 5.32), ("SOFR", "2024-09-03", 5.34)]


def test_new_york_fed_table_has_other_rates_and_its_month_first(tmp_path):
    text = (
        "Effective Date,Rate Type,Rate (%),1st Percentile (%),30-Day Average SOFR,Revision Indicator (Y/N)\n"
        "09/04/2024,EFFR,5.33,5.3,,\n09/04/2024,SOFR,5.35,5.3,,Y\n09/03/2024,SOFRAI,,,5.35012,\n"
    )
    expected = [("SOFR", "2024-09-04", 5.35), ("SOFR-AVG-30D", "2024-09-03", 5.35012)]
    assert values(saved(tmp_path / "f", text)) == expected


def test_cell_shown_as_percent_is_percent(tmp_path):
    content = workbook([["date", "SOFR"], [date(2024, 9, 16), 0.0533]], formats={"B": "0.00%"})
    assert values(saved(tmp_path / "f", content)) == [("SOFR", "2024-09-16", 5.33)]


def test_workbook_times_keep_their_milliseconds_and_need_a_zone(tmp_path):
    rows = [
        ["date", "time", "symbol", "price", "size"],
        [date(2024, 9, 17), time(7, 29, 59, 999000), "SR3Z4", 96, 1],
    ]
    (found,) = records_of(saved(tmp_path / "f", workbook(rows)), timezone="America/Chicago")
    assert datetime.fromisoformat(found["ts"]) == datetime.fromisoformat("2024-09-17T12:29:59.999Z")


TICKS = "ts,symbol,price,size\n"


@pytest.mark.parametrize(
    ("text", "cause", "flags", "field", "expected"),
    [
        ("date,SOFR\n03/04/2024,5.31", "--date-order", {"date_order": "dmy"}, "date", "2024-04-03"),
        ("date,SOFR\n03/04/2024,5.31", "--date-order", {"date_order": "mdy"}, "date", "2024-03-04"),
        (
            TICKS + "2024-09-17 1:05:00 PM,SR3Z4,96,1",
            "no zone: give --timezone",
            {"timezone": "America/Chicago"},
            "ts",
            "2024-09-17T18:05:00Z",
        ),
        (TICKS + "1726578000,SR3Z4,96,1.200", "--decimal-mark", {"decimal_mark": "comma"}, "size", 1200),
    ],
)
def test_what_could_mean_two_things_stops_until_a_flag_settles_it(
    tmp_path, text, cause, flags, field, expected
):
    path = saved(tmp_path / "f.csv", text)
    with pytest.raises(RatefixError, match=f"f.csv:2: .*{cause}"):
        read(path)
    assert [each[field] for each in records_of(path, **flags)] == [expected]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-09-17,5,38", "more cells than the header"),
        ("2024-02-30,5.38", "is not a date"),
        ("2024-09-17,5.3.8", "is not a number"),
        ("2024-09-17,#REF!", "is not a number"),
        (",5.38", "no date"),
    ],
)
def test_bad_row_costs_no_other(tmp_path, row, cause):
    found = read(saved(tmp_path / "f", f"date,SOFR\n2024-09-16,5.38\n{row}\n2024-09-18,5.33\n"))
    assert len(found.raw) == 2
    assert re.fullmatch(f"3: .*{cause}.*", "".join(found.rejected))


def test_garbled_symbol_is_rejected_and_not_taken_for_another_product(tmp_path):
    found = read(saved(tmp_path / "f", "date,symbol,price\n2024-09-17,<b>SR3Z4</b>,96"))
    assert (found.raw, "is not a symbol" in found.rejected[0]) == ([], True)


def test_hour_that_the_clocks_repeat_is_rejected(tmp_path):
    found = read(saved(tmp_path / "f", TICKS + "2024-11-03 01:30,SR3Z4,96,1"), timezone="America/Chicago")
    assert (found.raw, "change of the clocks" in found.rejected[0]) == ([], True)


def test_trades_with_no_ids_count_once_each_however_often_the_file_is_read(tmp_path):
    path = saved(tmp_path / "f", TICKS + "2024-09-17T14:00:00Z,SR3Z4,96,1\n" * 2)
    assert len({each["id"] for each in records_of(path, path)}) == 2


def test_sofr_as_a_fraction_does_not_pass(tmp_path):
    rows = [["date", "SOFR"], *([each["date"], "0.0533"] for each in flat_sofr("2024-09-17", days=40))]
    path = saved(tmp_path / "f.csv", delimited(rows))
    refused = ratefix("run", path)
    assert (refused.returncode, "SOFR-AVG" in refused.stdout) == (1, False)
    assert "f.csv:2: rejected" in refused.stderr
    assert "--rate-unit fraction" in refused.stderr
    assert {Decimal(each["value"]) for each in records_of(path, rate_unit="fraction")} == {Decimal("5.33")}


@pytest.mark.parametrize(("year", "suspect"), [(2021, False), (2024, True)])
def test_sofr_of_five_basis_points_is_suspect_in_a_year_that_did_not_have_it(year, suspect):
    output = replay(flat_sofr(f"{year}-09-17", "0.05", days=40))
    assert (output.rejects(), bool(output.notices("suspect_units"))) == ([], suspect)
