"""`verify` passes a range exactly when nothing that bears on it has changed, and says what it covered."""

import json
from datetime import date
from functools import cache
from random import Random

import pytest

from ratefix.events import topics
from ratefix.events.outputs import read_fixing
from ratefix_services.audit.archive import ArchiveTrail, write_archive
from ratefix_services.audit.decisions import first_difference
from ratefix_services.audit.input_reconciliation import InputReconciliation
from ratefix_services.audit.trail import Difference, Opening
from ratefix_services.audit.verify import verify
from ratefix_services.settings import Settings
from tests.support.pipeline import ratefix, replay
from tests.support.records import as_bytes, chicago, command, flat_sofr, flat_trades, rate, repo, write_lines
from tests.support.trails import TRUSTING, journal_replayed, resealed

DAYS = [f"2024-09-{day}" for day in (16, 17, 18, 19, 20)]
ONLY = {"TERM-SOFR-1M", "TERM-SOFR-3M", "TERM-SOFR-6M", "TERM-SOFR-12M", "RFR-GBP", "TSFI03"}
KINDS = (*topics.TIMED_INPUTS, topics.JOURNAL, topics.FIXINGS, topics.NOTICES)
STERLING = {"venue": "BTEC-UK", "country": "GB", "currency": "GBP", "collateral": "general"}


@cache
def market():
    """Four days of futures, sterling repo on three trade dates for each day, an override and a late trade."""
    records = [*flat_sofr(DAYS[-1]), rate(DAYS[1], 100, "TSFI03")]
    for number, day in enumerate(DAYS[:-1]):
        records += flat_trades(day, 96 + number / 1000)
    dates = ["2024-09-12", "2024-09-13", *DAYS, "2024-09-23"]
    for start in range(3, 7):
        for made in dates[start - 2 : start + 1]:
            terms = STERLING | {"id": f"{made}/{start}"}
            records.append(repo(f"{made} 08:00", dates[start], dates[start + 1], 5 + start / 100, **terms))
    late = {"id": "late", "received_at": chicago(f"{DAYS[4]} 06:00")}
    records.append(repo(f"{DAYS[2]} 09:00", DAYS[2], DAYS[3], 5.1, **STERLING | late))
    records.append(command(f"{DAYS[3]} 12:00", "override", "RFR-GBP", DAYS[3], value="5.200"))
    return records


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("week")
    only = [f"--only={name}" for name in ONLY]
    days = write_lines(folder / "days.jsonl", market())
    assert ratefix("run", days, *only, "--archive", folder / "trail.jsonl", env=TRUSTING).returncode == 0
    return folder / "trail.jsonl"


def topics_of(archive):
    trail = ArchiveTrail(archive)
    return {topic: [record.value for record in trail.records(topic)] for topic in (*KINDS, topics.SETTINGS)}


def forged(path, by_topic):
    """An archive whose line hashes are made anew."""
    with write_archive(path, Opening(only=sorted(ONLY))) as writer:
        for topic, values in by_topic.items():
            for value in values:
                writer.add(topic, value)
    return path


def passes(path, first, last):
    trail = ArchiveTrail(path)
    first, last = date.fromisoformat(first), date.fromisoformat(last)
    raw = InputReconciliation(Settings(), first, last)
    raw.read_trail(trail)
    try:
        return not raw.reconcile(trail, verify(trail, first, last, raw.add_entry)).unchecked
    except Difference:
        return False


def is_judgement(record):
    return record["code"].startswith(("command_", "restate", "change_", "check_failed", "sofr_substituted"))


def facts(fixings, notices, first, last):
    """What a range holds, worked out with no help from `verify`."""
    found = []
    for record in map(json.loads, [*fixings, *notices]):
        days = (record["date"] or "", (record.get("published_at") or record["at"])[:10])
        if not any(first <= day <= last for day in days):
            continue
        if "benchmark" in record:
            found.append([record[name] for name in ("benchmark", "date", "value", "status", "detail")])
        elif is_judgement(record):
            figures = record["detail"] if record["code"].startswith(("restate", "change_")) else None
            found.append([record["code"], record["date"], record["benchmarks"], figures])
    return found


def altered(raw):
    record = json.loads(raw)
    for name in ("price", "rate", "value"):
        if name in record:
            old = json.dumps({name: record[name]}, separators=(",", ":"))[1:-1].encode()
            changed = round(float(record[name]) + 0.05, 5)
            new = json.dumps({name: type(record[name])(changed)}, separators=(",", ":"))[1:-1].encode()
            if old in raw:
                return resealed(raw, old, new)[0] if "hash" in record else raw.replace(old, new)
    if "benchmarks" in record:
        return raw.replace(b'"benchmarks":[', b'"benchmarks":["RFR-JPY"' + b"," * bool(record["benchmarks"]))
    return None


