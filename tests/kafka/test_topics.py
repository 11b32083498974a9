"""Topics on a cluster that others manage or share."""

import pytest
from confluent_kafka.admin import ConfigResource

from ratefix.events import topics
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import read_all
from tests.golden.make import play
from tests.support.pipeline import ratefix
from tests.support.records import clock, flat_sofr, in_bursts, simulated, write_lines
from tests.support.scenarios import TUE, WED
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka

STATE = topics.state_topic("fixing")


def config_of(cluster, topic):
    admin = clients.connect(cluster.settings)[0]
    (outcome,) = admin.describe_configs([ConfigResource("topic", topic)]).values()
    return {key: entry.value for key, entry in outcome.result().items()}


def test_a_service_waits_while_kafka_would_delete_its_state(start_cluster):
    cluster = start_cluster(partitions=1)
    cluster.set_config(STATE, "cleanup.policy", "delete")
    fixing = cluster.serve("fixing")["fixing"]
    eventually(lambda: f"{STATE} has cleanup.policy=delete" in fixing.log.read_text(), 30)
    assert (cluster.ratefix("topics").returncode, cluster.raw(topics.SETTINGS)) == (1, [])
    mended = cluster.ratefix("topics", "--mend")
    assert (mended.returncode, f"mended: {STATE}" in mended.stderr) == (0, True)
    eventually(lambda: "serving partitions" in fixing.log.read_text())


def test_a_service_waits_when_part_of_its_state_is_gone(start_cluster):
    cluster = start_cluster(partitions=1, grace_seconds=0)
    first = cluster.serve("futures", "repo", "reference", "fixing")["fixing"]
    play(cluster, [clock(f"{WED} 06:00"), *flat_sofr(WED, days=10), clock(f"{WED} 06:02")], ["fixing"])
    first.terminate()
    assert first.wait(20) == 0
    lost = next(each for each in read_all(cluster.settings, STATE) if b"SOFR" in each.key())
    with GatewayProducer(cluster.settings) as producer:
        producer.produce(STATE, lost.key(), None)
    again = cluster.serve("fixing")["fixing"]
    eventually(lambda: f"{STATE}[0] is partly gone" in again.log.read_text(), 30)

    with GatewayProducer(cluster.settings) as producer:
        producer.produce(STATE, lost.key(), lost.value())
    eventually(lambda: "serving partitions" in again.log.read_text())


def test_users_override_or_drop_a_topic_setting(start_cluster, tmp_path):
    cluster = start_cluster(partitions=1)
    (tmp_path / "managed.toml").write_text(
        'topic_prefix = "managed."\n[topic_settings]\n"segment.ms" = ""\n'
        '[topic_settings.intraday]\n"retention.ms" = 604800000\n'
    )
    assert cluster.ratefix("topics", "--config", tmp_path / "managed.toml").returncode == 0
    stock = config_of(cluster, topics.FIXINGS)["segment.ms"]
    assert (
        config_of(cluster, f"managed.{STATE}")["segment.ms"]
        == stock
        != config_of(cluster, STATE)["segment.ms"]
    )
    assert config_of(cluster, "managed.ratefix.intraday")["retention.ms"] == "604800000"
    refused = cluster.ratefix("topics", "--set=topic_prefix=refused.", "--set=topic_settings.no.such=1")
    assert (refused.returncode > 0, "topic_settings can change or drop" in refused.stderr) == (True, True)


def test_a_new_deployment_beside_an_old_one_carries_on_from_its_export(start_cluster, tmp_path):
    days = in_bursts(simulated(TUE, 3, 2000))
    old, new = start_cluster(partitions=1), start_cluster(partitions=1, topic_prefix="next.", grace_seconds=0)
    old.serve("futures", "repo", "reference", "fixing")
    path = write_lines(tmp_path / "days.jsonl", days)
    expected = ratefix("run", path, "--json").stdout.encode().splitlines()
    assert old.ratefix("feed", path, "--replay").returncode == 0
    assert (old.wait_for(len(expected)), new.raw(topics.JOURNAL)) == (expected, [])

    assert "has no history" in new.ratefix("export", "--history").stderr
    assert old.ratefix("export", "--history", tmp_path / "history.jsonl").returncode == 0
    new.serve("futures", "repo", "reference", "fixing")
    last = old.fixings("TSFI01")[-1]
    play(new, [clock(f"{last['date']} 04:00")], ["fixing"])
    assert new.ratefix("feed", tmp_path / "history.jsonl").returncode == 0
    play(new, [clock(f"{last['date']} 04:02"), clock(f"{last['date']} 09:00")], ["fixing"])
    # An index level rests on every Term SOFR since its last known level, which only the old system had.
    assert [(each["date"], each["value"]) for each in new.fixings("TSFI01")] == [
        (last["date"], last["value"])
    ]
    assert old.raw() == expected
