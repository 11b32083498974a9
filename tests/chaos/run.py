"""One seeded run of faults."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from random import Random

from ratefix.events import topics
from tests.chaos.faults import ODDS, ROOT, Fleet
from tests.chaos.feed import BadGateway, clean_records
from tests.support.cluster import Cluster
from tests.support.pipeline import replay
from tests.support.records import write_lines


def schedule(faults, random):
    """Every kind once, then the rest by their odds."""
    plan = [*ODDS, *random.choices(list(ODDS), list(ODDS.values()), k=max(faults - len(ODDS), 0))]
    return [(name,) for name in random.sample(plan, faults)]


def run_chaos(broker, folder, seed, plan, days, events, transactions=True, say=print):
    """Streams simulated days through the faults of `plan`, and gives the verifier's verdict."""
    random, records = Random(seed), clean_records(days, events, seed)
    expected = replay(records).raw[topics.FIXINGS]
    cluster = Cluster(
        broker, folder, partitions=4, session_seconds=2, commit_seconds=0.2, intraday_seconds=600
    )
    try:
        gateway = BadGateway(records, cluster.settings, seed)
        share = 1 / (len(plan) + 1)

        def keep_feeding():
            gateway.allowed += share / 100

        fleet = Fleet(cluster, random, keep_feeding, transactions)
        gateway.start()
        for number, (fault, *arguments) in enumerate(plan, 1):
            gateway.allowed = max(gateway.allowed, number * share)
            time.sleep(random.uniform(0.2, 1.5))
            say(f"{number:3} {fault}: {getattr(fleet, fault)(*arguments)}")
            assert not fleet.crashed(), fleet.crashed()
        gateway.allowed, gateway.pause = 2, 0
        gateway.join()
        assert gateway.error is None, gateway.error
        assert gateway.aborted and gateway.garbage
        # Where the end never comes, the verifier says what is missing.
        with suppress(AssertionError):
            cluster.wait_for_time(gateway.last_time, 120)
            cluster.wait_for(len(expected))
            time.sleep(2)
        assert not fleet.crashed(), fleet.crashed()
        command = [
            sys.executable,
            "-m",
            "tests.chaos.verifier",
            broker.bootstrap,
            write_lines(folder / "expected", expected),
        ]
        return json.loads(
            subprocess.run(command, stdout=subprocess.PIPE, cwd=ROOT, check=False, timeout=300).stdout
        )
    finally:
        cluster.close(show_logs=False)
