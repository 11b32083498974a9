"""A mark follows a fixing into those that are made from it, and shows wherever a fixing does."""

import csv
from decimal import Decimal
from random import Random

import openpyxl
import pytest

from ratefix.events import topics
from tests.support.control import GILT
from tests.support.curves import FRI, MON, THU, TUE, WED, history, prices, settled
from tests.support.pipeline import System, ratefix, replay
from tests.support.records import chicago, command, rate, repo, write_lines

ONLY = {"TSFI03", "USDCFIFCTSA3M="}


def days(*sampled, wrong=()):
    records = history()
    for number, day in enumerate(sampled):
        # One far price creeps, or the days would look like one file that was sent again.
        records += settled(day, prices(day, SR3Z6=day in wrong, SR1V7=number / 10_000))
    return records


def marked(output, benchmark):
    return [each["date"] for each in output.fixings(benchmark) if "warning" in each["detail"]]


def test_a_fallback_takes_the_mark_of_its_day_and_in_version_2_an_index_keeps_it():
    records = [*days(MON, TUE, WED, wrong=[TUE]), rate(TUE, 100, "TSFI03")]
    output = replay(records, ONLY, conventions={"version": "2"})
    assert (marked(output, "TERM-SOFR-3M"), marked(output, "USDCFIFCTSA3M=")) == ([WED], [WED])
    assert marked(output, "TSFI03") == [THU, FRI]
    assert f"TERM-SOFR-3M for {WED}" in output.fixing("TSFI03", FRI)["detail"]["warning"]


def test_marks_survive_restarts():
    records = [*days(MON, TUE, THU, wrong=[TUE])[-150:], rate(TUE, 100, "TSFI03")]
    restarted = System(intraday_seconds=0).replay(records, Random(1), 0.05)
    assert restarted.raw[topics.FIXINGS] == replay(records).raw[topics.FIXINGS]
    assert marked(restarted, "TSFI03")[0] == THU


def test_an_index_that_starts_after_the_marked_day_is_not_marked():
    assert marked(replay([*days(MON, TUE, WED, wrong=[TUE]), rate(THU, 100, "TSFI03")], ONLY), "TSFI03") == []


@pytest.mark.parametrize(
    ("thin", "status"), [([], "prior_inputs"), (settled(WED, prices(WED))[:2], "shifted")]
)
def test_a_fallback_on_a_marked_day_is_marked(thin, status):
    quiet = {"changes": [{"effective": WED, "term_sofr": {"checks": []}}]}
    fixing = replay([*days(MON, TUE, THU, wrong=[TUE]), *thin], ONLY, conventions=quiet).fixing(
        "TERM-SOFR-3M", THU
    )
    assert (fixing["status"], "warning" in fixing["detail"]) == (status, True)


def test_a_correction_clears_the_mark_and_a_wrong_restatement_has_one():
    def revised(before, after):
        late = settled(TUE, {"SR3Z6": prices(TUE, SR3Z6=after)["SR3Z6"]})[0] | {
            "received_at": chicago(f"{WED} 09:00")
        }
        output = replay([*days(MON, TUE, wrong=[TUE] * before), late, rate(TUE, 100, "TSFI03")], ONLY)
        assert "settlement of SR3Z6" in output.notices("input_revised")[0]["message"]
        return [
            ["warning" in f["detail"] for f in output.fixings(name, day)]
            for name, day in (("TERM-SOFR-3M", WED), ("USDCFIFCTSA3M=", WED), ("TSFI03", THU))
        ]

    assert revised(1, 0) == [[True, False], [True, False], [False]]
    assert revised(0, 1) == [[False, True], [False, True], [True]]


def test_an_approved_or_overridden_value_has_no_mark_and_a_carry_of_a_marked_one_has():
    for action, terms, marks in (
        ("approve", {}, [TUE]),
        ("override", {"value": Decimal(4)}, [TUE]),
        ("carry", {}, [TUE, WED]),
    ):
        order = command(f"{WED} 05:30", action, "TERM-SOFR-3M", WED, **terms)
        assert marked(replay([*days(MON, TUE, wrong=[MON, TUE]), order], ONLY), "USDCFIFCTSA3M=") == marks


@pytest.mark.parametrize(("version", "before_estimate"), [("2", False), ("3", True)])
def test_a_supplied_rate_comes_before_a_fallback_of_ours(version, before_estimate):
    official = [rate(day, "3.5", "TERM-SOFR-3M") for day in (TUE, WED)]
    records = [*days(MON, THU), *official, rate(TUE, 100, "TSFI03")]
    output = replay(records, ONLY, conventions={"version": version})
    found = {each["date"]: each for each in output.fixings("USDCFIFCTSA3M=")}
    assert [each["value"] == "3.76161" for each in found.values()] == [before_estimate, True, False, False]
    assert [day for day in found if "rests_on_fallback" in found[day]["detail"]] == [THU]
    levels = {each["date"]: Decimal(each["value"]) for each in output.fixings("TSFI03")}
    assert levels[THU] / levels[WED] == pytest.approx(1 + Decimal("3.5") / 36000, abs=Decimal("1e-8"))


def test_the_table_the_exports_and_explain_show_the_mark(tmp_path):
    gilt = repo(f"{TUE} 09:00", WED, THU, 4, 25_000_000, **GILT)
    file = write_lines(tmp_path / "in.jsonl", [*days(TUE, wrong=[TUE]), gilt])
    run = "run", file, "--only=TERM-SOFR-3M", "--only=RFR-GBP"
    done = ratefix(*run, "--archive", tmp_path / "trail.gz")
    assert (
        done.returncode,
        "marked as possibly wrong: 2" in done.stderr,
        "suspect SR3Z6" in done.stderr,
    ) == (0, True, True)
    assert "WARNING: published despite a failed check: residual" in done.stdout.splitlines()[1]
    for name in ("out.csv", "out.xlsx"):
        ratefix(
            "export",
            tmp_path / name,
            "--archive",
            tmp_path / "trail.gz",
            "--only=TERM-SOFR-3M",
            "--only=RFR-GBP",
        )
    term, sterling = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert ("residual" in term["warning"], term["index_volume"]) == (True, "")
    assert (sterling["index_volume"], sterling["initial_volume"]) == ("25000000", "25000000")
    *_, row = openpyxl.load_workbook(tmp_path / "out.xlsx").active.values
    assert row[-5:-2] == ("published despite a failed check: venue_silent", 25_000_000, 25_000_000)
    head = ratefix("explain", "TERM-SOFR-3M", WED, tmp_path / "trail.gz").stdout
    assert ("WARNING" in head[:300], "suspect SR3Z6" in head[:600], "not run" in head) == (True, True, True)
    assert ratefix("compare", tmp_path / "out.csv", tmp_path / "out.xlsx").returncode == 0


@pytest.mark.parametrize(
    ("records", "selection", "status"),
    [
        (days(MON, TUE), [], 0),
        (days(MON, TUE, wrong=[TUE]), [], 1),
        (days(MON, TUE, wrong=[TUE]), ["--to", TUE], 0),
        (days(MON, WED), [], 1),
    ],
)
def test_strict_fails_on_a_printed_fixing_that_is_marked_or_rests_on_a_fallback(
    tmp_path, records, selection, status
):
    file = write_lines(tmp_path / "in.jsonl", records)
    assert ratefix("run", file, "--only=USDCFIFCTSA3M=", "--strict", *selection).returncode == status
