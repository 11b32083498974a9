"""One seeded run of faults."""

import json
import subprocess
import sys
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path
from random import Random
from threading import Lock

from tests.chaos.faults import Faults
from tests.chaos.feed import Feed
from tests.chaos.fleet import EVERY_PROCESS, Fleet
from tests.chaos.script import Script
from tests.support.brokers import Brokers
from tests.support.cluster import Cluster, address_of
from tests.support.records import write_lines

_AT_ONCE = 5


def run_chaos(broker, folder, seed, plan, market, transactions=True, live=False, say=print):
    """Streams simulated days through the faults of `plan`, and gives the verifier's verdict.

    `live` puts the services under a simulated clock. Otherwise the days are a replay.
    """
    cluster = Cluster(
        broker, folder, partitions=3, session_seconds=2, commit_seconds=0.2, intraday_seconds=600
    )
    script = Script(cluster.settings, live, market, seed)
    feed = Feed(script, cluster.settings, folder / "gateway")
    fleet = Fleet(cluster, feed, transactions)
    feed.start()
    try:
        for name in EVERY_PROCESS:
            fleet.start(name)
        landed = Conductor(cluster, fleet, feed, say).play(_with_stall_days(plan, script), seed)
        stuck = _finish(fleet, feed)
        verdict = _verify(cluster, script, address_of(*fleet.running["board"]))
        fleet.check()
        aborted = sum(log.read_text().count("aborted a transaction") for log in folder.glob("*-gateway.log"))
        return verdict | {"damage": stuck + verdict["damage"], "landed": landed, "aborted": aborted}
    finally:
        fleet.kill_all()
        feed.close()
        cluster.close()


def _with_stall_days(plan, script):
    """Gives each stall a day. The first day has no Term SOFR, and the last is left for the later faults."""
    count, free = sum(kind == "stall" for kind, *_ in plan), script.days[1:-1]
    assert count <= len(free), f"{count} stalls need {count + 2} days"
    days = (free[number * len(free) // count] for number in range(count))
    return [("stall", script.stall(each[1], next(days))) if each[0] == "stall" else each for each in plan]


class Conductor:
    """Starts the faults in order, a few at once, and shares the input out among them.

    A stall steers the input itself while it lasts, and the other faults go on meanwhile.
    """

    def __init__(self, cluster, fleet, feed, say):
        self._fleet, self._feed, self._say = fleet, feed, say
        self._faults = Faults(cluster, fleet, feed, self._keep_feeding)
        self._has_one_broker = not isinstance(cluster.broker, Brokers)
        self._steering, self._ahead = Lock(), []
        self._share, self._started = 0.0, time.monotonic()

    def play(self, plan, seed):
        running = set()
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            for number, (kind, *arguments) in enumerate(plan, 1):
                while len(running) >= _AT_ONCE:
                    done, running = wait(running, return_when=FIRST_COMPLETED)
                    for each in done:
                        each.result()
                if kind == "stall":
                    self._steering.acquire()
                self._ahead = plan[number:]
                self._pace()
                time.sleep(Random(f"{seed} pause {number}").uniform(0.1, 0.6))
                if kind == "kill_broker" and self._has_one_broker:
                    # That broker would end with the pool's thread that restarted it.
                    self._inflict(number, seed, kind)
                else:
                    running.add(pool.submit(self._inflict, number, seed, kind, *arguments))
            for each in running:
                each.result()
        return dict(self._faults.landed)

    def _inflict(self, number, seed, kind, *arguments):
        try:
            outcome = getattr(self._faults, kind)(Random(f"{seed} fault {number}"), *arguments)
        finally:
            if kind == "stall":
                self._steering.release()
                self._pace()
        self._say(f"{time.monotonic() - self._started:4.0f} s {number:3} {kind}: {outcome}")
        self._fleet.check()

    def _pace(self):
        """Releases a share of the input that is left before the next stall, or before the last step."""
        feed, ahead = self._feed, self._ahead
        if not self._steering.acquire(blocking=False):
            return
        count = next((index for index, fault in enumerate(ahead) if fault[0] == "stall"), len(ahead))
        if ahead[count:]:
            feed.limit = feed.script.steps_to(ahead[count][1].start)
        else:
            feed.limit = len(feed.script.steps) - 1
        # Faults that are still under way draw on the same input, so they get shares too.
        self._share = max(feed.limit - feed.allowed, 0) / (count + _AT_ONCE)
        feed.allowed += self._share / 2
        self._steering.release()

    def _keep_feeding(self):
        """Releases a little more input, unless some is still on its way."""
        feed = self._feed
        if feed.confirmed >= int(feed.allowed) and not self._steering.locked():
            feed.allowed = min(feed.allowed + max(self._share / 10, 0.2), feed.limit)


def _finish(fleet, feed):
    """Sends the rest. Returns a finding if the end never comes; the verifier then says what is missing."""
    script = feed.script
    feed.allowed = feed.limit = len(script.steps)
    end = script.times[-1] + script.live
    try:
        fleet.wait(lambda: feed.slowest() >= end, "every partition to reach the end", 180)
        fleet.wait(lambda: len(feed.fixings) >= len(script.expected), "the last fixing", 90)
    except AssertionError as error:
        return [str(error)]
    # Leaves time for a fixing too many.
    time.sleep(2)
    return []


def _verify(cluster, script, board):
    expected = write_lines(cluster.folder / "expected", script.expected)
    mode = "clock" if script.live else "replay"
    # Run as an isolated script, the verifier does not see the harness either.
    command = [sys.executable, "-I", Path(__file__).with_name("verifier.py")]
    command += [cluster.broker.bootstrap, board, mode, expected]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False, timeout=400).stdout)
