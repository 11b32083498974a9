"""`compare`, `export` and `explain` say what they leave out."""

import json
from datetime import date

import pytest
from msgspec.structs import replace

from ratefix.catalog import SCHEDULE_OF
from ratefix.events import topics
from ratefix.events.outputs import Workings, read_fixing
from ratefix.rulebook import Rulebook
from ratefix_services.audit.archive import write_archive
from ratefix_services.audit.explain import assemble
from ratefix_services.audit.trail import Opening
from tests.support.curves import FRI, MON, THU, TUE, WED, history, prices, settled
from tests.support.files import saved
from tests.support.pipeline import ratefix, replay
from tests.support.records import command, write_lines

TERM = "TERM-SOFR-3M"
# The prices move a little, as a day that repeats them fails a check.
DAYS = [
    *history(FRI),
    *settled(MON, prices(MON)),
    *settled(TUE, prices(TUE, (-21, -15, -10, -5))),
    *settled(WED, prices(WED)),
]


@pytest.fixture(scope="module")
def stored():
    """Term SOFR for Tuesday to Thursday. An operator overrides Wednesday's 3-month rate."""
    order = command(f"{WED} 06:00", "override", TERM, WED, value="3.5")
    return replay([*DAYS, order], {TERM, "SOFR-AVG-30D"}, workings=True).raw


@pytest.fixture
def archive(stored, tmp_path):
    """Writes the stored records as an archive. `change` gives a record as it should be, or None."""

    def write(change=lambda _, raw: raw, **opening):
        with write_archive(tmp_path / "trail", Opening(**opening)) as writer:
            for topic, raws in stored.items():
                for raw in filter(None, (change(topic, raw) for raw in raws)):
                    writer.add(topic, raw)
        return tmp_path / "trail"

    return write


def without(unwanted, *parts):
    return lambda topic, raw: None if topic == unwanted and all(p.encode() in raw for p in parts) else raw


def left_out(done):
    lines = done.stderr.splitlines()
    return [line.removeprefix("warning: left out: ") for line in lines if line.startswith("warning")]


def test_compare_names_what_only_one_file_has_and_keeps_it_out_of_the_mean(tmp_path):
    saved(tmp_path / "ours", f"date,{TERM}\n{MON},9\n{TUE},4.005")
    saved(tmp_path / "theirs", f"date,{TERM},RFR-DE\n{TUE},4,2\n{WED},4,2")
    done = ratefix("compare", "ours", "theirs", cwd=tmp_path)
    assert left_out(done) == [
        f"values that only ours has: 1 of {TERM}, dated {MON}",
        f"values that only theirs has: 2 of RFR-DE, dated {TUE}, {WED}",
        f"values that only theirs has: 1 of {TERM}, dated {WED}",
    ]
    assert "ours lacks: 3; mean absolute gap: 0.5000 bp; our days that are not published: 1" in done.stderr
    assert done.returncode == 0


def test_compare_names_replaced_rows_rejected_rows_and_days_that_neither_file_has(tmp_path):
    saved(tmp_path / "ours", f"benchmark,date,value\n{TERM},{TUE},9\n{TERM},{TUE},4\n{TERM},{TUE},four")
    saved(tmp_path / "theirs", f"date,{TERM}\n{TUE},4\n{TUE},4.0")
    done = ratefix("compare", "ours", "theirs", "--from", MON, cwd=tmp_path)
    assert left_out(done) == [
        f"values that a later row of ours replaces: 1 of {TERM}, dated {TUE}",
        f"values that neither file has: 1 of {TERM}, dated {MON}",
    ]
    assert (done.returncode, "rejected rows: 1" in done.stderr) == (1, True)
    whole = ratefix("compare", "theirs", "theirs", cwd=tmp_path)
    assert (whole.returncode, left_out(whole)) == (0, [])


def test_a_plot_of_some_benchmarks_says_of_how_many(tmp_path):
    names = [name for name in SCHEDULE_OF if name.startswith("RFR-")][:11]
    rows = "".join(f"{name},{TUE},2\n" for name in names)
    values = saved(tmp_path / "values", f"benchmark,date,value\n{rows}")
    ratefix("compare", values, values, "--plot", tmp_path / "gaps.svg")
    assert "the 10 of 11 benchmarks" in (tmp_path / "gaps.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("asked", "status", "lacking"),
    [
        ([], 0, None),
        (["--from", TUE, "--to", THU], 0, None),
        (["--from", "2026-10-10", "--to", "2026-10-11"], 0, None),
        # Monday the 12th is Columbus Day.
        (["--from", MON, "--to", "2026-10-13"], 0, f"3 of {TERM}, dated {MON}, {FRI}, 2026-10-13"),
        (["--only", "RFR-DE"], 0, "all that was asked for of RFR-DE"),
        (["--from", FRI], 1, f"all that was asked for of {TERM}"),
        (["--from", FRI, "--to", FRI], 1, f"1 of {TERM}, dated {FRI}"),
    ],
)
def test_export_names_the_business_days_that_it_lacks(archive, tmp_path, asked, status, lacking):
    out = saved(tmp_path / "out.csv", "old")
    done = ratefix("export", out, "--archive", archive(), "--only", TERM, *asked)
    assert left_out(done) == ([f"fixings that the source lacks: {lacking}"] if lacking else [])
    assert (done.returncode, out.read_text() == "old") == (status, status == 1)


def test_export_names_a_hole_that_nobody_asked_about(archive):
    done = ratefix("export", "--archive", archive(without(topics.FIXINGS, TERM, f'"date":"{WED}"')))
    assert left_out(done) == [f"fixings that the source lacks: 1 of {TERM}, dated {WED}"]


