"""Signed fixings, files of received fixings, and archives with a signed head."""

import gzip
import hashlib
import json
import re
import shutil
from functools import partial
from pathlib import Path
from random import Random

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.seal import seal
from ratefix.events.signatures import ARCHIVE_HEAD, FIXING, Signer, signer_of
from tests.support.board import FollowingModel, call
from tests.support.control import ONE_MONTH
from tests.support.keys import NEW, OLD, STRANGER, key_file, secret_of
from tests.support.pipeline import System, ratefix
from tests.support.processes import run
from tests.support.records import command, flat_sofr, flat_trades, operator_key, write_lines
from tests.support.scenarios import MON, THU, TUE, WED, calm_days
from tests.support.tools import unavailable
from tests.support.upgrading import upgraded

HERE = Path(__file__).parent
(VECTOR,) = re.findall(
    rb'^{"benchmark".*"signature".*', (HERE.parents[2] / "docs/topics.md").read_bytes(), re.M
)
TRUST = ("--trust", OLD, "--trust", NEW)


def rehashed(raw):
    """The hash as the manual defines it, which anyone can make."""
    body = raw.rpartition(b',"hash":"')[0]
    return b'%b,"hash":"%b"}' % (body, hashlib.sha256(body).hexdigest().encode())


def unsigned(raw):
    return rehashed(re.sub(rb',"signer":"[^"]*","signature":"[^"]*"', b"", raw))


def signed_by(signer, raw, purpose=FIXING):
    return seal(raw.rpartition(b',"signer":"')[0] + b',"hash":""}', partial(signer.sign, purpose))[0]


def respelt(raw):
    """The last character of a signature has four bits to spare."""
    place = raw.rindex(b'==","hash"') - 1
    return rehashed(raw[:place] + bytes([raw[place] + 1]) + raw[place + 1 :])


