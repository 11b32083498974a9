"""`ratefix accrue`. SOFR is made up."""

import csv
import io
import json
from datetime import date, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from random import Random

import openpyxl
import pyarrow.parquet
import pytest
from click.testing import CliRunner

from ratefix.calendars import SOFR
from ratefix_services.cli import cli
from tests.support.files import delimited, parquet, saved, workbook
from tests.support.oracles import day_by_day

D = date.fromisoformat
_random = Random(3)
RATES = {
    day: Decimal(_random.randrange(430, 520)) / 100 for day in SOFR.days(D("2023-10-02"), D("2024-12-31"))
}


@pytest.fixture
def accrue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "sofr.csv", delimited([["date", "SOFR"], *RATES.items()]))

    def run(book, *flags):
        saved(tmp_path / "book", book)
        done = CliRunner().invoke(cli, ["accrue", "book", "sofr.csv", *flags], catch_exceptions=False)
        done.rows = list(csv.DictReader(io.StringIO(done.stdout, newline="")))
        return done

    return run


def expected(start, end, principal, margin=0, **terms):
    exact = day_by_day(RATES, start, end, **terms)
    rate = (Decimal(exact.numerator) / exact.denominator).quantize(Decimal("1e-5"), ROUND_HALF_UP) + Decimal(
        margin
    )
    days = (min(end, terms.get("as_of") or end) - start).days
    return str(rate), str(
        (Decimal(principal) * rate * days / 36_000).quantize(Decimal("0.01"), ROUND_HALF_UP)
    )


MARCH = expected(D("2024-03-01"), D("2024-04-01"), 1_250_000, "1.5")


def results(done):
    return [(row["rate"], row["interest"]) for row in done.rows]


def test_every_row_has_the_rate_and_interest_of_exact_fractions(accrue):
    random, loans = Random(1), []
    for _ in range(400):
        start = D("2024-01-01") + timedelta(random.randrange(170))
        end = start + timedelta(random.choice([16, 30, 32, 91, 182]))
        loans.append(
            {
                "start": start,
                "end": end,
                "principal": f"{random.randrange(-(10**6), 10**11) / 100:.2f}",
                "margin": random.choice(["0", "1.75", "-0.2", "0.261615"]),
                "lookback": random.choice([0, 2, 5]),
                "observation_shift": random.random() < 0.3,
                "lockout": random.choice([0, 0, 4]),
                "compounded": random.random() < 0.7,
                "floor": random.choice([None, "4.75"]),
                "as_of": random.choice([None, end - timedelta(random.randrange(-2, 9))]),
            }
        )
    done = accrue(delimited([list(loans[0]), *(each.values() for each in loans)]))
    assert (done.exit_code, results(done)) == (0, [expected(**each) for each in loans])


@pytest.mark.parametrize(
    ("book", "flags"),
    [
        ("start,end\n2024-03-01,2024-04-01\n", ["--principal=1,250,000", "--margin=150bp"]),
        ("start,end,principal,margin\n2024-03-01,2024-04-01,1250000,\n", ["--margin=1.5"]),
        (
            'Q1\n\nStart,End Date,Notional,Spread (bps)\n1-Mar-24,1-Apr-24,"$1,250,000.00",150\n',
            [],
        ),
        (
            "von;bis;principal;margin\n01.03.2024;01.04.2024;1.250.000;1,5 %\n".encode("utf-16"),
            ["--column=start=von", "--column=end=bis", "--date-order=dmy"],
        ),
        (
            "start,end,principal,margin,spread\n2024-03-01,2024-04-01,1250000,1.5,9\n",
            ["--column=margin=margin"],
        ),
        ('[{"start": "2024-03-01", "end": "2024-04-01", "principal": 1.25e6, "margin": 1.5}]', []),
        (
            '{"start": "2024-03-01", "end": "2024-04-01", "principal": 1250000, "margin": 1.5}\n',
            [],
        ),
        (
            workbook(
                [["notes"]],
                [["start", "end", "principal", "margin"], [D("2024-03-01"), 45383, 1250000, 0.015]],
                formats={"D": "0.00%"},
            ),
            [],
        ),
        (
            parquet(
                start=[D("2024-03-01")],
                end=[datetime.fromisoformat("2024-04-01")],
                principal=[Decimal(1250000)],
                margin=[1.5],
                tags=[["a"]],
            ),
            [],
        ),
        ("start,end,Principal ($000),margin\n2024-03-01,2024-04-01,1250,1.5\n", []),
        ("start,end,Notional ($mm),margin\n2024-03-01,2024-04-01,1.25,1.5\n", []),
        ('[{"start": 1709251200000, "end": 1711929600000, "principal": 1.25e6, "margin": 1.5}]', []),
        (
            workbook(
                [["start", "end", "principal", "margin"], ["2024-03-01", 45383, 1250000, 150]],
                formats={"D": '0 "bps"'},
            ),
            [],
        ),
        (
            "start,end,principal,margin,Day Count,CCY,Cap,CSA\n"
            "2024-03-01,2024-04-01,1250000,1.5,ACT/360,USD,,0.00\n",
            [],
        ),
        ("start,end,principal,margin,Cap\n2024-03-01,2024-04-01,1250000,1.5,9\n", ["--ignore-column=cap"]),
    ],
    ids=range(15),
)
def test_one_loan_however_it_is_written(accrue, book, flags):
    done = accrue(book, *flags)
    assert (done.exit_code, results(done)) == (0, [MARCH])


