"""The cost of signing eight years of cash fallbacks, and of checking them with the public key."""

import subprocess
from datetime import date

from ratefix.calendars import SOFR
from ratefix_services.local.supervisor import ratefix_command
from tests.benchmarks.embedded import medians, run_on, shown, sofr_file


def output_of(command):
    return subprocess.run(command, capture_output=True, check=True).stdout


def run(_, folder, __, runs):
    history = sofr_file(folder / "sofr.csv", SOFR.days(date(2018, 4, 2), date(2026, 4, 2)))
    key = folder / "fixing.key"
    public = output_of(ratefix_command("operate", "keygen", "fixing", "--signing", f"--out={key}"))
    plain = run_on(history, "--only=USD*")
    signing = [*plain, f"--set=signing_key={key}"]
    received = folder / "received.jsonl"
    received.write_bytes(output_of(signing))
    count = received.read_bytes().count(b"\n")
    size = len(output_of(plain)) / count
    added = received.stat().st_size / count - size
    commands = {
        "eight years of fallbacks": plain,
        "the same, signed": signing,
        "verify --trust on them": ratefix_command("verify", str(received), "--trust", public.decode()),
    }
    yield from shown(figures := medians(commands, runs))
    unsigned, signed, checking = (seconds for seconds, _ in figures.values())
    yield f"signed / unsigned: {signed / unsigned:.2f}"
    yield (
        f"each of {count:,} fixings: {(signed - unsigned) / count * 1e6:.0f} microseconds to sign, "
        f"{checking / count * 1e6:.0f} to check, and {added:.0f} bytes on top of {size:.0f}"
    )
