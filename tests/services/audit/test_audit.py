"""verify, explain and report."""

import json
import re
from datetime import date
from decimal import Decimal

import pytest

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.versions import built_in
from ratefix_services.audit.archive import ArchiveTrail, write_archive
from ratefix_services.audit.explain import explanation
from ratefix_services.audit.input_reconciliation import InputReconciliation
from ratefix_services.audit.ois import ois_test
from ratefix_services.audit.trail import Difference, Opening
from ratefix_services.audit.verify import verify
from ratefix_services.settings import Settings
from tests.support.pipeline import System, ratefix
from tests.support.records import (
    chicago,
    command,
    flat_sofr,
    flat_trades,
    rate,
    simulated,
    write_lines,
)
from tests.support.scenarios import MON, TERM, TUE, WED, calm_days, suspect_days
from tests.support.trails import TRUSTING, Topics, archive_of, in_memory, resealed


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    only = [f"--only={pattern}" for pattern in ("TERM-*", "RFR-*", "SOFR-*", "TSF10I03", "USDCFIFCTSA*")]
    return archive_of(simulated("2024-09-03", 20, 250), tmp_path_factory.mktemp("month"), *only)


def test_a_simulated_month_verifies_from_its_raw_ticks_and_a_part_of_it_can_be_archived(month, tmp_path):
    part = tmp_path / "part.jsonl.gz"
    whole = ratefix(
        "verify", month, "--ticks", "--from", "2024-09-23", "--to", "2024-09-25", "--archive", part
    )
    alone = ratefix("verify", part, "--ticks")
    assert (whole.returncode, alone.returncode) == (0, 0), whole.stderr + alone.stderr
    counts = [
        [int(n.replace(",", "")) for n in re.findall(r"verified ([\d,]+)", each.stdout)]
        for each in (whole, alone)
    ]
    # The archive starts a fortnight before its range, and ends a day after it.
    assert 0 < counts[0][0] < counts[1][0]
    assert 0 < counts[1][1] < counts[0][1]
    assert (
        json.loads(ratefix("explain", "RFR-DE", "2024-09-24", part, "--json").stdout)["fixing"]["date"]
        == "2024-09-24"
    )


@pytest.mark.parametrize(
    ("topic", "old", "new"),
    [
        (topics.TICKS, b'"size":', b'"size":1'),
        (topics.JOURNAL, b'"notional":', b'"notional":1'),
        (topics.FIXINGS, b'"value":"', b'"value":"1'),
    ],
)
def test_an_altered_line_of_an_archive_is_named(month, tmp_path, topic, old, new):
    lines = month.read_bytes().splitlines()
    number = max(
        n
        for n, line in enumerate(lines)
        if line.startswith(b'{"topic":"%b"' % topic.encode()) and old in line
    )
    lines[number] = lines[number].replace(old, new, 1)
    done = ratefix("verify", write_lines(tmp_path / "altered.jsonl", lines))
    assert done.returncode == 1
    offset = json.loads(lines[number])["offset"]
    assert f"altered.jsonl:{number + 1}, {topic}[0] offset {offset}, has been altered" in done.stderr


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("short")
    late_sofr = rate(MON, "4.00", received_at=chicago(f"{WED} 08:00"))
    approval = command(f"{WED} 06:00", "approve", TERM, WED, reason="as <b>expected</b>\x1b[2J")
    days = write_lines(
        folder / "days.jsonl", [*suspect_days(), approval, late_sofr, *flat_trades("2024-09-26"), b"\xff"]
    )
    ratefix("run", days, "--archive", folder / "run.jsonl", env=TRUSTING)
    return folder / "run.jsonl"


@pytest.fixture
def trail(short_run):
    return in_memory(short_run)


@pytest.mark.parametrize(
    ("keep", "cause"), [(slice(None, -1), "cut short"), (slice(None, None, 2), "is missing")]
)
def test_an_archive_with_lines_gone_fails(short_run, tmp_path, keep, cause):
    with pytest.raises(Difference, match=cause):
        ArchiveTrail(write_lines(tmp_path / "cut.jsonl", short_run.read_bytes().splitlines()[keep]))


def test_an_archive_keeps_any_bytes(tmp_path):
    values = [b"", b"\xff", b" {} ", b'{\n"a":1}', b"[" * 5000, b"null", b'{"hash":""}', b'"\xff"']
    with write_archive(tmp_path / "odd.jsonl", Opening()) as archive:
        for value in values:
            archive.add(topics.TICKS, value)
    assert [record.value for record in ArchiveTrail(tmp_path / "odd.jsonl").records(topics.TICKS)] == values