def test_a_bad_row_is_named_by_line_and_the_others_are_done(accrue):
    good = "2024-03-01,2024-04-01,1250000,1.5,0"
    bad = {
        "2024-03-01,2024-04-31,1,1.5,0": "bad `end`",
        "2024-04-01,2024-03-01,1,1.5,0": "no day to accrue",
        "2024-03-01,2024-04-01,1,150,0": "too large for percent",
        "2024-03-01,2024-04-01,1,#N/A,0": "bad `margin`",
        "2024-03-01,2024-03-05,1,1.5,2": "a lockout of 2 days",
        "2024-12-02,2025-01-15,1,1.5,0": "SOFR for 2024-12-31 is missing",
        "2024-03-01,2024-04-01,1,250,1.5,0": "more cells than the header",
        "Total,,5,,": "bad `start`",
        "2024-03-01,2024-04-01,-5-,1.5,0": "bad `principal`",
        "2024-03-01,2024-04-01,12": "fewer cells than the header",
        '2024-03-01,2024-04-01,"2,50",1.5,0': "bad `principal`",
    }
    done = accrue("\n".join(["start,end,principal,margin,lockout", good, "", *bad, good]))
    assert (done.exit_code, results(done)) == (1, [MARCH, *[("", "")] * len(bad), MARCH])
    for line, (message, cause) in enumerate(zip(done.stderr.splitlines(), bad.values(), strict=False), 4):
        assert message.startswith(f"book:{line}: rejected") and cause in message


@pytest.mark.parametrize(
    ("book", "cause"),
    [
        ("from_day,to_day\n2024-03-01,2024-04-01\n", "--column start=HEADING"),
        ("start,end\n03/01/2024,04/01/2024\n", "book:2: in '03/01/2024'"),
        ('start,end,principal\n2024-03-01,2024-04-01,"250,000"\n', "--decimal-mark"),
        ("start,end,margin,spread\n2024-03-01,2024-04-01,1,1\n", "--column margin=HEADING"),
        ("start,end,Applicable Margin\n2024-03-01,2024-04-01,1\n", "may be the margin"),
        ("start,end,margn\n2024-03-01,2024-04-01,1\n", "may be the margin"),
        ("start,end,Sprd\n2024-03-01,2024-04-01,1\n", "may be the margin"),
        ("start,end,lookbak\n2024-03-01,2024-04-01,1\n", "may be the lookback"),
        ("start,end,Min Rate\n2024-03-01,2024-04-01,1\n", "may be the floor"),
        ("start,end,Rate Type\n2024-03-01,2024-04-01,Daily Simple SOFR\n", "may be the compounded"),
        ("start,end,Principal ($m)\n2024-03-01,2024-04-01,1\n", "thousands or millions"),
        ('start,end,principal,margin\n2024-03-01,2024-04-01,"250,000","1,75"\n', "--decimal-mark"),
        ("start,end\n", "no periods"),
        ("", "it is empty"),
    ],
)
def test_a_book_that_could_mean_two_things_is_refused(accrue, book, cause):
    done = accrue(book)
    assert (done.exit_code, done.stdout, cause in done.stderr) == (1, "", True)


