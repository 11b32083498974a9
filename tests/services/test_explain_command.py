"""What `explain` and `verify` tell a person first."""

import json
import os

import pytest

from tests.support.curves import MON, TUE, WED, history, prices, settled
from tests.support.pipeline import ratefix
from tests.support.records import OPERATORS, command, simulated, write_lines

_SCREEN_LINES = 24


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explained")
    days = write_lines(folder / "days.jsonl", simulated("2024-09-16", 2, 600))
    assert ratefix("run", days, "--archive", folder / "trail.jsonl").returncode == 0
    return folder / "trail.jsonl"


@pytest.mark.parametrize(
    ("benchmark", "made_from"),
    [
        ("TERM-SOFR-3M", "the prices of 18 futures on 2024-09-16"),
        ("RFR-EUR", "trades, of which"),
        ("SOFR-AVG-30D", "days of SOFR between"),
        ("USDCFIFCTSA3M=", "TERM-SOFR-3M at"),
    ],
)
def test_explain_opens_with_one_screen_which_is_all_that_brief_prints(archive, benchmark, made_from):
    brief, whole = (ratefix("explain", benchmark, "2024-09-17", archive, *more) for more in (["--brief"], []))
    lines = brief.stdout.splitlines()
    assert (brief.returncode, len(lines) <= _SCREEN_LINES, lines[1].endswith("%")) == (0, True, True)
    assert made_from in brief.stdout
    assert (whole.stdout.startswith(brief.stdout), "hash: " in whole.stdout) == (True, True)


def test_the_summary_of_a_marked_fixing_names_the_suspect(tmp_path):
    records = [*history(WED), *settled(MON, prices(MON)), *settled(TUE, prices(TUE, SR3Z6=-1.8))]
    brief = ratefix("explain", "TERM-SOFR-3M", WED, write_lines(tmp_path / "in", records), "--brief").stdout
    assert ("WARNING" in brief, "residual: SR3Z6 is" in brief) == (True, True)
    assert len(brief.splitlines()) <= _SCREEN_LINES


@pytest.mark.parametrize(
    ("benchmark", "drawn"),
    [("TERM-SOFR-3M", "SR3Z4"), ("RFR-EUR", "removed by the filter"), ("SOFR-AVG-30D", "average so far")],
)
def test_explain_plots_what_the_fixing_was_made_from(archive, tmp_path, benchmark, drawn):
    done = ratefix("explain", benchmark, "2024-09-17", archive, "--brief", "--plot", tmp_path / "plot.svg")
    assert (done.returncode, drawn in (tmp_path / "plot.svg").read_text("utf-8")) == (0, True)


def test_a_plot_of_a_rate_with_a_spread_points_to_its_source(archive, tmp_path):
    done = ratefix("explain", "USDCFIFCTSA3M=", "2024-09-17", archive, "--plot", tmp_path / "plot.png")
    assert (done.returncode, "made from TERM-SOFR-3M" in done.stderr) == (1, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("days", [("--from", "2025-01-01"), ("--from", "2024-09-14", "--to", "2024-09-15")])
def test_verify_of_a_range_with_nothing_in_it_says_so(archive, days):
    done = ratefix("verify", archive, *days)
    assert (done.returncode, done.stdout) == (1, "")
    assert "nothing was published in that range" in done.stderr


def test_a_file_with_one_signed_command_is_replayed(tmp_path):
    order = command(f"{WED} 06:00", "override", "TERM-SOFR-3M", WED, value="3.5")
    files = [
        write_lines(tmp_path / "days", [*history(WED), *settled(TUE, prices(TUE))]),
        write_lines(tmp_path / "command", [order]),
    ]
    trusting = os.environ | {"RATEFIX_OPERATORS": json.dumps(OPERATORS)}
    assert (
        "value: 3.50000%" in ratefix("explain", "TERM-SOFR-3M", WED, *files, "--brief", env=trusting).stdout
    )