FORGERIES = {
    "value": (lambda raw: raw.replace(b'"value":"', b'"value":"1'), "has been altered"),
    "value and hash": (lambda raw: rehashed(raw.replace(b'"value":"', b'"value":"1')), "does not fit"),
    "hash": (lambda raw: raw[:-66] + b"0" * 64 + b'"}', "has been altered"),
    "link": (lambda raw: rehashed(re.sub(rb'"previous":"\w+"', b'"previous":null', raw)), "does not fit"),
    "second value": (lambda raw: rehashed(raw.replace(b',"hash"', b',"value":"9","hash"')), "does not fit"),
    "spelling": (respelt, "does not fit"),
    "purpose": (lambda raw: signed_by(Signer(operator_key("new")), raw, ARCHIVE_HEAD), "does not fit"),
    "unsigned": (unsigned, "is not signed"),
    "stranger": (lambda raw: signed_by(Signer(operator_key("stranger")), raw), f"another key, {STRANGER}"),
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    return {name: key_file(folder, name) for name in ("old", "new", "stranger")}


def three_days(first_key, second_key):
    """Term SOFR for Tuesday to Thursday. The key changes after Tuesday, and Wednesday has a revision."""
    system = System(intraday_seconds=0, signing_key=first_key).at(f"{MON} 06:00")
    system.send(*flat_sofr(TUE), *flat_trades(MON)).at(f"{TUE} 06:00")
    upgraded(system, intraday_seconds=0, signing_key=second_key)
    system.send(*flat_trades(TUE)).at(f"{WED} 06:00")
    system.send(command(f"{WED} 06:00", "override", ONE_MONTH, WED, value="4.1", reason='é ,"signer":"'))
    return system.send(*flat_sofr(WED), *flat_trades(WED)).at(f"{THU} 06:00").commit()


@pytest.fixture(scope="module")
def system(keys):
    return three_days(keys["old"], keys["new"])


def chain_of(system, benchmark):
    return [raw for raw in system.raw[topics.FIXINGS] if json.loads(raw)["benchmark"] == benchmark]


@pytest.fixture(scope="module")
def chain(system):
    found = chain_of(system, ONE_MONTH)
    assert [(each["date"], each["revision"], each["signer"]) for each in map(json.loads, found)] == [
        (TUE, 0, OLD),
        (WED, 0, NEW),
        (WED, 1, NEW),
        (THU, 0, NEW),
    ]
    return found


@pytest.fixture
def check(tmp_path):
    def checked(records, *options):
        return ratefix("verify", write_lines(tmp_path / "got.jsonl", records), *(options or TRUST))

    return checked


def test_the_manuals_test_vector_is_what_its_key_signs():
    assert signed_by(Signer(Ed25519PrivateKey.from_private_bytes(bytes(range(32)))), VECTOR) == VECTOR


def test_java_checks_signatures_from_the_manuals_description(chain, tmp_path):
    if not shutil.which("javac"):
        unavailable("there is no JDK")
    good = [VECTOR, *chain]
    forged = [forge(chain[1]) for forge, _ in FORGERIES.values()]
    path = write_lines(tmp_path / "got.jsonl", good + forged)
    done = run(["java", HERE / "CheckFixing.java", path, json.loads(VECTOR)["signer"], OLD, NEW])
    assert done.stdout.split() == ["true"] * len(good) + ["false"] * len(forged), done.stderr


def test_no_byte_of_a_signed_record_can_change_even_with_a_new_hash():
    for place in range(VECTOR.rindex(b',"hash"')):
        altered = VECTOR[:place] + bytes([VECTOR[place] ^ 1]) + VECTOR[place + 1 :]
        with pytest.raises(BadRecord):
            signer_of(rehashed(altered), FIXING)


def test_a_key_adds_two_fields_and_changes_nothing_else(system):
    plain = three_days(None, None)
    for ours, theirs in zip(system.raw[topics.FIXINGS], plain.raw[topics.FIXINGS], strict=True):
        assert ours == rehashed(ours)
        assert ours.partition(b',"previous":')[0] == theirs.partition(b',"previous":')[0]
        assert list(json.loads(theirs))[-3:] == ["previous", "format", "hash"]
        assert list(json.loads(ours))[-5:] == ["previous", "format", "signer", "signature", "hash"]
    assert system.raw[topics.SETTINGS] == plain.raw[topics.SETTINGS]
    assert "signer" not in plain.records(topics.STATUS)[-1]
    assert system.records(topics.STATUS)[-1]["signer"] == NEW


def test_received_records_pass_in_any_order_and_with_repeats(system, check):
    records = [raw for raw in system.raw[topics.FIXINGS] if raw.startswith(b'{"benchmark":"TERM-SOFR-')]
    given = records + records[:2]
    Random(1).shuffle(given)
    done = check(given)
    assert done.stdout.startswith("verified the signatures and chains of 13 fixings, and passed over 2 exact")
    assert f"signed by {OLD}: 4 fixings\n" in done.stdout
    assert f"the file is whole from {TUE} up to {THU}\nnot tested: " in done.stdout
    assert f"another key, {OLD}" in check(records, "--trust", NEW).stderr


def test_the_days_that_are_called_whole_are_whole_for_every_benchmark(system, chain, check):
    other = chain_of(system, "TERM-SOFR-3M")
    assert f"whole from {TUE} up to {WED}, where TERM-SOFR-3M ends" in check(chain + other[:2]).stdout
    assert f"whole from {WED} up to {THU}" in check(chain + other[1:]).stdout
    # This file starts with a revision of Wednesday's fixing, and lacks the first.
    assert f"whole from {THU} up to {THU}" in check(chain[2:]).stdout
    assert "no day is whole" in check([chain[0], other[2]]).stdout


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forged_last_record_is_named(chain, check, name):
    forge, words = FORGERIES[name]
    done = check([chain[0], forge(chain[1])])
    assert (done.returncode, done.stdout) == (1, "")
    assert re.search(f"got.jsonl:2: '{ONE_MONTH}' for {WED} .*{re.escape(words)}", done.stderr)


def test_a_gap_a_fork_and_a_file_with_no_fixings_are_refused(chain, check):
    rival = signed_by(Signer(operator_key("new")), chain[1].replace(b'"value":"', b'"value":"1'))
    for records, words in (
        ([chain[3], chain[0], chain[1]], "got.jsonl:1: the chain has a gap"),
        ([*chain, rival], "got.jsonl:5: the chain forks"),
        ([b""], "got.jsonl: there is no fixing"),
        ([chain[0], chain[1][:-9]], "got.jsonl:2: expected one fixing a line"),
        ([b'{"detail":' + b"[" * 100_000], "nests more than 32 levels"),
        ([b'{"detail":"' + b"x" * 2**21], "over 1024 KiB"),
    ):
        done = check(records)
        assert (done.returncode, done.stdout, words in done.stderr) == (1, "", True), done.stderr


def test_a_file_passes_as_windows_saves_it_and_compressed(chain, tmp_path):
    text = "".join(raw.decode() + "\r\n\r\n" for raw in chain)
    for content in (text.encode("utf-16"), gzip.compress(text.encode("utf-8-sig"))):
        (tmp_path / "got").write_bytes(content)
        assert "of 4 fixings" in ratefix("verify", tmp_path / "got", *TRUST).stdout


def test_a_wrong_call_says_what_to_give(chain, check, keys):
    assert "give --trust KEY" in check(chain, "--to", THU).stderr
    assert check(chain, *TRUST, "--to", THU).returncode == 2
    private = check(chain, "--trust", secret_of(keys["old"]))
    assert (private.returncode, secret_of(keys["old"]) in private.stderr) == (2, False)


@pytest.mark.parametrize("options", [(), ("--signing",)])
def test_trust_takes_what_keygen_prints(tmp_path, check, options):
    printed = ratefix("operate", "keygen", "k", *options, cwd=tmp_path).stdout
    sofr = write_lines(tmp_path / "sofr.jsonl", flat_sofr(TUE, days=35))
    done = ratefix("run", sofr, "--json", "--only=SOFR-AVG-30D", "--set=signing_key=k.key", cwd=tmp_path)
    assert check(done.stdout.encode().splitlines(), "--trust", printed).returncode == 0


def test_a_bad_key_stops_a_command_before_any_output_and_is_not_shown(keys, tmp_path):
    days = write_lines(tmp_path / "days.jsonl", calm_days())
    secret = secret_of(keys["old"])
    (tmp_path / "cut.key").write_text(secret)
    for given, words in (
        (tmp_path / "absent.key", "absent.key: No such file"),
        (tmp_path / "cut.key", "cut.key is not an Ed25519 private key"),
        (keys["old"].read_text(), "not the key itself"),
        (secret, "not the key itself"),
    ):
        for arguments in (("run", days), ("serve", "fixing")):
            done = ratefix(*arguments, f"--set=signing_key={given}")
            assert (done.returncode, done.stdout) == (2, "")
            assert ("signing_key" in done.stderr, words in done.stderr, secret in done.stderr) == (
                True,
                True,
                False,
            )


@pytest.mark.parametrize("name", ["run", "inspect"])
def test_a_key_among_the_input_files_is_not_quoted(keys, name):
    done = ratefix(name, keys["old"].parent)
    said = done.stdout + done.stderr
    assert (done.returncode, "it is a private key" in said, "MC4CAQAw" in said) == (1, True, False)


def test_the_board_gives_each_record_as_it_was_published(system, chain):
    model = FollowingModel(system)
    texts = [raw.decode() for raw in chain]
    assert call(model, "revisions", benchmark=ONE_MONTH, date=WED)["records"] == [texts[1], texts[2]]
    assert call(model, "history", benchmark=ONE_MONTH)["records"] == [texts[3], texts[2], texts[0]]
    assert call(model, "latest", only=ONE_MONTH)["fixings"][0]["record"] == texts[3]
    assert call(model, "of_a_date", only=ONE_MONTH, date=WED)["fixings"][0]["record"] == texts[2]


@pytest.fixture(scope="module")
def archive(keys, tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    days = write_lines(folder / "days.jsonl", calm_days())
    path = folder / "trail.jsonl"
    done = ratefix("run", days, "--only=TERM-SOFR-*", "--archive", path, f"--set=signing_key={keys['old']}")
    assert done.returncode == 0, done.stderr
    return path


def relinked(lines):
    """An archive's lines, with their hashes made anew."""
    head = b"null"
    for line in lines:
        before, field, after = line.rpartition(b',"previous":')
        line = rehashed(before + field + head + after[after.index(b",") :])
        head = line[-67:-1]
        yield line


def test_a_signed_archive_verifies_and_says_whether_signatures_were_tested(archive, keys):
    trusting = ratefix("verify", archive, "--ticks", "--trust", OLD).stdout
    assert f"signed by {OLD}: the archive's head\nsigned by {OLD}: 8 fixings\n" in trusting
    assert "signatures" not in trusting.splitlines()[-1]
    assert "signatures (give --trust)" in ratefix("verify", archive).stdout.splitlines()[-1]
    assert "head is signed by another key" in ratefix("verify", archive, "--trust", NEW).stderr
    assert secret_of(keys["old"]) not in archive.read_text()


def test_a_line_cannot_be_removed_from_a_signed_archive(archive, check):
    lines = archive.read_bytes().splitlines()
    assert list(relinked(lines)) == lines
    # Nothing is recalculated from the workings, so only the head can show that they are gone.
    *kept, end = (line for line in lines if not line.startswith(b'{"topic":"ratefix.workings"'))
    assert "the signed head in" in check(relinked([*kept, end]), "--ticks").stderr
    headless = re.sub(rb'{"head".*?}', b"{}", end)
    for forged in ([*kept, headless], [*lines, kept[-1], headless]):
        assert "head is not signed" in check(relinked(forged), *TRUST).stderr
    assert check(relinked([*kept, headless]), "--ticks").returncode == 0


def test_an_extract_is_signed_by_whoever_made_it_and_keeps_the_fixings_signatures(archive, keys, tmp_path):
    part = tmp_path / "part.jsonl.gz"
    made = ratefix("verify", archive, "--from", WED, "--archive", part, f"--set=signing_key={keys['new']}")
    assert made.returncode == 0, made.stderr
    assert f"signed by {NEW}: the archive's head" in ratefix("verify", part, *TRUST).stdout
    assert f"for {TUE}) is signed by another key, {OLD}" in ratefix("verify", part, "--trust", NEW).stderr
