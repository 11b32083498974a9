"""`run --out`, `export` and `compare`."""

import csv
import json
import re
from datetime import datetime

import openpyxl
import pytest

from ratefix_services.files.export import exporter
from tests.support.files import saved
from tests.support.pipeline import ratefix, replay
from tests.support.records import flat_sofr, rate, settlements, write_lines

SOFR = flat_sofr("2024-09-17", days=45)


@pytest.fixture(scope="module")
def fixing():
    return replay(SOFR).fixings()[0]


def written(path, fixings):
    with exporter(path, path.suffix[1:]) as write:
        for each in fixings:
            write(json.dumps(each).encode())
    return path


@pytest.mark.parametrize("reason", ["=1+1", "+1", "-1+2", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_no_text_is_a_formula(tmp_path, fixing, reason):
    fixings = [fixing | {"reason": reason, "value": "-0.560"}]
    with written(tmp_path / "f.csv", fixings).open(newline="") as stream:
        (row,) = csv.DictReader(stream)
    assert (row["reason"][0], row["value"]) == ("'", "-0.560")
    sheet = openpyxl.load_workbook(written(tmp_path / "f.xlsx", fixings)).active
    assert (sheet["G2"].data_type, sheet["G2"].value[0]) == ("s", "'")
    assert (sheet["C2"].value, sheet["C2"].number_format) == (-0.56, "0.000")
    assert sheet["B2"].value == datetime.fromisoformat(fixing["date"])


@pytest.mark.parametrize(
    ("detail", "cells"),
    [
        ({}, ["", ""]),
        ({"uncertainty_bp": 0.4, "rests_on": ["approved", "fallback"]}, ["0.4", "approved, fallback"]),
        # Before version 3 of the conventions, a fixing had no `rests_on`.
        ({"rests_on_fallback": "TERM-SOFR-1M for 2024-09-17"}, ["", "fallback"]),
        ({"decision": {"kind": "approve", "reason": "news"}}, ["", "approved"]),
        ({"rests_on": ["=1+1"]}, ["", "'=1+1"]),
    ],
)
def test_the_range_and_the_grounds_come_after_the_released_columns(tmp_path, fixing, detail, cells):
    with written(tmp_path / "f.csv", [fixing | {"detail": detail}]).open(newline="") as stream:
        headings, row = csv.reader(stream)
    released = "benchmark date value revision status published_at reason settings warning"
    assert headings == [*released.split(), "index_volume", "initial_volume", "uncertainty_bp", "rests_on"]
    assert row[-2:] == cells


def test_compare_gives_the_share_of_gaps_inside_our_range(tmp_path):
    ours = [
        rate("2024-09-16", "4.85", "TERM-SOFR-3M", uncertainty_bp=0.5, rests_on="excluded"),
        rate("2024-09-17", "4.85", "TERM-SOFR-3M", uncertainty_bp=0.5),
        rate("2024-09-18", "4.85", "TERM-SOFR-3M", uncertainty_bp=2),
        rate("2024-09-19", "4.85", "TERM-SOFR-3M", uncertainty_bp="wide"),
    ]
    theirs = "date,TERM-SOFR-3M\n2024-09-16,4.845\n2024-09-17,4.8551\n2024-09-18,4.86\n2024-09-19,4.85"
    files = (write_lines(tmp_path / "ours", ours), saved(tmp_path / "theirs", theirs))
    done = ratefix("compare", *files, "--json", "--plot", tmp_path / "gaps.svg")
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(row.get("uncertainty_bp"), row.get("in_range"), row.get("rests_on")) for row in rows] == [
        ("0.50", True, "excluded"),
        ("0.50", False, None),
        ("2.00", True, None),
        (None, None, None),
    ]
    assert (done.returncode, "inside our range: 2 of 3 (66%)" in done.stderr) == (0, True)
    assert ratefix("compare", *files).stdout.rstrip().endswith("2 of 3 (66%)")
    assert "with our ranges shaded" in (tmp_path / "gaps.svg").read_text("utf-8")


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "jsonl"])
def test_an_export_is_read_back_as_values_with_their_ranges_and_as_no_prices(tmp_path, fixing, form):
    detail = {"prices": {"SR3Z4": "95.5"}, "uncertainty_bp": 0.75, "rests_on": ["approved", "excluded"]}
    term = fixing | {"benchmark": "TERM-SOFR-3M", "date": "2024-09-17", "value": "4.85000", "detail": detail}
    ours = written(tmp_path / f"ours.{form}", [fixing, term])
    done = ratefix(
        "compare", ours, saved(tmp_path / "theirs", "date,TERM-SOFR-3M\n2024-09-17,4.845"), "--json"
    )
    row = json.loads(done.stdout)
    assert (done.returncode, row["uncertainty_bp"], row["rests_on"]) == (0, "0.75", "approved, excluded")
    assert "inside our range: 1 of 1" in done.stderr
    done = ratefix("run", ours, "--only", "USDCFIFCTSA3M=", "--json")
    # The spread of the 3-month fallback is 0.26161.
    assert [json.loads(line)["value"] for line in done.stdout.splitlines()] == ["5.11161"]


