"""What the families that are derived from SOFR do when it is missing, late or early."""

import json

from ratefix.catalog import SCHEDULES
from tests.support.derived import values_of
from tests.support.pipeline import System, ratefix, replay
from tests.support.records import clock, flat_sofr, new_york, rate, write_lines


def test_a_hole_is_one_error_and_stops_only_the_rates_that_need_it(tmp_path):
    whole = flat_sofr("2024-09-17", days=130)
    holed = write_lines(tmp_path / "sofr.jsonl", [each for each in whole if each["date"] != "2024-08-01"])
    done = ratefix("run", holed, "--json")
    found = {(f["benchmark"], f["date"]): f["value"] for f in map(json.loads, done.stdout.splitlines())}
    assert done.returncode == 1
    error, too_short, _ = done.stderr.splitlines()
    assert error == "error: SOFR for 2024-08-01 is missing, so the rates that need it are left out"
    assert too_short.startswith("info: left out on the days for which the history is too short: SOFR-AVG-30D")
    assert found.items() < values_of(replay(whole)).items()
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