@pytest.mark.parametrize(
    ("topic", "part"), [(topics.FIXINGS, b'"TERM-SOFR-3M"'), (topics.JOURNAL, b'"interval"')]
)
def test_a_changed_or_missing_record_breaks_its_chain(trail, topic, part):
    assert verify(trail).fixings == len(trail.raw[topics.FIXINGS])
    offset = trail.find(topic, part)
    trail.raw[topic][offset] = trail.raw[topic][offset].replace(b"2024-09-2", b"2024-09-1", 1)
    with pytest.raises(Difference, match=rf"{topic}\[0\] offset {offset}\b.* has been altered"):
        verify(trail)
    del trail.raw[topic][offset]
    with pytest.raises(Difference, match="is missing or has been altered"):
        verify(trail)


def test_a_forger_who_mends_the_chain_is_caught_by_recalculation(trail):
    fixings = trail.raw[topics.FIXINGS]
    last = fixings.pop()
    with pytest.raises(Difference, match=r"is missing from ratefix\.fixings"):
        verify(trail)
    fixings.append(resealed(last, b'"value":"', b'"value":"1')[0])
    with pytest.raises(Difference, match=rf"offset {len(fixings) - 1} .* differs in its value"):
        verify(trail)
    fixings[-1:] = [
        last,
        resealed(last, json.loads(last)["previous"].encode(), json.loads(last)["hash"].encode())[0],
    ]
    with pytest.raises(Difference, match="does not follow from the journal"):
        verify(trail)


@pytest.mark.parametrize(
    ("topic", "parts", "old", "new", "named"),
    [
        (
            topics.TICKS,
            (b"SR3Z4", TUE.encode()),
            b"96.0",
            b"96.005",
            f"interval 04 of {TUE}, differs from the raw input in SR3Z4",
        ),
        (
            topics.RATES,
            (b"2024-09-20",),
            b"4.00",
            b"4.01",
            "SOFR of 2024-09-20, differs from the raw input in its value",
        ),
    ],
)
def test_an_altered_raw_record_is_traced_to_its_journal_entry(trail, topic, parts, old, new, named):
    offset = trail.find(topic, *parts)
    trail.raw[topic][offset] = trail.raw[topic][offset].replace(old, new)
    raw = InputReconciliation(Settings(), None, None)
    raw.read_trail(trail)
    with pytest.raises(Difference, match=rf"ratefix.journal\[0\] offset \d+, {named}"):
        raw.compare(verify(trail, on_entry=raw.add_entry).reached)


def test_ticks_can_come_from_files(short_run, tmp_path):
    def against(trades):
        file = write_lines(tmp_path / "given.jsonl", [*flat_sofr(TUE), *trades])
        return ratefix("verify", short_run, "--from", TUE, "--to", TUE, "--ticks-from", file)

    assert against(flat_trades(MON)).returncode == 0
    done = against(flat_trades(MON)[1:])
    assert (done.returncode, "in SR1U4: journalled" in done.stderr) == (1, True)


def test_a_change_of_settings_does_not_change_what_is_recalculated_for_earlier_days():
    system = System().replay(
        [*flat_sofr(TUE), *flat_trades(MON), command(f"{MON} 03:00", "exclude", TERM, TUE, input="SR1U4")]
    )
    changed = Settings(conventions={"term_sofr": {"jump_penalty": 50}, "derived": {"spreads": {"1M": 1}}})
    system.fixing_task.settings = changed
    system.restart().replay([rate(TUE, 4), *flat_trades(TUE, 95.99)])
    assert [each["settings"][:2] for each in system.fixings("USDCFIFCTSA1M=")] == ["3", "3+"]
    trail = Topics(system.raw)
    assert verify(trail).fixings == len(system.fixings())
    del trail.raw[topics.SETTINGS][0]
    with pytest.raises(Difference):
        verify(trail)


def test_verify_ignores_its_own_conventions(short_run):
    changed = "--set=conventions.term_sofr.jump_penalty=50", "--set=conventions.term_sofr.interval_minutes=60"
    assert ratefix("verify", short_run, "--ticks", *changed).returncode == 0