def outputs_with(by_topic, topic):
    """The fixings and notices that the changed topic gives, by a plain run of the machines."""
    if topic in topics.TIMED_INPUTS:
        made_by_replay = (b'"type":"heartbeat"', b'"type":"replay"')
        inputs = [raw for name in topics.TIMED_INPUTS for raw in by_topic[name]]
        output = replay([raw for raw in inputs if not any(part in raw for part in made_by_replay)], ONLY)
        return output.raw[topics.FIXINGS], output.raw[topics.NOTICES]
    if topic == topics.JOURNAL:
        output = journal_replayed(by_topic[topic], ONLY)
        return output.raw[topics.FIXINGS], output.raw[topics.NOTICES]
    return by_topic[topics.FIXINGS], by_topic[topics.NOTICES]


@pytest.mark.parametrize("topic", KINDS)
def test_a_range_fails_exactly_when_a_changed_record_bears_on_it(archive, tmp_path, topic):
    random = Random(topic)
    sound = topics_of(archive)
    timekeeping = (b'"type":"heartbeat"', b'"type":"replay"', b'"type":"progress"')
    places = [n for n, raw in enumerate(sound[topic]) if not any(part in raw for part in timekeeping)]
    outcomes = set()
    for _ in range(6):
        # Most rates are old, and bear on every range alike.
        place = random.choice(places[-12:] if topic == topics.RATES and random.random() < 0.7 else places)
        values = list(sound[topic])
        change = altered(values[place]) if random.random() < 0.6 else None
        values[place : place + 1] = [change] if change else []
        changed = sound | {topic: values}
        path = forged(tmp_path / "forged.jsonl", changed)
        outputs = outputs_with(changed, topic)
        for _ in range(2):
            first = random.choice(DAYS[1:])
            last = random.choice([first, first, *DAYS[DAYS.index(first) :]])
            is_same = facts(*outputs, first, last) == facts(
                sound[topics.FIXINGS], sound[topics.NOTICES], first, last
            )
            assert passes(path, first, last) == is_same, (first, last, sound[topic][place], change)
            outcomes.add(is_same)
    assert outcomes == {True, False}


def verified_against(archive, tmp_path, records, day=DAYS[2]):
    file = write_lines(tmp_path / "given.jsonl", records)
    return ratefix("verify", archive, "--from", day, "--to", day, "--ticks-from", file)


@pytest.mark.parametrize(
    ("is_changed", "change", "named"),
    [
        (
            lambda record: record["type"] == "trade" and DAYS[1] in record["ts"],
            {"price": 95.5},
            "interval 04",
        ),
        (lambda record: record.get("name") == "SOFR" and record["date"] == DAYS[0], {"value": 9.99}, "SOFR"),
        (lambda record: record.get("id") == f"{DAYS[0]}/4", {"rate": 5.5}, "GBP repo"),
    ],
)
def test_a_range_covers_its_sampling_day_its_rates_and_its_first_trade_date(
    archive, tmp_path, is_changed, change, named
):
    records = [record | change if is_changed(record) else record for record in map(as_dict, market())]
    done = verified_against(archive, tmp_path, records)
    assert (done.returncode, f"{named} of 2024-09-1" in done.stderr) == (1, True), done.stderr


def as_dict(record):
    return json.loads(as_bytes(record))


def test_each_day_with_no_raw_input_is_named_and_a_day_before_the_range_is_not_needed(archive, tmp_path):
    records = list(map(as_dict, market()))

    def without(*days):
        return [record for record in records if record.get("ts", "")[:10] not in days]

    done = verified_against(archive, tmp_path, without(DAYS[1]))
    assert done.returncode == 1
    assert f"the futures ticks of {DAYS[1]}" in done.stdout
    assert f"the GBP repo trades of {DAYS[1]}" in done.stdout
    no_rates = verified_against(archive, tmp_path, [record for record in records if record["type"] != "rate"])
    assert (no_rates.returncode, "lack of raw input: SOFR of" in no_rates.stdout) == (1, True)
    enough = verified_against(archive, tmp_path, without("2024-09-13", DAYS[0]), DAYS[4])
    assert enough.returncode == 0, enough.stderr
    assert f"the raw market data or commands of 2024-09-13, {DAYS[0]}, which" in enough.stdout


