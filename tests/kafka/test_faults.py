import time
from datetime import date
from random import Random

import pytest
from confluent_kafka.admin import AdminClient, ConfigResource

from ratefix_services.local.broker import LocalKafka, free_port
from tests.chaos.plan import schedule
from tests.chaos.run import run_chaos
from tests.chaos.script import Market
from tests.support.brokers import Brokers
from tests.support.cluster import Cluster, address_of, get, samples
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka

ON_ONE_BROKER = (
    "kill",
    "kill_in_commit",
    "freeze",
    "rescale",
    "fail_over",
    "kill_broker",
    "wipe",
    "kill_board",
    "kill_gateway",
)


def market(days, events):
    """Just after the start of a quarterly contract Term SOFR needs little history, so fixings are few."""
    return Market(days, events, start=date(2024, 9, 23), history=35)


def test_one_fault_of_each_kind_does_no_damage(broker, tmp_path):
    plan = schedule(len(ON_ONE_BROKER), Random(7), ON_ONE_BROKER)
    verdict = run_chaos(broker, tmp_path, 7, plan, market(days=2, events=3000))
    assert verdict["damage"] == []
    assert verdict["aborted"]
    assert verdict["accounts"]["futures"].keys() == {"in", "used", "ineligible", "duplicate", "rejected"}


def test_three_brokers_under_a_clock_survive_a_lost_leader_a_stall_and_a_wrong_clock(java, tmp_path):
    plan = [("wrong_clock",), ("stall", "repo"), ("lose_leader",)]
    with Brokers(tmp_path / "kafka") as brokers:
        verdict = run_chaos(brokers, tmp_path, 7, plan, market(days=3, events=1500), live=True)
        ours = {place: each for place, each in brokers.partitions().items() if place[0].startswith("ratefix")}
        assert {len(partition.replicas) for partition in ours.values()} == {3}
        admin = AdminClient({"bootstrap.servers": brokers.bootstrap})
        configs = admin.describe_configs(
            [ConfigResource("topic", name) for name in {name for name, _ in ours}]
        )
        assert {each.result(30)["min.insync.replicas"].value for each in configs.values()} == {"2"}
    assert verdict["damage"] == []
    assert verdict["fixings"] == verdict["on_board"] > 0
    assert verdict["wrong_clocks"] == {"futures": 3, "repo": 3, "reference": 1, "fixing": 1}


def test_without_transactions_the_verifier_reports_the_damage(broker, tmp_path):
    plan = [("kill_in_commit", "fixing", "output"), ("kill_in_commit", "futures", "output")]
    damage = run_chaos(broker, tmp_path, 7, plan, market(days=2, events=3000), transactions=False)["damage"]
    assert {finding.partition(":")[0] for finding in damage} >= {"doubled", "journal", "board"}


def test_a_service_says_when_the_broker_is_away_retries_and_still_ends_on_sigterm(java, tmp_path):
    with LocalKafka(tmp_path / "kafka", free_port()) as broker:
        cluster = Cluster(broker, tmp_path, partitions=1, clock_seconds=1)
        try:
            futures, clock, doomed = cluster.serve("futures", "clock", "fixing").values()

            def readiness(process):
                return get(f"{address_of(process)}/readyz")

            eventually(lambda: [readiness(each)[0] for each in (futures, clock, doomed)] == [200] * 3)
            broker.process.kill()
            broker.stop()
            for process in (futures, clock):
                eventually(
                    lambda process=process: (
                        f"cannot reach Kafka at {broker.bootstrap}" in readiness(process)[1]
                    )
                )
                assert (readiness(process)[0], get(f"{address_of(process)}/healthz")[0]) == (503, 200)
                assert "trying again" in process.log.read_text()
            doomed.terminate()
            assert doomed.wait(15) == 0
            broker.start()
            eventually(lambda: readiness(futures)[0] == readiness(clock)[0] == 200)
            eventually(lambda: samples(futures, "ratefix_event_time_seconds").get((), 0) > time.time() - 35)
            futures.terminate()
            assert futures.wait(15) == 0
            assert '"stopped"' in futures.log.read_text().splitlines()[-1]
        finally:
            cluster.close()
