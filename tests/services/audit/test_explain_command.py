"""What `explain` and `verify` tell a person first."""

import json
import os
import re
from datetime import date

import pytest

from ratefix.events import topics
from ratefix.events.outputs import Workings, read_fixing
from ratefix.rulebook import Rulebook
from ratefix_services.audit.explain import assemble, explanation, for_benchmark
from ratefix_services.audit.remarks import remarks
from ratefix_services.cli.explain_text import summary
from tests.support.curves import FRI, MON, THU, TUE, WED, history, prices, settled
from tests.support.pipeline import System, ratefix
from tests.support.records import OPERATORS, as_bytes, command, flat_sofr, rate, simulated, write_lines
from tests.support.scenarios import TERM
from tests.support.trails import Topics, archive_of

_SCREEN_LINES = 24


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return archive_of(simulated("2024-09-16", 2, 600), tmp_path_factory.mktemp("explained"))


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


def summary_of(records, benchmark, day):
    found = explanation(
        Topics(System(intraday_seconds=0).replay(records).raw), benchmark, date.fromisoformat(day)
    )
    return "\n".join(summary(found))


def test_a_value_that_an_operator_set_is_not_said_to_be_made_from_the_prices():
    order = command(f"{WED} 06:00", "override", "TERM-SOFR-3M", WED, value="3.5", reason="a frozen feed")
    said = summary_of([*history(WED), *settled(TUE, prices(TUE)), order], "TERM-SOFR-3M", WED)
    assert ("made from" in said, "set aside: the prices" in said, "a frozen feed" in said) == (
        False,
        True,
        True,
    )
    assert "range" not in said


def test_a_fallback_and_what_takes_an_official_value_in_its_place_say_where_they_are_from():
    days = [
        *history(FRI),
        *settled(MON, prices(MON)),
        *settled(WED, prices(WED)),
        rate(WED, "3.9", "TERM-SOFR-3M"),
    ]
    assert f"futures from before {TUE}" in summary_of(days, "TERM-SOFR-3M", WED)
    official = f"takes the official TERM-SOFR-3M that was supplied for {WED}"
    assert official in summary_of(days, "USDCFIFCTSA3M=", WED)
    assert "takes the official" not in summary_of(days, "USDCFIFCTSA3M=", THU)
    assert official in summary_of([*days, command(f"{THU} 04:00", "carry", TERM, THU)], "TERM-SOFR-3M", THU)


def closes(product, count, day=TUE):
    by_symbol = {symbol: price for symbol, price in prices(day).items() if symbol.startswith(product)}
    return settled(day, dict(list(by_symbol.items())[:count]))


def test_a_rate_is_said_to_share_the_failure_of_another_only_if_that_marked_it():
    checks = [
        {"benchmark": "TERM-SOFR-12M", "name": name, "passed": False} for name in ("volatility", "wide_range")
    ]
    output = System(intraday_seconds=0).replay([*history(WED), *settled(TUE, prices(TUE))])
    fixing = read_fixing(as_bytes(output.fixing("TERM-SOFR-3M", WED)))
    sheet = Workings("term-sofr", fixing.date, fixing.published_at, {"checks": checks})

    def said():
        found = assemble(
            fixing.benchmark, fixing.date, None, [fixing], lambda *_: [sheet], [], lambda _: Rulebook.build()
        )
        return [remark for remark in found["remarks"] if "together" in remark]

    assert said() == []
    fixing.detail |= {"warning": "published despite a failed check", "failed_checks": ["volatility"]}
    assert said() == ["It is checked together with TERM-SOFR-12M, which failed the check volatility."]


def test_the_range_is_explained_and_follows_into_a_cash_fallback():
    records = [*history(WED), *closes("SR3", 5)]
    range_bp = (
        System(intraday_seconds=0).replay(records).fixing("TERM-SOFR-3M", WED)["detail"]["uncertainty_bp"]
    )
    own, derived = (summary_of(records, name, WED) for name in ("TERM-SOFR-3M", "USDCFIFCTSA3M="))
    assert f"range: ±{range_bp:.2f} bp" in own
    assert "the part of the curve that the prices leave open" in own
    assert "snapshots" not in own
    assert "Nothing in the input can confirm the prices of SR3U6" in own
    assert f"range: ±{range_bp:.2f} bp\nrests on: estimated" in derived
    assert "That is the range of TERM-SOFR-3M" in derived
    assert "It rests on an estimate" in derived


def test_only_the_uncovered_meetings_of_a_rate_s_own_term_are_named():
    output = System(intraday_seconds=0).replay([*history(WED), *settled(TUE, prices(TUE))])
    (sheet,) = (sheet for sheet in output.records(topics.WORKINGS) if sheet["family"] == "term-sofr")
    sheet["workings"]["uncertainty"]["uncovered_meetings"] = ["2027-03-17", "2027-09-15"]

    def said(name):
        fixing = read_fixing(as_bytes(output.fixing(name, WED)))
        return " ".join(remarks(fixing, for_benchmark(name, sheet["workings"]), lambda *_: ()))

    assert "No FOMC meeting in its term lies beyond the last price" in said("TERM-SOFR-3M")
    assert "No price covers these FOMC meetings in its term: 2027-03-17." in said("TERM-SOFR-6M")
    # Workings from before version 3 of the conventions have neither key.
    del sheet["workings"]["uncertainty"], sheet["workings"]["settlements"]
    assert "meeting" not in said("TERM-SOFR-6M")


def test_explain_says_how_a_high_and_a_low_moved_a_settlement(tmp_path):
    day = settled(TUE, prices(TUE) | {"SR3M7": 96.5})
    (ranged,) = (record for record in day if record["symbol"] == "SR3M7")
    ranged |= {"low": 96.49, "high": 96.55}
    said = ratefix(
        "explain", "TERM-SOFR-12M", WED, write_lines(tmp_path / "in", [*history(WED), *day])
    ).stdout
    # (96.55 + 96.49 + 2 * 96.5) / 4 = 96.51
    assert "SR3M7 moved most: by 1.00 bp, from 96.5 to 96.51, with a low of 96.49 and a high of 96.55" in said
    assert re.search(r"SR3M7 +96.5 +96.49 +96.55 +96.51 +1.00", said)
    assert re.search(r"outside_range +passed +contract SR3M7, distance 0.0 bp, limit 5.0 bp", said)


def test_an_index_says_when_its_table_does_not_reach_back_to_its_base():
    records = [*flat_sofr(WED, days=300), rate("2026-01-05", "1.2", "SOFR-INDEX")]
    assert "has only the days since" in summary_of(records, "SOFR-INDEX", TUE)
    assert "has only the days since" not in summary_of(records, "SOFR-INDEX", "2026-02-02")
