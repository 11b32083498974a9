"""Under a clock, each repo fixing equals the replay's, whichever service is down at its publication time."""

import pytest

from ratefix.events import topics
from ratefix.events.partitioning import partition_for
from ratefix.timestamps import MINUTE, format_instant, parse_instant
from ratefix_services.files.records import route
from ratefix_services.local.children import stop_all
from ratefix_services.runtime import clients
from tests.golden.make import has_read_the_journal
from tests.support.pipeline import replay
from tests.support.records import as_bytes, repo, venue_heartbeats
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka

PARTITIONS = 2
CONVENTIONS = {"repo": {"checks": []}}
# What is down on each day, and the day after it.
OUTAGES = [
    ("repo", "2024-11-12", "2024-11-13"),
    ("repo/1", "2024-11-13", "2024-11-14"),
    ("reference", "2024-11-14", "2024-11-15"),
]


class Feed:
    """Sends records as a gateway and the clock would. It keeps back those of the partition in `stalled`."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.sender = clients.producer(cluster.settings)
        self.records = []
        self.stalled = None
        self.backlog = []

    def send(self, record):
        raw = as_bytes(record)
        places = [(topics.REPO_TRADES, partition) for partition in range(PARTITIONS)]
        if record["type"] == "clock":
            places += [(topics.TICKS, partition) for partition in range(PARTITIONS)]
            places += [(topics.RATES, 0), (topics.JOURNAL, 0)]
        else:
            self.records.append(record)
        if record["type"] == "repo":
            places = [places[partition_for(route(raw)[1], PARTITIONS)]]
        for topic, partition in places:
            if (topic, partition) == self.stalled:
                self.backlog.append(raw)
            else:
                clients.produce(self.sender, topic, None, raw, partition)

    def minute(self, instant, day, end, rate, behind=0):
        """A clock record and then eight trades, until every running partition has reported the time."""
        self.send({"type": "clock", "ts": instant})
        for number in range(8):
            country = ("DE", "IT")[number % 2]
            self.send(repo(day, day, end, rate, country=country, ts=format_instant(instant + 1)))
        self.sender.flush()
        # The default grace period keeps a partition's time 30 seconds behind the clock.
        self.cluster.wait_for_time(instant - MINUTE, behind=behind)

    def release(self):
        topic, partition = self.stalled
        for raw in self.backlog:
            clients.produce(self.sender, topic, None, raw, partition)
        self.sender.flush()
        self.stalled = None


def decided(fixings):
    return [
        (each["benchmark"], each["date"], each["value"], each["status"], each["detail"]) for each in fixings
    ]


def test_each_repo_fixing_equals_the_replays_whichever_service_is_down(start_cluster):
    cluster = start_cluster(partitions=PARTITIONS, conventions=CONVENTIONS)
    services = cluster.serve("futures", "repo", "reference", "fixing")
    feed = Feed(cluster)
    for number, (down, day, end) in enumerate(OUTAGES, 1):
        due = parse_instant(f"{day}T16:15:00Z")
        for heartbeat in venue_heartbeats(day):
            feed.send(heartbeat)
        feed.minute(due - 3 * MINUTE, day, end, 3.0)
        feed.minute(due - MINUTE, day, end, 3.1)
        if down in services:
            stop_all([services[down]], 20)
        else:
            feed.stalled = (topics.REPO_TRADES, 1)
        behind = PARTITIONS if down == "repo" else 1
        feed.send(repo(day, day, end, 3.5, 4_000_000, ts=format_instant(due - 1)))
        for minutes in (0, 2, 3):
            feed.minute(due + minutes * MINUTE, day, end, 4.0, behind)
        eventually(lambda: has_read_the_journal(cluster, "fixing"))
        assert cluster.fixings("RFR-DE", day) == []
        assert cluster.notices("upstream_lagging")[-1]["date"] == day
        if down in services:
            services |= cluster.serve(down)
        else:
            feed.release()
        cluster.wait_for(3 * number)
        feed.minute(due + 5 * MINUTE, day, end, 4.0)
        eventually(lambda day=day: day in [each["date"] for each in cluster.notices("restatement_flagged")])
    # Germany has equal volumes at 3.0, 3.1 and 3.5 before each publication time.
    assert [each["value"] for each in cluster.fixings("RFR-DE")] == ["3.200"] * 3
    assert decided(cluster.records()) == decided(replay(feed.records, conventions=CONVENTIONS).fixings())
    assert cluster.ratefix("verify", "--ticks").returncode == 0