def test_term_sofr_is_explained_down_to_its_seeds(month):
    found = explanation(ArchiveTrail(month), "TERM-SOFR-3M", date(2024, 9, 18))
    workings = found["workings"]
    chosen = [
        (each["volume"], Decimal(each["contracts"]["SR3Z4"]["selected"]))
        for each in workings["intervals"]
        if each["volume"]
    ]
    average = sum(volume * price for volume, price in chosen) / sum(volume for volume, _ in chosen)
    assert abs(average - Decimal(found["fixing"]["detail"]["prices"]["SR3Z4"])) < Decimal("1e-9")
    # A basis point on every contract is about a basis point on the rate, but for the days already fixed.
    assert 0.9 < sum(map(float, workings["sensitivities"].values())) < 1.2
    assert workings["meetings"][0]["date"] == "2024-09-18"
    assert {check["name"] for check in workings["checks"]} == {*built_in().term_sofr.checks} - {
        "shift",
        "stale_value",
    }


@pytest.mark.parametrize(
    ("benchmark", "day"),
    [("SOFR-AVG-30D", TUE), ("USDCFIJCAR5C1M=", "2024-08-20"), ("USDCFIJSAR3D1W=", "2024-09-03")],
)
def test_a_compounded_rate_has_a_table_that_ends_at_its_value(short_run, benchmark, day):
    found = explanation(ArchiveTrail(short_run), benchmark, date.fromisoformat(day), 0)
    assert round(Decimal(found["workings"]["accruals"][-1]["rate_so_far"]), 5) == Decimal(
        found["fixing"]["value"]
    )


def test_an_index_has_a_table_that_grows_to_its_level(month):
    found = explanation(ArchiveTrail(month), "TSF10I03", date(2024, 9, 18))
    level = Decimal(found["fixing"]["detail"]["base_level"]) * Decimal(
        found["workings"]["accruals"][-1]["growth"]
    )
    assert round(level, 6) == Decimal(found["fixing"]["value"])


def test_explain_as_text_shows_revisions_and_keeps_a_reason_as_text(short_run, tmp_path):
    shown = ratefix("explain", "term-sofr-1m", WED, short_run).stdout
    for part in (
        f"SOFR for {MON} came late or was revised",
        "expected</b>\\x1b[2J",
        "residual bp",
        "vwap",
        "settings: 3",
    ):
        assert part in shown
    assert "status: prior_inputs" in ratefix("explain", "TERM-SOFR-1M", "2024-09-26", short_run).stdout
    from_files = ratefix(
        "explain", "TERM-SOFR-1M", "2024-09-27", write_lines(tmp_path / "days.jsonl", calm_days())
    )
    assert (from_files.returncode, "there is no fixing" in from_files.stderr) == (1, True)


def test_report_gives_a_months_checks_fallbacks_restatements_and_judgement(short_run, tmp_path):
    volumes = tmp_path / "ois.csv"
    volumes.write_text(
        "month,ois_volume,futures_volume\n" + "".join(f"2024-{n:02},26,100\n" for n in range(4, 10))
    )
    report = json.loads(ratefix("report", "2024-09", short_run, "--ois", volumes, "--json").stdout)
    assert {"family": "term-sofr", "total": 16, "calculated": 12, "prior_inputs": 4} in report["fixings"]
    # Four days of four rates, with 19 checks each.
    assert report["checks"]["run"] + report["checks"]["not_run"] == 4 * 4 * 19
    assert {(each["date"], each["result"]) for each in report["checks"]["failed"]} == {(WED, "failed")}
    assert {each["date"] for each in report["fallbacks"]} == {"2024-09-26"}
    assert "TERM-SOFR-1M" in {each["benchmark"] for each in report["restatements"]}
    assert [(each["action"], each["operators"]) for each in report["judgement"]] == [("approve", ["first"])]
    assert report["ois"]["consider_inclusion"]
    assert "not tested" in ratefix("report", "2024-08", short_run).stdout


def test_ois_must_be_above_a_quarter_in_each_of_six_months():
    volumes = {f"2024-{n:02}": (Decimal("25.01" if n > 3 else 25), Decimal(100)) for n in range(3, 10)}
    assert [ois_test(volumes, date(2024, n, 1))["consider_inclusion"] for n in (8, 9)] == [False, True]
    with pytest.raises(RatefixError, match="needs the volumes of 2024-02"):
        ois_test(volumes, date(2024, 7, 1))
