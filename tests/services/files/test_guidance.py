"""What `inspect` and `run` say of files, and the fixings that bars and resting quotes give."""

import json
from decimal import Decimal

import pyarrow.parquet
import pytest

from ratefix.events import topics
from tests.support.control import TERM_ONLY
from tests.support.files import saved
from tests.support.pipeline import System, ratefix, replay
from tests.support.records import flat_sofr, flat_trades, quote, rate, settlements, write_lines
from tests.support.scenarios import MON, TUE, WED

# An independent fit of the real SR3 bars of 2026-04-14, with the settlements of that day for SR1.
FROM_REAL_BARS = [3.66968, 3.68186, 3.69258, 3.69273]


def test_inspect_shows_columns_units_contracts_and_needs_and_goes_on_past_a_bad_file(tmp_path):
    bars = saved(
        tmp_path / "bars.csv",
        f"Time,Symbol,Open,Close,Vol\n{TUE} 09:00,SQZ24,1,96,5\n{TUE} 09:00,ESZ4,1,5,5\n",
    )
    done = ratefix(
        "inspect", saved(tmp_path / "odd.csv", "a,b\n1,2\n"), bars, "--timezone=America/Chicago", "--json"
    )
    found = json.loads(done.stdout)
    assert (done.returncode, "'a', 'b'" in found["files"][str(tmp_path / "odd.csv")]["error"]) == (1, True)
    assert found["files"][str(bars)] == {
        "format": "delimited text",
        "delimiter": "','",
        "table": "bars",
        "columns": ["'Time' is ts", "'Symbol' is symbol", "'Close' is price", "'Vol' is size"],
        "columns_left_out": ["'Open'"],
        "zone": "America/Chicago",
        "records": {"bar": 2},
        "times": f"{TUE}T14:00:00Z to {TUE}T14:00:00Z",
        "units": ["prices in index points"],
        "contracts": ["SR3Z24"],
        "symbols_left_out": ["ESZ4"],
    }
    assert found["benchmarks"]["term-sofr"] == "there is no SOFR history"


@pytest.mark.parametrize(
    ("records", "flags", "cause"),
    [
        ([], ["--only=TERM-*"], "term-sofr: there are no futures"),
        (settlements(TUE), ["--only=TERM-*", f"--to={TUE}"], f"covers {WED}, as the prices of {TUE} give"),
        (settlements(TUE), ["--only=TSFI01"], "no starting level"),
        ([], ["--only=USDCFIJCAR5C1M=", f"--from={MON}"], "only once its period has ended"),
        ([settlements(TUE)[0] | {"symbol": "ZQV4"}], ["--only=TERM-*"], "that we sample: 'ZQV4'"),
        ([rate(MON, "4.01")], ["--only=SOFR-AVG-30D", f"--from={TUE}"], f"{MON} was revised"),
        ([], ["--column=price=Setle"], "'price=Setle' fits no table"),
    ],
)
def test_run_says_what_it_left_out_and_why_a_family_gave_nothing(tmp_path, records, flags, cause):
    path = write_lines(tmp_path / "in.jsonl", [*flat_sofr(TUE, days=100), *records])
    assert cause in ratefix("run", path, *flags).stderr


def test_bars_give_the_digits_of_the_same_trades_as_an_estimate_through_restarts():
    bars = [each | {"bar": True} for each in flat_trades(TUE)]
    exact = replay([*flat_sofr(TUE), *flat_trades(TUE)], TERM_ONLY).fixing("TERM-SOFR-3M", WED)
    system = System(3).at(f"{TUE} 09:05").send(*flat_sofr(TUE), *bars, *bars).restart().at(f"{WED} 05:05")
    found = system.fixing("TERM-SOFR-3M", WED)
    assert (found["value"], found["status"], exact["status"]) == (exact["value"], "estimated", "calculated")


@pytest.mark.parametrize(
    ("when", "version", "rests"), [("16:59", 2, False), ("17:00", 2, True), ("17:00", 1, False)]
)
def test_a_quote_rests_from_the_opening_of_its_session_on_sunday_evening(when, version, rests):
    records = [*flat_sofr(MON), *flat_trades(MON), quote(f"2024-09-22 {when}", "SR3Z4", 96.01, 96.02)]
    journal = replay(records, TERM_ONLY, conventions={"version": version}).records(topics.JOURNAL)
    assert any("quote" in each["samples"].get("SR3Z4", ()) for each in journal if "samples" in each) == rests


def test_real_bars_give_the_known_rates(reference):
    files = [reference / "sofr.csv", *(reference / "term-sofr").glob("*2026-04-14.*")]
    found = [
        json.loads(line) for line in ratefix("run", *files, "--json", "--only=TERM-*").stdout.splitlines()
    ]
    assert [float(each["value"]) for each in found] == pytest.approx(FROM_REAL_BARS, abs=0.0002)
    assert {(each["status"], "warning" in each["detail"]) for each in found} == {("estimated", False)}


def test_a_parquet_export_has_exact_values_and_reads_back(tmp_path):
    sofr, out = write_lines(tmp_path / "sofr.jsonl", flat_sofr(TUE, days=40)), tmp_path / "out.parquet"
    printed = ratefix("run", sofr, "--json").stdout.splitlines()
    assert ratefix("run", sofr, "--out", out).returncode == 0
    assert pyarrow.parquet.read_table(out)["value"].to_pylist() == [
        Decimal(json.loads(each)["value"]) for each in printed
    ]
    assert ratefix("compare", out, out, "--tolerance=0").returncode == 0
