"""`ratefix gateway databento`, between a loopback feed and a real broker."""

import json

import pytest

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.timestamps import SECOND, parse_instant
from ratefix_services.gateways.databento_live.resume import confirmed_time
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from tests.support import files
from tests.support.cluster import address_of, get, samples
from tests.support.databento_live import KEY, heartbeat, live_server, mapping
from tests.support.pipeline import ratefix
from tests.support.records import chicago, quote, simulated, write_lines
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka

OPEN = chicago("2024-09-16 17:00")


def start_gateway(cluster, server, key=KEY):
    return cluster.spawn(
        "gateway", "databento", "--start", OPEN, *server.flags, env={"DATABENTO_API_KEY": key}
    )


def wait_for_heartbeat(gateway, server):
    """Until the gateway has caught up with the server. Returns the time that it has promised."""
    expected = server.now // SECOND // 5 * 5 - 5
    eventually(lambda: samples(gateway, "ratefix_event_time_seconds") == {(): expected}, what="a heartbeat")
    return expected * SECOND


def mbp_1(ticks):
    """A trade carries the book as it stood, and every trade is two equal fills of one packet."""
    books = {}
    for sequence, tick in enumerate(sorted(ticks, key=lambda each: parse_instant(each["ts"]))):
        if tick["type"] == "quote":
            message = files.quote_message(tick, sequence)
            books[tick["symbol"]] = message.levels[0]
            yield message
        else:
            yield from [
                files.trade_message(tick, sequence, books.get(tick["symbol"], files.level(None, None)))
            ] * 2


def term_sofr(fixings):
    return [
        (each["benchmark"], each["date"], each["value"], each["status"], each["detail"]["prices"])
        for each in fixings
        if each["benchmark"].startswith("TERM-SOFR-")
    ]


def test_day_through_a_dropped_connection_and_a_kill_gives_the_fixings_of_its_file(start_cluster, tmp_path):
    records = [json.loads(line) for line in dict.fromkeys(simulated("2024-09-17", events=1500))]
    ticks = [each for each in records if each["type"] in ("trade", "quote")]
    rates = [each for each in records if each["type"] == "rate"]
    symbols, day = sorted({each["symbol"] for each in ticks}), list(mbp_1(ticks))
    parts = [day[n * len(day) // 6 : (n + 1) * len(day) // 6] for n in range(6)]
    cluster = start_cluster()
    cluster.serve("futures", "repo", "reference", "fixing")
    with live_server() as server:
        server.publish(*map(mapping, symbols), *parts[0])
        gateway = start_gateway(cluster, server)
        eventually(lambda: server.streams)
        server.publish(*parts[1])
        dropped_at = wait_for_heartbeat(gateway, server)
        server.drop_connections()
        server.publish(*parts[2])
        killed_at = wait_for_heartbeat(gateway, server)
        server.publish(*parts[3])
        gateway.kill()
        gateway.wait(20)
        server.publish(*parts[4])
        gateway = start_gateway(cluster, server)
        wait_for_heartbeat(gateway, server)
        server.publish(*parts[5], heartbeat(parse_instant(chicago("2024-09-18 09:00"))))
        wait_for_heartbeat(gateway, server)
        assert get(f"{address_of(gateway)}/readyz") == (200, "ok\n")
        gateway.terminate()
        assert gateway.wait(20) == 0
    first, second, third = (int(each["start"]) + 5 * SECOND for each in server.subscriptions)
    assert (first, second) == (parse_instant(OPEN), dropped_at)
    assert killed_at <= third < parts[3][-1].ts_event

    # No clock runs, so the other two input topics are given their time here.
    with GatewayProducer(cluster.settings) as producer:
        for rate in rates:
            producer.send(rate)
        for topic in (topics.RATES, topics.REPO_TRADES):
            end = {"type": "heartbeat", "ts": chicago("2024-09-18 09:00"), "source": "replay"}
            producer.broadcast(topic, encode(end))
    path = files.saved(tmp_path / "day.dbn", files.dbn_file("mbp-1", day, symbols))
    done = ratefix("run", path, write_lines(tmp_path / "rates.jsonl", rates), "--json")
    expected = term_sofr(map(json.loads, done.stdout.splitlines()))
    assert [each[3] for each in expected] == ["calculated"] * 4, done.stderr
    eventually(lambda: len(term_sofr(cluster.records())) >= 4, what="Term SOFR")
    assert term_sofr(cluster.records()) == expected

    def distinct(found):
        return {json.dumps(each, sort_keys=True) for each in found if each["type"] != "heartbeat"}

    assert distinct(cluster.records(topics.TICKS)) == distinct(files.records_of(path))


def test_wrong_key_is_retried_and_appears_nowhere(start_cluster):
    wrong = "db-Ua1Ie0Od2Kq8Xz7Jv6Nw5Mh4GyCtP"
    with live_server() as server:
        gateway = start_gateway(start_cluster(), server, wrong)
        eventually(lambda: len(server.logins) >= 2)
        status, problem = get(f"{address_of(gateway)}/readyz")
        gateway.terminate()
        assert gateway.wait(20) == 0
    log = gateway.log.read_text()
    assert (status, "Authentication failed" in problem, "Authentication failed" in log) == (503, True, True)
    assert not [n for n in range(len(wrong) - 4) if wrong[n : n + 5] in log + problem]


def test_gap_that_is_too_old_to_replay_is_an_error_and_the_rest_is_replayed(start_cluster):
    cluster = start_cluster()
    with live_server(oldest=parse_instant(chicago("2024-09-17 08:00"))) as server:
        kept = files.quote_message(quote("2024-09-17 09:00", "SR3Z4", 95.91, 95.915), 1)
        server.publish(mapping("SR3Z4"), kept)
        gateway = start_gateway(cluster, server)
        wait_for_heartbeat(gateway, server)
        assert samples(gateway, "ratefix_feed_gaps_total") == {(): 1}
    (error,) = (
        each for each in map(json.loads, gateway.log.read_text().splitlines()) if each["level"] == "error"
    )
    assert "2024-09-16T22:00:00Z" in error["message"] and "2024-09-17T13:00:00Z" in error["message"]
    assert [each["bid"] for each in cluster.records(topics.TICKS) if each["type"] == "quote"] == [95.91]


def test_replay_resumes_at_the_last_heartbeat_of_its_source_that_every_partition_has(start_cluster):
    settings = start_cluster().settings
    sender = clients.producer(settings)

    def after_sending(when, partitions, source="globex", copies=1):
        raw = encode({"type": "heartbeat", "ts": chicago(when), "source": source})
        for partition in partitions * copies:
            clients.produce(sender, topics.TICKS, None, raw, partition)
        sender.flush(30)
        return confirmed_time(settings, "globex", lambda: None)

    everywhere = parse_instant(chicago("2024-09-17 09:01"))
    assert after_sending("2024-09-17 09:00", [0, 1]) is None
    assert after_sending("2024-09-17 09:01", [0, 1, 2]) == everywhere
    assert after_sending("2024-09-17 09:02", [0, 2]) == everywhere
    assert after_sending("2024-09-17 09:03", [0, 1, 2], "other", copies=4500) == everywhere
    assert after_sending("2080-01-01 09:00", [0, 1, 2]) == everywhere