@pytest.mark.parametrize(
    ("more", "cells", "cause"),
    [
        ("margin,Day Count", "1,ACT/365", "counts days as Actual/360"),
        ("margin,Currency", "1,GBP", "is for US dollars"),
        ("margin,Currency", "1,€", "is for US dollars"),
        ("margin,Cap", "1,4", "applies no cap"),
        ("margin,CSA (bps)", "1,26.161", "adds no spread but the margin"),
        ("Margin (bps),Floor", "150,10", "may be in basis points"),
        ("floor", "50", "may be in basis points"),
    ],
)
def test_a_term_that_cannot_be_applied_rejects_its_row(accrue, more, cells, cause):
    done = accrue(f"start,end,{more}\n2024-03-01,2024-04-01,{cells}\n")
    assert (done.exit_code, results(done), cause in done.stderr) == (1, [("", "")], True)


def test_a_comma_is_no_decimal_mark_once_a_point_is_named(accrue):
    done = accrue('start,end,margin\n2024-03-01,2024-04-01,"1,500"\n', "--decimal-mark=point")
    assert (done.exit_code, "has a comma" in done.stderr) == (1, True)


def test_a_formula_with_no_stored_value_is_not_taken_for_an_empty_cell(accrue):
    rows = [
        ["id", "start", "end", "margin"],
        *([123, D("2024-03-01"), 45383, each] for each in ("=1+0.5", 1.5)),
    ]
    done = accrue(workbook(rows, formats={"A": "00000"}), "--principal=1250000")
    assert (done.exit_code, results(done), "'=1+0.5' is not a number" in done.stderr) == (
        1,
        [("", ""), MARCH],
        True,
    )
    assert [done.rows[1][name] for name in ("id", "start")] == ["00123", "2024-03-01"]


def test_what_is_left_out_or_taken_as_nothing_is_said(accrue):
    done = accrue("loan,start,end,margin\na,2024-03-01,2024-04-01,1.5\nb,2024-03-01,2024-04-01,n/a\n")
    assert ("only copied: 'loan'" in done.stderr, "counts as 0, on line 3" in done.stderr) == (True, True)
    assert "there is no margin" in accrue("start,end\n2024-03-01,2024-04-01\n").stderr


@pytest.mark.parametrize(("typed", "principal"), [("$250,000", 250_000), ("$-", 0)])
def test_a_dollar_sign_settles_an_amount(accrue, typed, principal):
    done = accrue(f'start,end,principal\n2024-03-01,2024-04-01,"{typed}"\n')
    assert results(done) == [expected(D("2024-03-01"), D("2024-04-01"), principal)]


@pytest.mark.parametrize("typed", ["-98,000.25", "(98,000.25)", "98,000.25-", "$98000.25-"])
def test_a_negative_principal_however_its_sign_is_written(accrue, typed):
    done = accrue(f'start,end,principal\n2024-03-01,2024-04-01,"{typed}"\n')
    assert results(done) == [expected(D("2024-03-01"), D("2024-04-01"), "-98000.25")]


