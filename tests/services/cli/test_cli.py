import json
import os
from collections import Counter
from decimal import Decimal

import pytest

from ratefix_services.settings import BadSettings, load_settings
from tests.support.pipeline import ratefix
from tests.support.records import flat_sofr, flat_trades, simulated, write_lines

DAY = "2024-09-17"


@pytest.fixture
def one_day(tmp_path):
    return write_lines(tmp_path / "day.jsonl", [*flat_sofr(DAY), *flat_trades(DAY)])


@pytest.mark.parametrize("day", ["2022-06-01", "2024-09-17", "2026-04-14"])
def test_real_settlements_match_the_independent_fit(reference, published, day):
    files = reference / "term-sofr" / f"{day}.jsonl", reference / "sofr.csv"
    done = ratefix("run", *files, "--only", "TERM-SOFR-*", "--json")
    assert done.returncode == 0, done.stderr
    ours = {
        (f["benchmark"], f["date"]): Decimal(f["value"]) for f in map(json.loads, done.stdout.splitlines())
    }
    rows = [row for row in published("term-sofr/expected.csv") if row["sampling_day"] == day]
    assert ours == {
        (row["benchmark"], row["publication_day"]): Decimal(row["independent_fit"]) for row in rows
    }


def test_run_names_file_line_and_cause_and_goes_on(tmp_path, one_day):
    good = flat_trades(DAY)[0]
    bad = [
        b"{oops",
        b"",
        good | {"size": 0},
        good | {"pad": "x" * 3_000_000},
        {"type": "\x1b[31m"},
        {"type": "bust"},
    ]
    done = ratefix("run", write_lines(tmp_path / "bad.jsonl", bad), one_day, "--only", "TERM-SOFR-?M")
    assert done.returncode == 1
    for expected in (
        "1: rejected: not JSON",
        "3: rejected: bad `size`",
        "4: rejected: the record is over 64",
    ):
        assert f"bad.jsonl:{expected}" in done.stderr
    assert "bad.jsonl:6: rejected: missing field `ts`" in done.stderr
    assert "rejected records: 5" in done.stderr
    assert "\x1b" not in done.stderr
    assert [line.split()[0] for line in done.stdout.splitlines()[1:]] == [
        f"TERM-SOFR-{n}M" for n in (1, 3, 6)
    ]


def test_run_without_sofr_says_so_and_fails(tmp_path):
    done = ratefix("run", write_lines(tmp_path / "ticks.jsonl", flat_trades(DAY)))
    assert (done.returncode, done.stdout) == (1, "")
    assert "SOFR for 2024-06-18 is missing" in done.stderr


def test_from_and_to_choose_fixing_dates_and_standard_input_is_a_file():
    text = b"\n".join(simulated("2024-09-16", 3, 1000)).decode()
    arguments = "run", "-", "--json", "--only", "term-sofr-3m", "--from", "2024-09-18", "--to", "2024-09-18"
    assert [json.loads(line)["date"] for line in ratefix(*arguments, input=text).stdout.splitlines()] == [
        "2024-09-18"
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run", "Missing argument"),
        ("run absent.jsonl", "does not exist"),
        ("run - --only NOTHING", "no benchmark matches"),
        ("run - --from yesterday", "not a date"),
        ("run - --set partitions=0", "bad setting partitions"),
        ("run - --set conventions.term_sofr.typo=1", "conventions.term_sofr.typo"),
        ("serve futures", "RATEFIX_SNAPSHOT_SECRET"),
        ("up", "RATEFIX_SNAPSHOT_SECRET"),
        ("simulate", "--date"),
    ],
)
def test_wrong_call_exits_with_2(arguments, cause):
    done = ratefix(*arguments.split(), input="")
    assert done.returncode == 2
    assert cause in done.stderr


def test_flag_beats_variable_beats_file(tmp_path, monkeypatch):
    config = tmp_path / "ratefix.toml"
    config.write_text(
        "partitions = 2\ngrace_seconds = 2\nclock_seconds = 2\n[conventions.term_sofr]\njump_penalty = 1"
    )
    monkeypatch.setenv("RATEFIX_PARTITIONS", "3")
    monkeypatch.setenv("RATEFIX_GRACE_SECONDS", "3")
    monkeypatch.setenv("RATEFIX_CONVENTIONS__TERM_SOFR__CENTRE_ON_RAW_SEED", "true")
    settings = load_settings(config, ["partitions=4", "kafka.sasl.password=hunter2"])
    assert (settings.partitions, settings.grace_seconds, settings.clock_seconds) == (4, 3, 2)
    rules = settings.rulebook.editions[0].rules.term_sofr
    assert (rules.jump_penalty, rules.centre_on_raw_seed) == (1, True)
    assert settings.kafka == {"sasl.password": "hunter2"}
    assert "hunter2" not in repr(settings)


def test_broken_settings_file_is_named(tmp_path):
    (tmp_path / "ratefix.toml").write_text("partitions =")
    with pytest.raises(BadSettings, match=r"ratefix\.toml: Invalid value"):
        load_settings(tmp_path / "ratefix.toml")


def test_a_change_of_conventions_applies_from_its_date_and_shows_in_the_version(tmp_path):
    config = tmp_path / "ratefix.toml"
    config.write_text("[[conventions.changes]]\neffective = 2024-09-17\nterm_sofr.jump_penalty = 20")
    days = write_lines(tmp_path / "days.jsonl", simulated("2024-09-16", 2, 1000))
    before, after = (
        [
            json.loads(line)
            for line in ratefix("run", days, "--json", "--only=TERM*12M", env=env).stdout.splitlines()
        ]
        for env in (None, os.environ | {"RATEFIX_CONFIG": str(config)})
    )
    assert before[0] == after[0]
    assert before[1]["value"] != after[1]["value"]
    assert (before[1]["settings"], after[1]["settings"][:2]) == ("3", "3+")


def test_simulated_market_is_seeded_and_believable():
    arguments = "simulate", "--date", "2024-09-18", "--events", 20_000
    text = ratefix(*arguments).stdout
    # A new interpreter hashes strings differently, so its sets have another order.
    assert text == ratefix(*arguments, new_interpreter=True).stdout != ratefix(*arguments, "--seed", 2).stdout
    ticks = [each for each in map(json.loads, text.splitlines()) if each["type"] in ("trade", "quote")]
    trades = Counter(tick["symbol"] for tick in ticks if tick["type"] == "trade")
    assert 0.08 < trades.total() / len(ticks) < 0.12
    assert trades["SR1U5"] * 20 < trades["SR1U4"] < trades["SR3Z4"]
    assert {
        Decimal(str(t["price"])) % Decimal("0.005") for t in ticks if t.get("id") and t["symbol"] == "SR3Z4"
    } == {0}
    assert {"SR3U4-SR3Z4", "SR3:BF U4-Z4-H5"} < {tick["symbol"] for tick in ticks}
    by_ten_minutes = Counter(tick["ts"][11:15] for tick in ticks)
    assert by_ten_minutes["18:0"] > 5 * by_ten_minutes["17:5"]
