"""Today's services on the topics that an earlier release left behind."""

import json
from bisect import bisect_left
from collections import defaultdict

import pytest

from ratefix.events import topics
from ratefix_services.runtime import clients
from tests.golden.make import play
from tests.support.golden import PARTITIONS, RELEASES, SETTINGS, decided, rows
from tests.support.records import as_bytes
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka


def load(cluster, dump):
    """Writes a dump to empty topics.

    It has no transaction markers, so the saved offsets are moved to match.
    """
    # The board of release 0.1 had topics of its own, which nothing reads or creates now.
    dump = [row for row in dump if not row["topic"].endswith("-changelog")]
    offsets, producer = defaultdict(list), clients.producer(cluster.settings)
    for row in dump:
        offsets[row["topic"], row["partition"]].append(row["offset"])
    for row in dump:
        value = row["value"]
        if row["key"] == "positions":
            stored = json.loads(value)
            moved = {t: bisect_left(offsets[t, row["partition"]], n) for t, n in stored["value"].items()}
            value = json.dumps(stored | {"value": moved})
        clients.produce(producer, row["topic"], row["key"], value.encode(), row["partition"])
    assert producer.flush(30) == 0


@pytest.mark.parametrize("release", RELEASES)
def test_services_take_over_in_mid_window_with_a_fixing_held(start_cluster, release):
    cluster = start_cluster(partitions=PARTITIONS, conventions={"version": RELEASES[release]}, **SETTINGS)
    load(cluster, rows(release, "topics"))
    before = len(cluster.raw())
    listing = cluster.ratefix("operate", "list")
    if release == "bd21b03":
        # That release had no status topic.
        assert "is empty" in listing.stderr
    else:
        assert listing.stdout.count("held") == 4
    cluster.serve()
    cluster.wait_for(1, topics.STATUS)
    assert cluster.ratefix("operate", "list").stdout.count("held") == 4
    play(cluster, rows(release, "later-input"))
    assert decided(cluster.records()[before:]) == decided(rows(release, "later-fixings"))
    assert "TERM-SOFR" not in cluster.ratefix("operate", "list").stdout
    verified = cluster.ratefix("verify", "--ticks")
    assert verified.returncode == 0, verified.stderr


def test_services_stop_and_say_why_at_what_a_later_release_wrote(start_cluster):
    cluster = start_cluster(partitions=1)
    producer = clients.producer(cluster.settings)
    clients.produce(producer, topics.JOURNAL, None, as_bytes({"type": "interval", "format": 2}))
    clients.produce(producer, topics.state_topic("repo"), "trades/1", as_bytes({"format": 1, "value": 0}))
    producer.flush()
    fixing, repo = cluster.serve("fixing", "repo").values()
    assert (fixing.wait(60), repo.wait(60)) == (1, 1)
    assert "ratefix.journal[0] offset 0: the record has format 2" in fixing.log.read_text()
    assert "ratefix.state.repo[0]: this release does not know the state 'trades/1'" in repo.log.read_text()
    cluster.spawn("serve", "--set=skip_journal_offsets=0", "fixing")
    assert eventually(lambda: cluster.records(topics.REJECTS))[0]["reason"] == "later_format"
