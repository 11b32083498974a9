"""Faults around the transactional core that would publish a wrong number or lose a right one."""

import json
import os
import signal
import sys
import time
import tomllib
from decimal import Decimal

import pytest

from ratefix.events import topics
from ratefix.events.partitioning import partition_for
from ratefix.timestamps import DAY, MINUTE, parse_instant
from ratefix_services.clock.service import send_time
from ratefix_services.files.records import route
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import read_all
from tests.golden.make import play
from tests.support.cluster import address_of, get, samples
from tests.support.pipeline import ratefix
from tests.support.records import (
    as_bytes,
    chicago,
    clock,
    flat_sofr,
    rate,
    repo,
    simulated,
    trade,
    venue_heartbeats,
    write_lines,
)
from tests.support.scenarios import MON, TUE, WED
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka

CORE = ("futures", "repo", "reference", "fixing")

# A service's command line, on a host whose clock is a week fast.
FAST_HOST = """
import time
real = time.time_ns
time.time_ns = lambda: real() + 7 * 86400 * 10**9
from ratefix_services.cli import main
main()
"""

# A gateway that waits for the file `go`, then sends 200 trades with a heartbeat after every ten.
# It repeats a call that fails.
GATEWAY = """
import pathlib, time
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime.clients import BrokerUnavailable

def patiently(call, *arguments):
    while True:
        try:
            return call(*arguments)
        except BrokerUnavailable as error:
            print("raised", error, flush=True)

gateway = GatewayProducer()
gateway.heartbeat("globex", 1726581600 * 10**9)
gateway.flush()
print("ready", flush=True)
while not pathlib.Path("go").exists():
    time.sleep(0.05)
for number in range(200):
    ts = (1726581601 + number) * 10**9
    patiently(gateway.send, dict(type="trade", ts=ts, symbol="SR1V4", id=str(number), price=95, size=1))
    if number % 10 == 9:
        patiently(gateway.heartbeat, "globex", ts + 1)
    time.sleep(0.02)
patiently(gateway.flush)
"""


def test_a_fixing_waits_for_a_partition_that_is_behind_and_names_it(start_cluster):
    cluster = start_cluster(partitions=6, grace_seconds=0)
    cluster.serve(*CORE)
    trades = [repo(f"{TUE} 09:{n:02}", TUE, WED, 3 + n / 100, id=f"r{n}") for n in range(24)]
    behind = partition_for(route(as_bytes(trades[0]))[1], 6)
    late = [each for each in trades if partition_for(route(as_bytes(each))[1], 6) == behind]
    heard = [each for day in ("2024-09-20", MON, TUE) for each in venue_heartbeats(day)]
    on_time = [*heard, *(each for each in trades if each not in late)]
    play(cluster, [clock(f"{TUE} 04:00"), *on_time], ["fixing"])

    sender = clients.producer(cluster.settings)
    places = [(topics.RATES, 0), (topics.JOURNAL, 0), *((topics.TICKS, each) for each in range(6))]
    places += [(topics.REPO_TRADES, each) for each in range(6) if each != behind]
    # RFR-DE is due at 16:15 in London, which is 10:15 in Chicago.
    for when in ("10:10", "10:12", "10:14", "10:16", "10:18"):
        for topic, partition in places:
            clients.produce(sender, topic, None, as_bytes(clock(f"{TUE} {when}")), partition)
        sender.flush()
        cluster.wait_for_time(parse_instant(chicago(f"{TUE} {when}")), behind=1)
    (notice,) = eventually(lambda: cluster.notices("upstream_lagging"), 20)
    assert (notice["detail"], cluster.fixings("RFR-DE")) == ({"partitions": [f"repo/{behind}"]}, [])

    play(cluster, [*late, clock(f"{TUE} 10:19")], ["fixing"])
    (fixing,) = cluster.fixings("RFR-DE")
    # The trades are of one size, so the rate is the mean of 3.00 to 3.23.
    assert (fixing["value"], fixing["status"], fixing["revision"]) == ("3.115", "calculated", 0)
    assert cluster.ratefix("verify", "--ticks").returncode == 0


def test_a_clock_that_is_a_week_fast_moves_nothing_whoever_writes_it(start_cluster):
    cluster, now = start_cluster(partitions=1, clock_seconds=1), parse_instant(chicago(f"{WED} 08:00"))
    services = cluster.serve(*CORE)
    fast = cluster.spawn("fast", command=[sys.executable, "-c", FAST_HOST, "serve", "clock"])
    with GatewayProducer(cluster.settings) as producer:
        for record in flat_sofr(WED, days=40):
            producer.send(record)
        for instant in (now - 4 * MINUTE, now - 2 * MINUTE, now):
            send_time(producer, instant)
            cluster.wait_for_time(instant - MINUTE)
        send_time(producer, time.time_ns() + 7 * DAY)
        producer.send(trade(f"{WED} 08:00", "SR1V4", 95))
        producer.produce(topics.TICKS, "SR1V4", b"the end")
    eventually(lambda: len(cluster.raw(topics.REJECTS)) >= 5 and cluster.notices("clock_ahead"), 30)
    assert sorted((each["service"], each["reason"]) for each in cluster.records(topics.REJECTS)) == [
        ("fixing", "clock_ahead"),
        ("futures", "clock_ahead"),
        ("futures", "not_json"),
        ("reference", "clock_ahead"),
        ("repo", "clock_ahead"),
    ]
    assert max(each["date"] for each in cluster.records()) == WED
    assert samples(services["fixing"], "ratefix_records_total")["rejected", "clock_ahead"] == 1

    eventually(lambda: "ahead of the broker's" in fast.log.read_text())
    assert get(f"{address_of(fast)}/readyz")[0] == 503
    assert [each["type"] for each in cluster.records(topics.RATES)].count("clock") == 4
    assert cluster.ratefix("verify", "--ticks").returncode == 0