def test_export_names_a_last_day_that_was_held(tmp_path):
    days = [*history(FRI), *settled(MON, prices(MON)), *settled(TUE, prices(TUE, SR3Z6=-1.8))]
    raw = replay([*days, command(f"{WED} 06:00", "skip", TERM, WED)], {TERM}).raw
    with write_archive(tmp_path / "trail", Opening()) as writer:
        for topic in (topics.FIXINGS, topics.NOTICES):
            for record in raw[topic]:
                writer.add(topic, record)
    done = ratefix("export", "--archive", tmp_path / "trail", "--only", TERM)
    assert left_out(done) == [f"fixings that were held or lacked input: 1 of {TERM}, dated {WED}"]


def test_an_unreadable_fixing_fails_an_export(archive, tmp_path):
    path = archive(lambda _, raw: raw.replace(b'"revision":1', b'"revision":"x"'))
    done = ratefix("export", tmp_path / "out.csv", "--archive", path)
    assert (done.returncode, "is not as its schema says" in done.stderr) == (1, True)
    assert not (tmp_path / "out.csv").exists()


def test_an_archive_s_limits_are_given_to_whoever_asks_past_them(archive):
    path = archive(first=date.fromisoformat(WED), last=date.fromisoformat(WED), only=[TERM])
    cut = f"cut to the publication days from {WED} to {WED}"
    for call in (["export", "--archive", path], ["export", "--history", "--archive", path]):
        said = ratefix(*call).stderr
        assert (cut in said, f"a run for only {TERM}" in said) == (True, True)
    assert cut in ratefix("explain", TERM, THU, path).stderr
    assert cut in ratefix("explain", TERM, FRI, path).stderr
    assert f"a run for only {TERM}" in ratefix("explain", "RFR-DE", WED, path).stderr
    assert ratefix("explain", TERM, WED, path).stderr == ""
    assert left_out(ratefix("export", "--archive", path, "--only", TERM, "--from", WED, "--to", WED)) == []


def test_missing_workings_are_not_taken_for_a_benchmark_with_no_checks(archive):
    done = ratefix("explain", TERM, TUE, archive(without(topics.WORKINGS)))
    assert ("checks: not known" in done.stdout, "checks: none" in done.stdout) == (True, False)
    assert (done.returncode, "the workings and the results of the checks" in done.stderr) == (0, True)


def test_a_daily_table_that_cannot_be_made_is_named(archive):
    path = archive(lambda topic, raw: raw.replace(b'"2026-10-01":', b'"2020-10-01":'))
    found = json.loads(ratefix("explain", "SOFR-AVG-30D", TUE, path, "--json").stdout)
    assert found["left_out"] == ["the daily table, as the workings lack a rate that it needs"]


def test_explain_says_that_a_revision_is_replaced_or_missing(archive):
    assert (
        "no longer stands: revision 1 is 3.50000"
        in ratefix("explain", TERM, WED, archive(), "--revision=0").stdout
    )
    done = ratefix("explain", TERM, WED, archive(without(topics.FIXINGS, '"revision":0')))
    assert left_out(done) == ["earlier revisions, which the source does not have: 0"]
    assert "no longer stands" not in done.stdout


def test_revisions_of_one_instant_never_get_each_other_s_workings(stored):
    first = next(fixing for fixing in map(read_fixing, stored[topics.FIXINGS]) if fixing.benchmark == TERM)
    revisions = [first, replace(first, revision=1)]
    sheets = [Workings("term-sofr", first.date, first.published_at, {"of": number}) for number in (0, 1)]

    def workings_of(number, sheets):
        found = assemble(
            TERM, first.date, number, revisions, lambda *_: sheets, [], lambda _: Rulebook.build()
        )
        return found["workings"].get("of")

    assert [workings_of(0, sheets), workings_of(1, sheets), workings_of(0, sheets[1:])] == [0, 1, None]


def test_explain_does_not_vouch_for_stored_records_and_refuses_an_altered_fixing(archive):
    assert "not tested: all this is shown as it was stored" in ratefix("explain", TERM, TUE, archive()).stdout
    done = ratefix("explain", TERM, WED, archive(lambda _, raw: raw.replace(b'"3.50000"', b'"3.60000"')))
    assert (done.returncode, "has been altered" in done.stderr) == (1, True)


def test_a_check_that_was_switched_off_is_named(tmp_path):
    days = write_lines(tmp_path / "days", DAYS)
    kept = [name for name in Rulebook.build().on(date(2026, 10, 5)).term_sofr.checks if name != "residual"]
    off = ratefix("explain", TERM, TUE, days, "--set", f"conventions.term_sofr.checks={json.dumps(kept)}")
    assert "1 switched off (residual)" in off.stdout
    usual = ratefix("explain", TERM, TUE, days).stdout
    assert ("switched off" in usual, "not tested" in usual) == (False, False)


@pytest.mark.parametrize(("bonds", "warnings"), [(499, 0), (500, 1)])
def test_a_table_that_is_at_its_limit_is_said_to_be(stored, bonds, warnings):
    fixing = replace(read_fixing(stored[topics.FIXINGS][0]), benchmark="RFR-DE", detail={})
    workings = {"analytics": {"isins": {str(number): {} for number in range(bonds)}}}
    sheet = Workings("repo-eur", fixing.date, fixing.published_at, workings)
    found = assemble(
        "RFR-DE", fixing.date, None, [fixing], lambda *_: [sheet], [], lambda _: Rulebook.build()
    )
    assert sum("`isins`" in sentence for sentence in found["left_out"]) == warnings