def test_text_stays_text_in_every_format(accrue):
    texts = ["00123", "=1+1", "@x", "-2", "1e5", 'm², "in"\ntwo lines', "2024-01-01"]
    book = delimited(
        [["=id", "start", "end", "rate"], *([text, "2024-03-01", "2024-04-01", "9"] for text in texts)]
    )
    flags = "--principal=1250000", "--margin=1.5"
    assert [row["'=id"] for row in accrue(book, *flags).rows] == ["00123", "'=1+1", "'@x", *texts[3:]]
    rows = [json.loads(line) for line in accrue(book, *flags, "--json").stdout.splitlines()]
    assert [(row["=id"], row["book_rate"], row["rate"], row["interest"]) for row in rows] == [
        (text, "9", *MARCH) for text in texts
    ]
    accrue(book, *flags, "--out=out.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(text, "s") for text in ["=id", *texts]]
    assert (sheet["B2"].value.date(), sheet["F2"].value) == (D("2024-03-01"), float(MARCH[1]))
    accrue(book, *flags, "--out=out.parquet")
    table = pyarrow.parquet.read_table("out.parquet").to_pydict()
    assert (table["=id"], table["interest"][0]) == (texts, Decimal(MARCH[1]))


def test_typed_cells_keep_their_types(accrue):
    columns = {
        "start": [D("2024-03-01")],
        "end": [D("2024-04-01")],
        "n": [7],
        "code": ["007"],
        "tags": [["a"]],
    }
    accrue(parquet(**columns), "--out=out.parquet")
    assert pyarrow.parquet.read_table("out.parquet").to_pydict().items() >= columns.items()
    accrue(
        workbook([["start", "end", "n", "code"], ["2024-03-01", "2024-04-01", 1.234, "007"]]),
        "--out=out.xlsx",
    )
    assert [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[2]][2:4] == [1.234, "007"]


def test_a_period_that_has_not_begun_has_accrued_nothing(accrue):
    done = accrue("start,end\n2025-03-03,2025-04-01\n", "--as-of=2024-06-03", "--principal=5")
    assert (done.exit_code, results(done)) == (0, [("", "0.00")])


@pytest.mark.parametrize("shift", [False, True])
def test_each_line_of_the_daily_table_is_the_interest_up_to_its_day(accrue, shift):
    book = f"start,end,observation_shift\n2024-01-02,2024-02-02,no\n2024-03-23,2024-04-13,{shift}\n"
    flags = "--principal=1000000", "--margin=1", "--lookback=2", "--lockout=3", "--floor=4.75", "--daily"
    assert accrue(book, *flags).exit_code == 2
    done, start, end = accrue(book, *flags, "--line=3"), D("2024-03-23"), D("2024-04-13")
    terms = {"lookback": 2, "lockout": 3, "floor": "4.75", "observation_shift": shift}
    assert results(done) == [expected(start, end, 10**6, 1, as_of=D(row["to"]), **terms) for row in done.rows]
    assert (done.rows[0]["from"], done.rows[-1]["to"], len(done.rows)) == (str(start), str(end), 15 - shift)
    assert len({row["sofr_date"] for row in done.rows[-4:]}) == 1


PERIOD = {"start": "2024-03-01", "end": "2024-04-01"}
ROW = list(PERIOD.values())


@pytest.mark.parametrize(
    ("book", "cause"),
    [
        (delimited([PERIOD, ROW, [*ROW, "x" * 70_000]]), "book:3: the line is over 64 KiB"),
        (delimited([PERIOD, ROW, ROW + ["x"] * 998]), "book:3: a book may have 999 columns"),
        (delimited([["title"], [*PERIOD, *range(998)], ROW]), "book:2: a book may have 999 columns"),
        (workbook([list(PERIOD), ROW, ROW + ["x"] * 998]), "book[Sheet]:3: a book may have 999 columns"),
        (json.dumps([PERIOD, dict.fromkeys(range(998))]), "book:2: a book may have 999 columns"),
        (delimited([PERIOD, *[ROW] * 9]), "book:7: a book may have 10 cells"),
        (f"{json.dumps(PERIOD)}\n" * 9, "book:6: a book may have 10 cells"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "book: it is an old XLS workbook"),
    ],
    ids=range(8),
)
def test_a_book_past_a_limit_is_refused_at_its_line(accrue, monkeypatch, book, cause):
    monkeypatch.setattr("ratefix_services.loans.book.MOST_CELLS", 10)
    done = accrue(book)
    assert (done.exit_code, done.stdout) == (1, "")
    assert cause in done.stderr


@pytest.mark.parametrize(
    "book",
    [
        json.dumps(PERIOD | {"type": "term loan"}),
        json.dumps([PERIOD | {"type": "rate"}], indent=1),
        json.dumps([PERIOD]).encode("utf-16"),
        delimited([[*PERIOD, "note"], [*ROW, 'sent as\n{"id": 1}']]),
        delimited([["[id]", *PERIOD], ["a", *ROW]]),
        delimited([["date", "SOFR", *PERIOD], ["2024-03-01", "5.3", *ROW]]),
    ],
    ids=range(6),
)
def test_a_book_that_looks_like_other_input_is_still_a_book(accrue, book):
    done = accrue(book, "--principal=1250000", "--margin=1.5")
    assert (done.exit_code, results(done)) == (0, [MARCH])