def test_a_gateway_loses_no_trade_to_a_frozen_broker_and_sends_no_heartbeat_early(
    start_cluster, broker, tmp_path
):
    cluster = start_cluster(partitions=1)
    command, impatient = [sys.executable, "-c", GATEWAY], {"RATEFIX_BROKER_WAIT_SECONDS": "2"}
    gateway = cluster.spawn("gateway", command=command, env=impatient, cwd=tmp_path)
    eventually(lambda: "ready" in gateway.log.read_text())
    os.kill(broker.process.pid, signal.SIGSTOP)
    try:
        (tmp_path / "go").touch()
        eventually(lambda: "raised" in gateway.log.read_text(), 30)
    finally:
        os.kill(broker.process.pid, signal.SIGCONT)
    eventually(lambda: gateway.poll() is not None, what="the gateway's end")
    assert gateway.returncode == 0
    arrived = set()
    for record in cluster.records(topics.TICKS):
        if record["type"] == "trade":
            arrived.add(int(record["id"]))
        else:
            assert arrived >= set(range(-((1726581601 * 10**9 - record["ts"]) // 10**9)))
    assert arrived == set(range(200))


@pytest.fixture
def live(start_cluster, tmp_path):
    """A live system on Wednesday morning, with SOFR up to Tuesday, and an operator's key."""
    trusted = tomllib.loads(ratefix("operate", "keygen", "desk", cwd=tmp_path).stdout)
    cluster = start_cluster(partitions=1, grace_seconds=0, operators=trusted["operators"])
    cluster.serve(*CORE)
    play(cluster, [clock(f"{WED} 06:58"), *flat_sofr(WED, days=40), clock(f"{WED} 08:00")], ["fixing"])
    signed = "--reason=a test", f"--at={chicago(f'{WED} 08:00')}", "--key", tmp_path / "desk.key"
    cluster.operate = lambda *order: cluster.ratefix("operate", *order, *signed)
    return cluster


def test_a_live_system_refuses_a_replay_and_holds_a_change_to_old_sofr(live, tmp_path):
    def average():
        return [each["value"] for each in live.fixings("SOFR-AVG-30D", WED)]

    before, (first,) = len(live.raw(topics.RATES)), average()
    refused = live.ratefix("feed", write_lines(tmp_path / "day.jsonl", simulated(TUE, 1, 100)), "--replay")
    assert (refused.returncode, "the system is live" in refused.stderr) == (1, True)
    assert (len(live.raw(topics.RATES)), len(live.raw(topics.REPO_TRADES))) == (before, 2)

    play(live, [rate("2024-09-17", "4.30"), clock(f"{WED} 08:01"), clock(f"{WED} 08:04")], ["fixing"])
    assert (average(), len(live.notices("revision_held"))) == ([first], 1)
    assert "4.30" in live.ratefix("operate", "list").stdout
    assert live.operate("approve", "SOFR", "2024-09-17").returncode == 0
    play(live, [clock(f"{WED} 08:05"), clock(f"{WED} 08:08")], ["fixing"])
    # One day in thirty is higher by 0.30.
    assert Decimal(average()[1]) - Decimal(first) == pytest.approx(Decimal("0.01"), abs=Decimal("0.0001"))
    assert live.operate("withdraw", "SOFR", "2024-09-17").returncode == 0
    play(live, [clock(f"{WED} 08:09"), clock(f"{WED} 08:12")], ["fixing"])
    assert average()[2] == first
    assert live.ratefix("verify").returncode == 0


def test_the_commands_topic_takes_no_rate_and_cosign_shows_an_override_of_zero(live, tmp_path):
    with GatewayProducer(live.settings) as producer:
        producer.produce(topics.COMMANDS, None, as_bytes(rate(TUE, "9.00")))
        producer.produce(topics.COMMANDS, None, as_bytes(clock(f"{WED} 23:00")))
    rejects = [json.loads(raw) for raw in live.wait_for(2, topics.REJECTS, 20)]
    assert [(each["position"]["topic"], each["reason"]) for each in rejects] == [
        (topics.COMMANDS, "unknown_type")
    ] * 2
    assert not any(b'"9.00"' in each.value() for each in read_all(live.settings, topics.JOURNAL))

    order, again = tmp_path / "order.json", tmp_path / "again.json"
    assert live.operate("override", "RFR-JPY", MON, "0", "--out", order).returncode == 0
    ratefix("operate", "keygen", "other", cwd=tmp_path)
    shown = live.ratefix("operate", "cosign", order, "--key", tmp_path / "other.key", "--out", again)
    assert f"signing: override RFR-JPY {MON} 0: a test" in shown.stderr
