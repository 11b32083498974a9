"""`make chaos`. The seed fixes the market and the faults, but not the instant at which each strikes."""

import argparse
import shutil
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path
from random import Random

from tests.chaos.plan import EVERY_KIND, schedule
from tests.chaos.run import run_chaos
from tests.chaos.script import Market
from tests.support.brokers import Brokers

MODES = ("replay", "clock")
say = partial(print, flush=True)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--faults", type=int, default=150, help="in each mode")
parser.add_argument("--modes", nargs="+", choices=MODES, default=MODES)
parser.add_argument("--kinds", nargs="+", choices=EVERY_KIND, default=EVERY_KIND)
parser.add_argument("--days", type=int, default=8)
parser.add_argument("--events", type=int, default=3000, help="a day")
parser.add_argument("--no-transactions", action="store_true", help="to see the verifier fail")
options = parser.parse_args()

folder, started, total = Path(tempfile.mkdtemp(prefix="ratefix-chaos-")), time.monotonic(), 0
say(f"logs are in {folder}, which is removed if all goes well")
with Brokers(folder / "kafka") as brokers:
    for mode in dict.fromkeys(options.modes):
        plan = schedule(options.faults, Random(f"{options.seed} {mode}"), options.kinds)
        say(f"{mode}: {len(plan)} faults: {dict(Counter(kind for kind, *_ in plan).most_common())}")
        (folder / mode).mkdir()
        verdict = run_chaos(
            brokers,
            folder / mode,
            options.seed,
            plan,
            Market(options.days, options.events),
            transactions=not options.no_transactions,
            live=mode == "clock",
            say=say,
        )
        total += len(plan)
        for service, account in verdict["accounts"].items():
            say(f"{service}: {account}")
        say(f"aimed faults: {verdict['landed']}; wrong clock records: {verdict['wrong_clocks']}")
        say(f"transactions that the gateway aborted: {verdict['aborted']}")
        found = f"{verdict['fixings']} fixings on the topic, {verdict['on_board']} on the board"
        say(
            *verdict["damage"][:20], f"{mode}: {found}, {len(verdict['damage'])} findings of damage", sep="\n"
        )
        if verdict["damage"]:
            sys.exit(1)
say(f"{total} faults in {time.monotonic() - started:.0f} s, and no damage")
shutil.rmtree(folder)
