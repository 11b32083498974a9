import json
import time
from base64 import b64encode, urlsafe_b64encode
from contextlib import closing, contextmanager
from datetime import date, timedelta
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from signal import SIGCONT, SIGSTOP
from threading import Thread
from urllib.parse import parse_qsl

import pytest
from confluent_kafka import OFFSET_END, TopicPartition
from playwright.sync_api import expect

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Fixing
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.local.broker import LocalKafka, free_port
from ratefix_services.runtime import clients
from tests.support.browser import chromium_path, open_page
from tests.support.cluster import Cluster, get, samples
from tests.support.records import command, in_bursts, rate, simulated, write_lines
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
OAUTH_LOGIN = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"


def status(url):
    try:
        return get(url)[0]
    except OSError:
        return None


def spawn_board(cluster):
    port = free_port()
    return cluster.spawn("serve", f"--port={port}", "board"), f"http://127.0.0.1:{port}"


def wait_until_ready(url):
    eventually(lambda: status(f"{url}/readyz") == 200, 40, "a ready board")


def start_board(cluster):
    process, url = spawn_board(cluster)
    wait_until_ready(url)
    return process, url


def values(url):
    """Every value of RFR-DE, oldest first."""
    found, cursor = [], "9999-01-01"
    while cursor:
        page = json.loads(get(f"{url}/api/v1/fixings/RFR-DE?limit=1000&cursor={cursor}")[1])
        found, cursor = found + [int(each["value"]) for each in page["fixings"]], page["next"]
    return found[::-1]


def streamed(url, since, count):
    """The id and value of each of the next `count` fixings."""
    with closing(HTTPConnection(url.removeprefix("http://"), timeout=20)) as connection:
        connection.request("GET", "/api/v1/stream", headers={"Last-Event-ID": since})
        found = []
        for line in connection.getresponse():
            if line.startswith(b"id: "):
                event_id = line[4:].strip().decode()
            elif line.startswith(b'data: {"benchmark"'):
                found.append((event_id, int(json.loads(line[6:])["value"])))
            if len(found) == count:
                break
        return found


class Publisher:
    """Writes fixings of RFR-DE in transactions. Fixing number N has the value N, and the Nth date."""

    def __init__(self, cluster):
        self.prefix = cluster.settings.topic_prefix
        self.producer = clients.producer(cluster.settings, transactional_id=f"{self.prefix}test-board")
        self.producer.init_transactions(30)

    def begin(self, numbers, topic=topics.FIXINGS):
        self.producer.begin_transaction()
        for number in numbers:
            day = date(2000, 1, 1) + timedelta(number)
            fixing = Fixing("RFR-DE", day, str(number), 0, "calculated", "", {}, "1")
            self.producer.produce(self.prefix + topic, encode(fixing))
        self.producer.flush()

    def commit(self, numbers, topic=topics.FIXINGS):
        self.begin(numbers, topic)
        self.producer.commit_transaction(30)

    def abort(self, numbers, topic=topics.FIXINGS):
        self.begin(numbers, topic)
        self.producer.abort_transaction(30)


