"""`make chaos`. The seed fixes the market and the faults, but not the instant at which each strikes."""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from random import Random

from ratefix_services.runtime.broker import LocalKafka, free_port
from tests.chaos.run import run_chaos, schedule

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--faults", type=int, default=105)
parser.add_argument("--days", type=int, default=8)
parser.add_argument("--events", type=int, default=40_000, help="a day")
parser.add_argument("--no-transactions", action="store_true", help="to see the verifier fail")
options = parser.parse_args()

folder, plan = Path(tempfile.mkdtemp(prefix="ratefix-chaos-")), schedule(options.faults, Random(options.seed))
print(f"logs are in {folder}, which is removed if all goes well")
with LocalKafka(folder / "kafka", free_port()) as broker:
    size = options.days, options.events
    verdict = run_chaos(
        broker, folder, options.seed, plan, *size, not options.no_transactions, partial(print, flush=True)
    )
print(f"{len(plan)} faults: {dict(Counter(name for name, *_ in plan))}")
for service, account in verdict["accounts"].items():
    print(f"{service}: {account}")
print(
    *verdict["damage"][:20],
    f"{verdict['fixings']} fixings, {len(verdict['damage'])} findings of damage",
    sep="\n",
)
if verdict["damage"]:
    sys.exit(1)
shutil.rmtree(folder)
