"""`make bench`. Only ratios within one run mean anything on another machine."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from ratefix_services.local.broker import LocalKafka, free_port
from tests.benchmarks import calculation, checks, embedded, loans, long_run, signing, tick_path, uncertainty

PARTS = {
    "calculation": calculation,
    "checks": checks,
    "uncertainty": uncertainty,
    "embedded": embedded,
    "signing": signing,
    "loans": loans,
    "tick-path": tick_path,
    "long-run": long_run,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
parser.add_argument("--scale", type=float, default=1, help="of the input sizes")
parser.add_argument("--runs", type=int, default=3)
options = parser.parse_args()

print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
with (
    tempfile.TemporaryDirectory(prefix="ratefix-bench-") as work,
    LocalKafka(Path(work, "kafka"), free_port()) as broker,
):
    for name in options.parts or PARTS:
        print(f"\n{name}", flush=True)
        (folder := Path(work, name)).mkdir()
        for line in PARTS[name].run(broker, folder, options.scale, options.runs):
            print(f"  {line}", flush=True)
