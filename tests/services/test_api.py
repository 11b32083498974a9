"""`load_sofr` and `run`, on files and frames."""

import json
from datetime import date
from decimal import Decimal

import pandas as pd
import pytest

from ratefix_services import api
from tests.support.curves import MON, TUE, WED, history, prices, settled
from tests.support.files import saved, workbook
from tests.support.pipeline import ratefix, replay
from tests.support.records import flat_sofr, flat_trades, simulated, write_lines

DAY = "2024-09-17"


def test_sofr_is_loaded_from_any_file_or_frame(tmp_path):
    rows = [
        ["Effective Date", "Rate Type", "Rate (%)"],
        ["09/16/2024", "SOFR", 5.38],
        ["09/13/2024", "SOFR", 5.33],
    ]
    expected = api.SofrHistory({"2024-09-13": "5.33", "2024-09-16": "5.38"})
    assert (
        api.load_sofr(saved(tmp_path / "fed.xlsx", workbook([*rows, ["09/16/2024", "EFFR", 5.1]])))
        == expected
    )
    assert api.load_sofr(pd.DataFrame(rows[1:], columns=rows[0])) == expected
    assert api.load_sofr(pd.Series(expected).astype(float)) == api.load_sofr(dict(expected)) == expected
    own = saved(tmp_path / "own.csv", "day;fix\n13.09.2024;0,0533\n16.09.2024;0,0538\n")
    assert api.load_sofr(own, columns={"date": "day", "SOFR": "fix"}, rate_unit="fraction") == expected


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("date,SOFR\n2024-09-13,5.33\n2024-09-16,oops\n", {}, "sofr.csv:3: bad SOFR"),
        ("date,SOFR\n2024-09-13,0.0533\n", {}, "sofr.csv:2: .* looks like a fraction"),
        ("date,SOFR-AVG-30D\n2024-09-13,5.33\n", {}, "have no SOFR"),
        ("date,SOFR\n2024-09-13,5.33\n", {"time_zone": "UTC"}, "'time_zone' is no argument"),
        ("date,SOFR\n2024-09-13,5.33\n", {"timezone": "Mars"}, "bad setting timezone"),
    ],
)
def test_a_history_that_cannot_be_trusted_is_refused(tmp_path, text, options, cause):
    with pytest.raises(api.RatefixError, match=cause):
        api.load_sofr(saved(tmp_path / "sofr.csv", text), **options)


def test_a_likely_typo_and_a_revision_are_warned_of(tmp_path):
    text = "date,SOFR\n2024-09-12,5.3\n2024-09-12,5.33\n2024-09-13,3.53\n2024-09-16,5.38\n"
    with pytest.warns(api.RatefixWarning) as caught:
        sofr = api.load_sofr(saved(tmp_path / "sofr.csv", text))
    assert [str(each.message).rpartition(": ")[2] for each in caught] == [
        "2024-09-12 from 5.3 to 5.33",
        "2024-09-13 is 3.53",
    ]
    assert sofr["2024-09-12"] == Decimal("5.33")


def test_run_gives_the_same_rows_from_files_records_and_frames(tmp_path):
    records = [
        each
        for each in map(json.loads, simulated(DAY, 1, 3000))
        if each["type"] != "rate" or each["name"] == "SOFR"
    ]
    only = {"TERM-SOFR-3M", "RFR-DE"}
    expected = [
        (f["benchmark"], f["date"], f["value"])
        for f in replay(records, only).fixings()
        if f["benchmark"] in only
    ]
    frame = pd.DataFrame([each for each in records if each["type"] != "rate"])
    frame = frame.assign(ts=pd.to_datetime(frame.ts, format="ISO8601")).set_index("ts")
    sofr = pd.Series(
        {pd.Timestamp(each["date"]): float(each["value"]) for each in records if each["type"] == "rate"}
    )
    for inputs in ([write_lines(tmp_path / "all.jsonl", records)], [records], [sofr, frame], [[sofr, frame]]):
        table = pd.DataFrame(api.run(*inputs, only=["TERM-*-3M", "RFR-DE"]))
        assert [(row.benchmark, str(row.date), str(row.value)) for row in table.itertuples()] == expected
    assert len(expected) == 2


