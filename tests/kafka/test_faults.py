import time
from random import Random

import pytest

from ratefix_services.runtime.broker import LocalKafka, free_port
from tests.chaos.run import run_chaos, schedule
from tests.support.cluster import Cluster, address_of, get, samples
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka


def test_one_fault_of_each_kind_does_no_damage(broker, tmp_path):
    verdict = run_chaos(broker, tmp_path, 7, schedule(7, Random(7)), days=2, events=5000)
    assert verdict["damage"] == []
    assert verdict["accounts"]["futures"].keys() == {"in", "used", "ineligible", "duplicate", "rejected"}


def test_without_transactions_the_verifier_reports_the_damage(broker, tmp_path):
    plan = [("kill_in_commit", "fixing", "output"), ("kill_in_commit", "futures", "output")]
    damage = run_chaos(broker, tmp_path, 7, plan, days=1, events=3000, transactions=False)["damage"]
    assert {finding.partition(":")[0] for finding in damage} >= {"doubled", "journal"}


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
