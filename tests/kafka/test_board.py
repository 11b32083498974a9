import json
from contextlib import closing
from datetime import date, timedelta
from http.client import HTTPConnection

import pytest
from confluent_kafka import TopicPartition
from playwright.sync_api import expect

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Fixing
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from ratefix_services.runtime.broker import free_port
from ratefix_services.runtime.subscriber import extents
from tests.support.browser import chromium_path, open_page
from tests.support.cluster import get, samples
from tests.support.records import command, simulated, write_lines
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"


def start_board(cluster, port):
    process, url = cluster.spawn("serve", f"--port={port}", "board"), f"http://127.0.0.1:{port}"
    eventually(
        lambda: "serving" in process.log.read_text() and get(f"{url}/readyz")[0] == 200, what="a ready board"
    )
    return process, url


def values(url):
    return [
        each["value"] for each in json.loads(get(f"{url}/api/v1/fixings/RFR-DE?limit=1000")[1])["fixings"]
    ]


def test_board_shows_only_what_is_committed_keeps_up_and_recovers_from_a_kill(start_cluster):
    cluster, port = start_cluster(), free_port()
    board, url = start_board(cluster, port)
    producer = clients.producer(cluster.settings, transactional_id="test-board")
    producer.init_transactions(30)

    def publish(number, commit=True):
        fixing = Fixing(
            "RFR-DE", date(2024, 1, 1) + timedelta(number), str(number), 0, "calculated", "", {}, "1"
        )
        producer.begin_transaction()
        producer.produce(topics.FIXINGS, encode(fixing))
        producer.flush()
        (producer.commit_transaction if commit else producer.abort_transaction)(30)

    def uncommitted():
        with closing(clients.consumer(cluster.settings, "ratefix-board")) as group:
            (committed,) = group.committed([TopicPartition(topics.FIXINGS, 0)], 30)
        return extents(cluster.settings, topics.FIXINGS)[0].end - committed.offset

    for rounds in range(3):
        for number in range(100 * rounds, 100 * rounds + 100):
            publish(number, commit=number % 10 != 3)
        # Only the marker of the last transaction is left.
        eventually(lambda: uncommitted() <= 1, what="the board's offsets keeping up")
        eventually(lambda: samples(board, "ratefix_lag_records").get(("0", topics.FIXINGS)) == 0)
    expected = [str(number) for number in reversed(range(301)) if number % 10 != 3]
    assert values(url) == expected[1:]

    board.kill()
    board.wait()
    publish(300)
    board, url = start_board(cluster, port)
    eventually(lambda: values(url) == expected, what="the board's recovery")
    with closing(HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
        connection.request("GET", "/api/v1/stream", headers={"Last-Event-ID": "596_-1"})
        lines = (line for line in connection.getresponse() if line.startswith(b'data: {"benchmark"'))
        assert [json.loads(next(lines)[6:])["value"] for _ in range(2)] == ["299", "300"]
    assert [get(url + path)[0] for path in ("/api/v1/fixings/X", "/table/", "/api/v1/openapi.json")] == [
        404,
        404,
        200,
    ]
    board.terminate()
    assert board.wait(20) == 0


def test_a_new_fixing_arrives_on_the_page_and_markup_stays_text(start_cluster, tmp_path):
    chromium_path()
    cluster = start_cluster(partitions=2, intraday_seconds=600)
    cluster.serve()
    board, url = start_board(cluster, free_port())
    order = command("2024-09-18 06:00", "override", "TERM-SOFR-1M", "2024-09-18", reason=MARKUP, value="4.5")
    with open_page(url) as page:
        expect(page.locator("#state")).to_have_text("live", timeout=60_000)
        tile = page.locator('.tile[data-id="TERM-SOFR-1M"]')
        expect(tile).to_contain_text("–")
        with GatewayProducer(cluster.settings) as producer:
            producer.produce(topics.TICKS, "x", MARKUP.encode())
        cluster.ratefix(
            "feed", write_lines(tmp_path / "day.jsonl", [*simulated("2024-09-17"), order]), "--replay"
        )
        for selector, text in (
            ('.tile[data-id="TERM-SOFR-1M"]', "4.50000"),
            ("#notices", MARKUP),
            ("#rejects", MARKUP),
            ("#specials-note", "RFR-EUR for 2024-09-17"),
        ):
            expect(page.locator(selector)).to_contain_text(text, timeout=60_000)
        expect(tile).to_contain_text("revision 1")
        assert page.locator("main img, main b").count() == 0
        for drawn in ("day", "curve", "intervals", "meetings", "specials", "history"):
            expect(page.locator(f"#{drawn} svg")).to_be_visible(timeout=60_000)
        page.fill("#search", "week lockout simple adjusted")
        expect(page.locator("#found tr[data-id]")).to_have_count(2)
        page.set_viewport_size({"width": 360, "height": 740})
        eventually(
            lambda: page.evaluate("document.documentElement.scrollWidth") <= 360,
            10,
            "a page that fits a phone",
        )
        assert page.problems == []
        board.kill()
        expect(page.locator("#state")).to_contain_text("stale", timeout=60_000)