def test_run_raises_where_the_command_would_fail_and_warns_of_a_mark():
    sofr, trades = flat_sofr(DAY), flat_trades(DAY)
    spoiled = [*trades, trades[0] | {"id": "x", "size": 0}]
    with pytest.raises(api.RatefixError, match="<input 2>:19: rejected: bad `size`"):
        api.run(sofr, spoiled, only="TERM-*")
    with pytest.warns(api.RatefixWarning, match="<input 2>:19: rejected"):
        kept = api.run(sofr, spoiled, only="TERM-*", errors="keep")
    assert repr(kept).startswith("<4 fixings from 2024-09-18 to 2024-09-18; marked: 0")
    with pytest.raises(api.MissingInput, match="there are no futures"):
        api.run(sofr, only="TERM-*")
    with pytest.warns(api.RatefixWarning) as caught:
        marked = api.run(sofr, [*trades[:3], trades[3] | {"price": 93.5}, *trades[4:]], only="TERM-*")
    assert all(row["warning"] for row in marked)
    assert str(caught[-1].message).startswith("marked as possibly wrong: TERM-SOFR-1M for 2024-09-18")


def test_run_warns_once_of_every_line_that_the_command_warns_of(tmp_path):
    days = [f"2026-10-{day:02}" for day in (5, 6, 7, 8, 9, 13, 14, 15)]
    records = history("2026-10-16")
    for number, day in enumerate(days):
        by_symbol = prices(day, SR3Z6=number / 1000)
        del by_symbol["SR1U7"]
        records += settled(day, by_symbol)
    path = write_lines(tmp_path / "days.jsonl", records)
    said = ratefix("run", path, "--only", "TERM-*").stderr.splitlines()
    warned = [line for line in said if line.startswith("warning:")]
    with pytest.warns(api.RatefixWarning) as caught:
        api.run(path, only="TERM-*", strict=True)
    assert [str(warning.message) for warning in caught] == ["\n".join(warned)]
    assert "has no price for SR1U7 [and 7 more" in warned[0]
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore::ratefix.errors.RatefixWarning")
@pytest.mark.parametrize(
    ("days", "cause"),
    [
        (settled(TUE, prices(TUE)), None),
        (settled(TUE, prices(TUE, SR3Z6=-1.8)), "marked as possibly wrong: USDCFIFCTSA3M= for 2026-10-07"),
        (
            [*settled(MON, prices(MON)), *settled(WED, prices(WED))],
            "resting on a fallback: USDCFIFCTSA3M= for 2026-10-07",
        ),
    ],
)
def test_a_strict_run_raises_just_where_the_strict_command_fails(tmp_path, days, cause):
    path = write_lines(tmp_path / "days.jsonl", [*history(), *days])
    only = "USDCFIFCTSA3M="
    assert ratefix("run", path, "--only", only, "--strict").returncode == (1 if cause else 0)
    if cause:
        with pytest.warns(api.RatefixWarning, match=cause):
            api.run(path, only=only)
        with pytest.raises(api.RatefixError, match=cause):
            api.run(path, only=only, strict=True, errors="keep")
    else:
        assert [row["rests_on"] for row in api.run(path, only=only, strict=True)] == [["estimated"]]


def test_sofr_is_read_from_an_open_file_too(tmp_path):
    (tmp_path / "sofr.csv").write_text("date,SOFR\n2024-09-16,5.38\n")
    for mode in ("r", "rb"):
        with (tmp_path / "sofr.csv").open(mode) as file:
            assert dict(api.load_sofr(file)) == {date(2024, 9, 16): Decimal("5.38")}