def test_it_ends_with_what_it_covered_and_what_it_did_not(archive):
    lines = ratefix("verify", archive, "--from", DAYS[3], "--to", DAYS[3]).stdout.splitlines()
    assert lines[0].startswith("verified 7 fixings against")
    assert lines[1].startswith(f"publication days: 1, from {DAYS[3]} to {DAYS[3]}; judgements: ")
    assert lines[-1].startswith("not tested:")
    assert "the raw input" in lines[-1]
    assert "any benchmark but RFR-GBP, " in lines[-1]
    assert f"the range before {DAYS[1]}" in ratefix("verify", archive, "--from", "2024-09-02").stdout


def test_a_day_that_is_taken_out_of_an_archive_fails_a_later_range_that_it_bears_on(archive, tmp_path):
    changed = topics_of(archive)
    changed[topics.TICKS] = [raw for raw in changed[topics.TICKS] if f"t-{DAYS[1]}".encode() not in raw]
    path = forged(tmp_path / "forged.jsonl", changed)
    # The index level of the day after next accrues the rate that those trades gave.
    assert (passes(path, DAYS[3], DAYS[3]), passes(path, DAYS[1], DAYS[1])) == (False, True)


def test_a_journal_that_was_cut_short_fails_against_its_raw_input(archive, tmp_path):
    changed = topics_of(archive)
    last_day = next(
        n for n, raw in enumerate(changed[topics.JOURNAL]) if b'"interval"' in raw and DAYS[3].encode() in raw
    )
    changed[topics.JOURNAL] = changed[topics.JOURNAL][:last_day]
    changed |= journal_replayed(changed[topics.JOURNAL], ONLY).raw
    path = forged(tmp_path / "forged.jsonl", changed)
    assert ratefix("verify", path).returncode == 0
    done = ratefix("verify", path, "--ticks")
    assert (done.returncode, f"the journal ends before them: {DAYS[3]}, {DAYS[4]}" in done.stdout) == (
        1,
        True,
    )


def test_an_operators_reason_cannot_be_reworded_and_an_altered_fixing_is_not_exported(archive, tmp_path):
    changed = topics_of(archive)
    fixings = changed[topics.FIXINGS]
    place = next(n for n, raw in enumerate(fixings) if b'"overridden"' in raw)
    fixings[place] = fixings[place].replace(b"a test", b"a venue's error")
    exported = ratefix("export", "--archive", forged(tmp_path / "forged.jsonl", changed))
    assert (exported.returncode, "does not match its hash" in exported.stderr) == (1, True)
    fixing = read_fixing(fixings[place])
    assert first_difference(fixing, read_fixing(topics_of(archive)[topics.FIXINGS][place]))[0].endswith(
        "reason"
    )


@pytest.mark.parametrize(("old", "new"), [(b'"first"', b'"second"'), (b'"5.200"', b'"5.100"')])
def test_a_report_refuses_a_judgement_that_the_journal_does_not_give(archive, tmp_path, old, new):
    changed = topics_of(archive)
    changed[topics.NOTICES] = [raw.replace(old, new) for raw in changed[topics.NOTICES]]
    done = ratefix("report", "2024-09", forged(tmp_path / "forged.jsonl", changed))
    assert (done.returncode, "is missing or has been altered" in done.stderr) == (1, True)


def test_a_report_gives_its_days_its_changes_and_what_was_not_checked(tmp_path):
    config = tmp_path / "ratefix.toml"
    config.write_text(
        f"[[conventions.changes]]\neffective = {DAYS[2]}\nterm_sofr.checks = []\nderived.spreads.3M = 0.3\n"
    )
    records = [record for record in map(as_dict, market()) if record.get("date") != "2024-09-13"]
    days = write_lines(tmp_path / "days.jsonl", records)
    done = ratefix("report", "2024-09", days, "--config", config, "--json", env=TRUSTING)
    report = json.loads(done.stdout)
    assert "not a whole month" in done.stderr
    (term,) = [row for row in report["days"] if row["family"] == "term-sofr"]
    assert (term["due"], term["covered"], term["missing"][0], report["is_whole"]) == (
        20,
        4,
        "2024-09-03",
        False,
    )
    spread = {"date": DAYS[2], "setting": "derived.spreads.3M", "old": "0.26161", "new": "0.3"}
    assert spread in report["changes_of_conventions"]
    off = {"check": "term_sofr.residual", "from": DAYS[2], "to": "2024-09-30"}
    assert off in report["checks"]["off"]
    assert {"family": "term-sofr", "check": "lone_move", "days": [DAYS[1]]} in report["checks"]["lacked_data"]
    assert "2024-09-12 for 2024-09-13" in report["sofr_stood_in_for"][0]["message"]
    empty = ratefix("report", "2025-03", days, env=TRUSTING)
    assert (empty.returncode, "nothing was published in 2025-03" in empty.stderr) == (1, True)
