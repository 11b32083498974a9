"""Follows each kind of decision, estimate and fallback through every family into every output format."""

import csv
import json
import re
from datetime import date

import openpyxl
import pyarrow.parquet
import pytest
from click.testing import CliRunner

from ratefix_services import api
from ratefix_services.audit.archive import ArchiveTrail
from ratefix_services.audit.explain import explanation
from ratefix_services.board.read_model import ReadModel
from ratefix_services.cli.explain_text import summary
from ratefix_services.cli.export import export
from ratefix_services.cli.run import run
from ratefix_services.runtime.layout import BOARD_TABLES
from tests.support.board import call
from tests.support.quality_stories import CONVENTIONS, DAYS, Story
from tests.support.records import OPERATORS, write_lines
from tests.support.trails import Topics

# Between them, these stories reach every family with every ground, as the last test shows.
SEEDS = (5, 22, 24, 50, 93)
GROUNDS = ["approved", "estimated", "excluded", "fallback", "overridden"]
SETTINGS = {"operators": OPERATORS, "conventions": CONVENTIONS}


def shown(status, rests_on, range_bp):
    """What any format says of a fixing, in one form."""
    if not isinstance(rests_on, list):
        rests_on = rests_on.split(", ") if rests_on else []
    return status, rests_on, None if range_bp in (None, "") else float(range_bp)


def of_rows(rows):
    return {
        (row["benchmark"], str(row["date"])[:10]): shown(
            row["status"], row["rests_on"], row["uncertainty_bp"]
        )
        for row in rows
    }


def of_records(records):
    return of_rows({"rests_on": [], "uncertainty_bp": None} | record["detail"] | record for record in records)


def of_table(text):
    ground = "|".join(GROUNDS)
    line = re.compile(rf"(\S+) +(\S+) +\S+ +(\w+) +\S+Z +(?:±(\S+) bp)? *((?:(?:{ground}),? ?)*)")
    found = {}
    for row in text.splitlines()[1:]:
        name, day, status, range_bp, rests_on = line.match(f"{row} ").groups()
        found[name, day] = shown(status, rests_on.strip(), range_bp)
    return found


def of_explain(trail, keys):
    found = {}
    for name, day in keys:
        lines = summary(explanation(trail, name, date.fromisoformat(day)))
        said = dict(line.split(": ", 1) for line in lines if ": " in line)
        found[name, day] = shown(said["status"], said.get("rests on"), said.get("range", "").strip("± bp"))
    return found


def of_board(trail, names):
    model = ReadModel({name: {} for name in BOARD_TABLES.values()})
    for topic, table in BOARD_TABLES.items():
        for offset, record in enumerate(trail.records(topic)):
            model.put(table, offset, record.value)
    by_date = [row | row["quality"] for day in DAYS for row in call(model, "of_a_date", date=day)["fixings"]]
    histories = []
    tables = []
    for name in names:
        page = call(model, "history", benchmark=name)
        histories += [fixing | page["quality"][fixing["date"]] for fixing in page["fixings"]]
        tables += csv.DictReader(call(model, "history", benchmark=name, format="csv").text.splitlines())
    return {
        "board by date": of_rows(by_date),
        "board history": of_rows(histories),
        "board CSV": of_rows(tables),
    }


def of_exports(archive, folder):
    for form in ("csv", "xlsx", "parquet", "jsonl"):
        done = CliRunner().invoke(export, [str(folder / f"out.{form}"), "--archive", str(archive)])
        assert done.exit_code == 0, done.output
    headings, *cells = openpyxl.load_workbook(folder / "out.xlsx").active.values
    return {
        "CSV": of_rows(csv.DictReader((folder / "out.csv").read_text().splitlines())),
        "XLSX": of_rows(dict(zip(headings, row, strict=True)) for row in cells),
        "Parquet": of_rows(pyarrow.parquet.read_table(folder / "out.parquet").to_pylist()),
        "JSON": of_records(map(json.loads, (folder / "out.jsonl").read_text().splitlines())),
    }


@pytest.mark.filterwarnings("ignore::ratefix.errors.RatefixWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_every_format_says_what_each_fixing_rests_on_and_gives_its_range(tmp_path, seed):
    story = Story(seed)
    names = sorted({name for name, _ in story.expected})
    source = write_lines(tmp_path / "week.jsonl", story.records)
    archive = tmp_path / "trail.jsonl"
    arguments = [
        str(source),
        "--archive",
        str(archive),
        "--from",
        DAYS[0],
        *(f"--only={name}" for name in names),
    ]
    environment = {f"RATEFIX_{name.upper()}": json.dumps(value) for name, value in SETTINGS.items()}
    done = CliRunner().invoke(run, arguments, env=environment)
    assert (done.exit_code, "refused" in done.stderr) == (0, False), done.stderr
    stored = ArchiveTrail(archive)
    trail = Topics({topic: [record.value for record in stored.records(topic)] for topic in BOARD_TABLES})
    formats = {
        "table": of_table(done.stdout),
        **of_exports(archive, tmp_path),
        **of_board(trail, names),
        "explain": of_explain(trail, [key for key in story.expected if key[1] == DAYS[seed % 7 + 2]]),
        "Python": of_rows(api.run(source, only=names, first=DAYS[0], **SETTINGS)),
    }

    wanted = {}
    for (name, day), expected in story.expected.items():
        range_bp = None
        if expected.range_of:
            _, _, range_bp = formats["JSON"][expected.range_of, day]
            assert range_bp > 0
        wanted[name, day] = (expected.status, sorted(expected.rests_on), range_bp)
    for form, found in formats.items():
        # `explain` reads the whole trail for each fixing, so each story asks it about one day.
        keys = found if form == "explain" else wanted
        assert {key: found.get(key) for key in keys} == {key: wanted[key] for key in keys}, form


@pytest.mark.parametrize(
    ("prefix", "status", "grounds"),
    [
        ("TSFI", "calculated", GROUNDS),
        ("TSFI", "carried", GROUNDS),
        ("USDCFCFCTSE", "calculated", GROUNDS),
        ("USDCFIFCTSA", "carried", GROUNDS),
        ("TERM-SOFR", "carried", GROUNDS),
        ("TERM-SOFR", "shifted", GROUNDS),
        ("TERM-SOFR", "prior_inputs", ["approved", "estimated", "excluded", "fallback"]),
        ("RFR-GBP", "carried", ["approved", "excluded", "fallback", "overridden"]),
        ("USDCFIFCADA", "calculated", ["fallback", "overridden"]),
        ("USDCFIFSARAON", "calculated", ["overridden"]),
    ],
)
def test_the_stories_bring_every_ground_to_every_family_that_it_can_reach(prefix, status, grounds):
    reached = set()
    for seed in SEEDS:
        for (name, _), expected in Story(seed).expected.items():
            if name.startswith(prefix) and expected.status == status:
                reached |= expected.rests_on
    assert sorted(reached) == grounds