def test_failed_export_leaves_the_old_file(tmp_path, fixing):
    path = saved(tmp_path / "f.csv", "old")
    with pytest.raises(TypeError):
        written(path, [fixing, object()])
    assert ([*tmp_path.iterdir()], path.read_text()) == ([path], "old")


@pytest.mark.parametrize("form", ["csv", "xlsx", "jsonl"])
def test_run_and_export_write_the_fixings(tmp_path, form):
    source, archive = write_lines(tmp_path / "sofr", SOFR), tmp_path / "trail.jsonl.gz"
    expected = write_lines(tmp_path / "expected", replay(SOFR).fixings())
    count = len(expected.read_text().splitlines())
    for arguments in (("run", source, "--archive", archive, "--out"), ("export", "--archive", archive)):
        out = tmp_path / f"{arguments[0]}.{form}"
        assert ratefix(*arguments, out).returncode == 0
        done = ratefix("compare", out, expected, "--tolerance", 0)
        assert done.returncode == 0
        assert f"compared: {count:,}; past 0.0 bp: 0; published days that ours lacks: 0" in done.stderr


def test_compare_gives_basis_points_a_plot_and_a_verdict(tmp_path):
    ours = "benchmark,date,value\nTERM-SOFR-3M,2024-09-17,9\nTERM-SOFR-3M,2024-09-17,4.85\n"
    ours = saved(tmp_path / "ours", ours + "TERM-SOFR-3M,2024-09-18,4.80\nSOFR-INDEX,2024-09-18,1.250125")
    theirs = "Date,TSFR3M Index,SOFR Index\n9/17/2024,4.845,\n9/18/2024,4.815,1.25\n9/19/2024,4.7,"
    theirs = saved(tmp_path / "theirs", theirs)
    done = ratefix("compare", ours, theirs, "--json", "--plot", tmp_path / "gaps.png")
    assert {
        (each["benchmark"], each["date"]): each["bp"] for each in map(json.loads, done.stdout.splitlines())
    } == {
        ("TERM-SOFR-3M", "2024-09-17"): "0.5000",
        ("TERM-SOFR-3M", "2024-09-18"): "-1.5000",
        ("SOFR-INDEX", "2024-09-18"): "1.0000",
    }
    assert (done.returncode, "past 1.0 bp: 1; published days that ours lacks: 1" in done.stderr) == (1, True)
    assert (tmp_path / "gaps.png").read_bytes().startswith(b"\x89PNG")
    assert ratefix("compare", ours, theirs, "--tolerance", 1.5).returncode == 0
    apart = ratefix("compare", ours, theirs, "--from", "2024-09-19")
    assert (apart.returncode, "no benchmark and day in common" in apart.stderr) == (1, True)


def test_compare_does_not_let_gaps_of_opposite_sign_cancel(tmp_path):
    ours = saved(tmp_path / "ours", "date,TERM-SOFR-3M\n2024-09-17,4.87\n2024-09-18,4.78")
    theirs = saved(tmp_path / "theirs", "date,TERM-SOFR-3M\n2024-09-17,4.85\n2024-09-18,4.80")
    done = ratefix("compare", ours, theirs)
    heads, row = (re.split(r"\s\s+", line) for line in done.stdout.splitlines()[-2:])
    shown = dict(zip(heads, row, strict=True))
    assert (shown["mean bp"], shown["mean abs bp"]) == ("0.0000", "2.0000")
    assert "mean absolute gap: 2.0000 bp" in done.stderr


def test_compare_with_no_day_in_common_gives_both_ranges(tmp_path):
    ours = saved(tmp_path / "ours", "date,TERM-SOFR-3M\n2024-09-17,4.87\n2024-09-18,4.78")
    theirs = saved(tmp_path / "theirs", "date,TERM-SOFR-3M\n2023-03-01,4.85\n2023-03-03,4.80")
    said = ratefix("compare", ours, theirs).stderr
    assert ("from 2024-09-17 to 2024-09-18" in said, "from 2023-03-01 to 2023-03-03" in said) == (True, True)


@pytest.mark.parametrize("name", ["ours.csv", "ours.jsonl"])
def test_a_run_says_when_our_own_estimates_are_supplied_as_official(tmp_path, name):
    days = write_lines(tmp_path / "days.jsonl", [*flat_sofr("2024-09-17"), *settlements("2024-09-17")])
    assert "official" not in ratefix("run", days, "--only=TERM-*", "--out", tmp_path / name).stderr
    again = ratefix("run", days, tmp_path / name, "--only=TERM-*")
    assert "4 supplied values have a mark or a range of ours" in again.stderr