@contextmanager
def token_endpoint(client, secret):
    """Stands in for an identity provider. Its tokens are unsigned, as Kafka's unsecured validator expects."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.forms.append(
                dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            )
            known = (
                self.headers["Authorization"] == "Basic " + b64encode(f"{client}:{secret}".encode()).decode()
            )
            now = int(time.time())
            parts = ({"alg": "none"}, {"sub": client, "iat": now - 5, "exp": now + 600})
            token = "".join(urlsafe_b64encode(encode(part)).decode().rstrip("=") + "." for part in parts)
            granted = known and not server.refusing
            body = encode({"access_token": token} if granted else {"error": "invalid_client"})
            self.send_response(200 if granted else 401)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.forms, server.refusing = f"http://127.0.0.1:{server.server_port}/token", [], False
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def test_board_that_restarts_with_a_backlog_has_every_fixing_in_its_first_answer(start_cluster):
    cluster = start_cluster()
    publisher = Publisher(cluster)
    publisher.commit(range(10))
    board, url = start_board(cluster)
    eventually(lambda: values(url) == list(range(10)))
    last_seen = streamed(url, "start", 10)[-1][0]
    for first, end, signal in ((10, 10_000, "kill"), (10_000, 20_000, "terminate")):
        # Half of the backlog arrives as the board goes down, and half while it is away.
        publisher.commit(range(first, end - 5000))
        getattr(board, signal)()
        assert board.wait(20) == (0 if signal == "terminate" else -9)
        publisher.abort([99_999])
        publisher.commit(range(end - 5000, end))
        board, url = spawn_board(cluster)
        eventually(lambda url=url: status(f"{url}/api/v1/latest") not in (None, 503), 40, "an answer")
        found = values(url)
        assert (len(found), found == list(range(end))) == (end, True)
    assert [value for _, value in streamed(url, last_seen, 600)] == list(range(10, 610))
    paths = ("/api/v1/fixings/X", "/table/", "/api/v1/openapi.json")
    assert [status(url + path) for path in paths] == [404, 404, 200]


def test_two_boards_each_show_everything_and_leave_nothing_in_kafka(start_cluster):
    cluster = start_cluster()
    publisher = Publisher(cluster)
    publisher.commit(range(5))
    (first, first_url), (second, second_url) = spawn_board(cluster), spawn_board(cluster)
    for url in (first_url, second_url):
        wait_until_ready(url)
    publisher.abort([99])
    publisher.commit(range(5, 10))
    for url in (first_url, second_url):
        eventually(lambda url=url: status(f"{url}/readyz") == 200 and values(url) == list(range(10)), 15)
    events = streamed(first_url, "start", 10)
    first.kill()
    publisher.commit([10])
    assert streamed(second_url, events[6][0], 4)[:3] == events[7:]
    eventually(lambda: samples(second, "ratefix_lag_records").get(("0", topics.FIXINGS)) == 0)
    assert not [name for name in clients.connect(cluster.settings)[1] if "changelog" in name]
    with closing(clients.consumer(cluster.settings, "ratefix-board")) as group:
        assert group.committed([TopicPartition(topics.FIXINGS, 0)], 30)[0].offset < 0


def test_board_gets_ready_however_its_topics_end_and_stops_if_one_is_made_anew(start_cluster):
    cluster = start_cluster(topic_prefix="desk.")
    publisher, admin = Publisher(cluster), clients.connect(cluster.settings)[0]
    # `indicative` stays empty, and `rejects` ends in a commit marker after a record that is no reject.
    publisher.commit([0], topics.REJECTS)
    publisher.abort([0], topics.NOTICES)
    publisher.commit([0], topics.INTRADAY)
    publisher.commit(range(5))
    publisher.abort([99])
    deleted = [
        TopicPartition(f"desk.{topics.INTRADAY}", 0, OFFSET_END),
        TopicPartition(f"desk.{topics.FIXINGS}", 0, 2),
    ]
    for outcome in admin.delete_records(deleted).values():
        outcome.result()
    publisher.begin([5])
    board, url = start_board(cluster)
    assert values(url) == [2, 3, 4]
    publisher.producer.commit_transaction(30)
    eventually(lambda: values(url) == [2, 3, 4, 5])

    admin.delete_topics([f"desk.{topics.FIXINGS}"])[f"desk.{topics.FIXINGS}"].result()
    assert board.wait(30) == 1
    assert "start the board again" in board.log.read_text()


def test_board_logs_in_with_oauth_and_rides_out_the_loss_of_kafka(java, tmp_path):
    properties = {
        "listener.security.protocol.map": "CLIENT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "sasl.mechanism.inter.broker.protocol": "OAUTHBEARER",
        "listener.name.client.oauthbearer.sasl.jaas.config": (
            f'{OAUTH_LOGIN} required unsecuredLoginStringClaim_sub="broker";'
        ),
    }
    with (
        token_endpoint("board", "secret-of-board") as endpoint,
        LocalKafka(tmp_path / "kafka", free_port(), properties) as broker,
    ):
        login = {
            "security.protocol": "SASL_PLAINTEXT",
            "sasl.mechanism": "OAUTHBEARER",
            "sasl.oauthbearer.method": "oidc",
            "sasl.oauthbearer.client.id": "board",
            "sasl.oauthbearer.client.secret": "secret-of-board",
            "sasl.oauthbearer.token.endpoint.url": endpoint.url,
            "sasl.oauthbearer.scope": "fixings",
            "sasl.oauthbearer.extensions": "logicalCluster=one,identityPoolId=two",
        }
        cluster = Cluster(broker, tmp_path, 1, kafka=login)
        try:
            publisher = Publisher(cluster)
            publisher.commit([7])
            endpoint.refusing = True
            board, url = spawn_board(cluster)
            eventually(lambda: "trying again" in board.log.read_text())
            assert [status(url + path) for path in ("/healthz", "/readyz", "/api/v1/latest")] == [
                200,
                503,
                503,
            ]
            endpoint.refusing = False
            wait_until_ready(url)
            eventually(lambda: values(url) == [7])
            assert endpoint.forms[-1] == {"grant_type": "client_credentials", "scope": "fixings"}

            broker.process.send_signal(SIGSTOP)
            try:
                eventually(lambda: status(f"{url}/readyz") == 503)
                assert values(url) == [7]
            finally:
                broker.process.send_signal(SIGCONT)
            wait_until_ready(url)
            publisher.commit([1])
            eventually(lambda: values(url) == [1, 7])
            assert "secret-of" not in board.log.read_text()
        finally:
            cluster.close()


@pytest.mark.browser
def test_a_new_fixing_arrives_on_the_page_and_markup_stays_text(start_cluster, tmp_path):
    chromium_path()
    cluster = start_cluster(partitions=2, intraday_seconds=600)
    cluster.serve()
    board, url = start_board(cluster)
    order = command("2024-09-18 06:00", "override", "TERM-SOFR-1M", "2024-09-18", reason=MARKUP, value="4.5")
    with open_page(url) as page:
        expect(page.locator("#state")).to_have_text("no word from the fixing service")
        tile = page.locator('.tile[data-id="TERM-SOFR-1M"]')
        expect(tile).to_contain_text("not published yet")
        with GatewayProducer(cluster.settings) as producer:
            producer.produce(topics.TICKS, "x", MARKUP.encode())
        records = [*in_bursts(simulated("2024-09-17")), rate("2024-09-18", "4.49", "TERM-SOFR-1M"), order]
        cluster.ratefix("feed", write_lines(tmp_path / "day.jsonl", records), "--replay")
        for text in ("4.50000%", "restated: revision 1", "official 4.49%, gap +1.000 bp"):
            expect(tile).to_contain_text(text)
        expect(page.locator("#state")).to_have_text("replay")
        for drawn in ("day", "curve", "intervals", "history"):
            expect(page.locator(f"#{drawn} svg")).to_be_visible()
        page.get_by_role("link", name="Operations").click()
        for selector in ("#notices", "#rejects"):
            expect(page.locator(selector)).to_contain_text(MARKUP)
        assert (page.locator("main img, main b").count(), page.problems) == (0, [])
        board.kill()
        expect(page.locator("#state")).to_contain_text("stale")
