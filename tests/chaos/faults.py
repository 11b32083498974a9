"""The faults. Each is a method that is given its own random numbers, and returns what it did."""

import re
import shutil
import signal
import time
from collections import Counter
from contextlib import ExitStack
from threading import Lock

from ratefix.events import topics
from ratefix.timestamps import MINUTE, format_instant, parse_instant
from tests.chaos.fleet import EVERY_PROCESS, SERVICES, role
from tests.chaos.gateway import write_whole
from tests.chaos.service import ORDER, STEPS
from tests.support.brokers import NODES, Brokers
from tests.support.tools import eventually

_LEADERS_OF = (
    *topics.TIMED_INPUTS,
    topics.JOURNAL,
    topics.FIXINGS,
    topics.state_topic("fixing"),
    "__transaction_state",
    "__consumer_offsets",
)


class Faults:
    """Faults may overlap, but not on one service, nor on the brokers.

    `keep_feeding` is called where one needs traffic. `landed` counts where the aimed faults really struck.
    """

    def __init__(self, cluster, fleet, feed, keep_feeding):
        self._cluster, self._fleet, self._feed, self._keep_feeding = cluster, fleet, feed, keep_feeding
        self._brokers = cluster.broker
        self._locks = {name: Lock() for name in EVERY_PROCESS}
        self.landed = Counter()

    def _strike(self, process, how, orders):
        """Tries each (step, seconds) in turn. A process with no work to be caught in is struck idle."""
        process.is_doomed = how == "SIGKILL"
        seen = len(process.said())
        for step, seconds in orders:
            write_whole(process.home / ORDER, f"{step} {how}")
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                if struck := re.search(r"chaos: \w+ (.+)\n", process.said()[seen:]):
                    write_whole(process.home / ORDER, "never")
                    self.landed["at work"] += 1
                    return struck[1]
                self._keep_feeding()
                time.sleep(0.1)
        write_whole(process.home / ORDER, "never")
        process.send_signal(getattr(signal, how))
        self.landed["idle"] += 1
        return "while idle"

    def _strike_in_commit(self, process, how, random, step=None):
        # Many commits have no output, but all have offsets.
        orders = [(step, 30)] if step else [(random.choice(STEPS), 2), (random.choice(STEPS[1:]), 6)]
        return self._strike(process, how, orders)

    def _replace(self, name, process):
        self._fleet.kill(name, process)
        self._fleet.start(name)

    def kill(self, random):
        with self._locks[name := random.choice(SERVICES)]:
            # Most kills wait for a process with partitions. The rest often find one that is still starting.
            victims = self._fleet.serving(name) if random.random() < 0.75 else self._fleet.running[name]
            self._keep_feeding()
            time.sleep(random.uniform(0.2, 1))
            self._replace(name, random.choice(victims))
        return name

    def kill_in_commit(self, random, name=None, step=None):
        with self._locks[name := name or random.choice(SERVICES)]:
            victim = random.choice(self._fleet.serving(name))
            when = self._strike_in_commit(victim, "SIGKILL", random, step)
            self._replace(name, victim)
        return f"{name} {when}"

    def freeze(self, random):
        """Stopped in the middle of a commit, replaced, and then woken to find that it is a zombie."""
        fleet = self._fleet
        with self._locks[name := random.choice(SERVICES)]:
            zombie = random.choice(fleet.serving(name))
            when = self._strike_in_commit(zombie, "SIGSTOP", random)
            fleet.wait(lambda: zombie.is_stopped, f"{name} to freeze")
            successor = fleet.start(name)
            try:
                fleet.wait(lambda: role(successor), f"a successor to {name}")
                self._keep_feeding()
                time.sleep(0.5)
            finally:
                zombie.send_signal(signal.SIGCONT)
            time.sleep(1.5)
            fleet.retire(name, random.choice([zombie, successor]))
        return f"{name} {when}"

    def rescale(self, random):
        fleet = self._fleet
        with self._locks[name := random.choice(["futures", "repo"])]:
            if len(fleet.running[name]) < random.choice([2, 3]):
                added = fleet.start(name)
                fleet.wait(lambda: role(added), f"another {name}")
            else:
                fleet.retire(name, random.choice(fleet.running[name]))
            return f"{name} to {len(fleet.running[name])} workers"

    def fail_over(self, _):
        fleet = self._fleet
        with self._locks["fixing"]:
            fleet.start("fixing")
            fleet.wait(
                lambda: set(map(role, fleet.running["fixing"])) == {"serving", "standing by"}, "a standby"
            )
            fleet.kill("fixing", fleet.serving("fixing")[0])
        return "fixing to its standby"

    def wipe(self, _):
        with ExitStack() as held:
            for name in EVERY_PROCESS:
                held.enter_context(self._locks[name])
            self._fleet.kill_all()
            shutil.rmtree(self._fleet.homes)
            for name in EVERY_PROCESS:
                self._fleet.start(name)
        return "every process and its files"

    def kill_board(self, random):
        with self._locks["board"]:
            (board,) = self._fleet.running["board"]
            self._fleet.wait(lambda: "listening at" in board.said(), "the start of the board")
            time.sleep(random.uniform(0, 2))
            self._replace("board", board)
        return "and restarted it"

    def kill_gateway(self, _):
        with self._locks["gateway"]:
            (gateway,) = self._fleet.running["gateway"]
            when = self._strike(gateway, "SIGKILL", [("send", 8)])
            self._replace("gateway", gateway)
        return when

    def wrong_clock(self, _):
        self._feed.send_wrong_clock()
        return "a week ahead, in every input and the journal"

    def lose_leader(self, random):
        brokers, topic = self._brokers, random.choice(_LEADERS_OF)

        def leader():
            partition = brokers.partitions().get((topic, 0))
            return partition.leader if partition and partition.leader in NODES else None

        with self._fleet.brokers_struck:
            brokers.kill(lost := eventually(leader, 120, f"a leader of {topic}"))
            self._keep_feeding()
            eventually(lambda: leader() not in (lost, None), 120, f"a new leader of {topic}")
            brokers.start(lost)
        return f"broker {lost}, which led {topic}[0]"

    def roll_brokers(self, random):
        with self._fleet.brokers_struck:
            for node in (order := random.sample(NODES, len(NODES))):
                self._keep_feeding()
                self._brokers.nodes[node].stop()
                self._brokers.start(node)
        return f"in the order {order}"

    def kill_broker(self, _):
        """Every broker that there is."""
        with self._fleet.brokers_struck:
            if isinstance(self._brokers, Brokers):
                self._brokers.kill(*NODES)
                self._brokers.start(*NODES)
                return "all three, and restarted them"
            self._brokers.process.kill()
            self._brokers.stop()
            self._brokers.start()
        return "and restarted it"

    def stall(self, random, stall):
        """One partition gets no records while the others, and any clock, pass a publication time."""
        feed, fleet, service = self._feed, self._fleet, topics.TIMED_INPUTS[stall.topic]
        origin = random.choice([each for each in feed.reached if each.startswith(service)])
        fixing, marker = (
            (stall.benchmark, str(stall.day)),
            fleet.stalls / f"{stall.topic}-{origin.split('/')[1]}",
        )

        def run_to(instant):
            feed.allowed = feed.limit = feed.script.steps_to(instant)
            fleet.wait(
                lambda: feed.slowest() >= instant, f"the partitions to reach {format_instant(instant)}"
            )

        def is_announced():
            return any(
                each["code"] == "upstream_lagging" and parse_instant(each["at"]) >= stall.publication
                for each in feed.notices
            )

        run_to(stall.start)
        marker.touch()
        feed.stalled = origin
        run_to(stall.publication + 20 * MINUTE)
        if feed.script.live:
            fleet.wait(lambda: is_announced() or fixing in feed.fixings, f"word that {origin} lags")
        assert feed.reached[origin] < stall.publication, f"{origin} did not stall"
        assert fixing not in feed.fixings, f"early: {fixing} went out while {origin} was stalled"
        feed.stalled = None
        marker.unlink()
        return f"{origin} from {format_instant(stall.start)} until after {stall.benchmark} was due"
