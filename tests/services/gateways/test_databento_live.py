"""The Databento gateway without Kafka. Where a connection is needed, the official client makes it."""

import os
import subprocess
import sys
from contextlib import closing

import databento_dbn as dbn
import pytest

from ratefix.timestamps import SECOND, parse_instant
from ratefix_services.gateways.databento_live.connection import Connection, Feed, FeedFailed
from ratefix_services.gateways.databento_live.relay import Relay
from ratefix_services.gateways.databento_live.resume import session_start
from ratefix_services.monitoring.metrics import Meters
from tests.support import files
from tests.support.databento_live import KEY, heartbeat, live_server, mapping, replay_completed
from tests.support.pipeline import ratefix
from tests.support.records import chicago, quote


def at(clock_time):
    return parse_instant(chicago(f"2024-09-17 {clock_time}"))


def book(clock_time, symbol="SR3Z4", received=None, flags=0):
    message = files.quote_message(quote(f"2024-09-17 {clock_time}", symbol, 95.91, 95.915), 1)
    message.ts_recv, message.flags = at(received or clock_time), flags
    return message


class Recorder:
    """Takes the place of a GatewayProducer."""

    def __init__(self):
        self.ticks, self.heartbeats = [], []

    def send(self, tick):
        self.ticks.append(tick)

    def heartbeat(self, source, ts):
        self.heartbeats.append(parse_instant(ts))

    def flush(self):
        """Nothing is queued."""


def relayed(*messages):
    sent = Recorder()
    relay = Relay(sent, "globex", at("08:00"), Meters("databento"))
    for message in (mapping("SR3Z4"), *messages):
        relay.handle([message])
    return sent


LIVE = replay_completed(at("09:00"))
SLOW = dbn.SystemMsg(at("09:10"), "Slow reader", dbn.SystemCode.SLOW_READER_WARNING)
HEARTBEAT_RULE = {
    "a replay promises nothing": ([heartbeat(at("09:00")), book("08:30"), book("08:40"), LIVE], []),
    "a quiet market follows the feed's heartbeats": (
        [LIVE, heartbeat(at("09:00:05")), heartbeat(at("09:00:07")), heartbeat(at("09:00:14"))],
        ["09:00:00", "09:00:05"],
    ),
    "an exchange that is behind holds time back": ([LIVE, book("09:00:10", received="09:01")], ["09:00:05"]),
    "a stamp far ahead moves nothing more": ([LIVE, book("15:00", received="09:00:10")], ["09:00:05"]),
    "time never goes back": ([LIVE, book("09:01"), book("09:00:30", received="09:01:01")], ["09:00:55"]),
    "a bad time of receipt is ignored": ([LIVE, book("09:01", flags=dbn.F_BAD_TS_RECV)], []),
    "an undefined time is ignored": ([LIVE, heartbeat(dbn.UNDEF_TIMESTAMP)], []),
    "a slow reader trusts only ticks until it has caught up": (
        [LIVE, SLOW, heartbeat(at("09:11")), book("09:05"), book("09:12"), heartbeat(at("09:13"))],
        ["09:04:55", "09:11:55", "09:12:55"],
    ),
}


@pytest.mark.parametrize("case", HEARTBEAT_RULE)
def test_heartbeat_rule(case):
    messages, expected = HEARTBEAT_RULE[case]
    assert relayed(*messages).heartbeats == list(map(at, expected))


def test_tick_that_breaks_a_heartbeat_s_promise_is_sent_and_reported(caplog):
    sent = relayed(LIVE, book("09:01"), book("09:00:30", received="09:01:01"), heartbeat(at("09:02")))
    assert [each["ts"] for each in sent.ticks] == [at("09:01"), at("09:00:30")]
    assert "ticks that came after the heartbeat of 2024-09-17T14:00:55Z: 1" in caplog.text


def test_replay_leaves_out_what_kafka_already_has():
    sent = relayed(book("07:59:58"), book("07:59:59", received="08:00"), book("08:00:01"))
    assert [each["ts"] for each in sent.ticks] == [at("07:59:59"), at("08:00:01")]


@pytest.mark.parametrize(
    ("now", "start"),
    [
        ("2024-09-17 09:00", "2024-09-16 16:00"),
        ("2024-09-17 17:00", "2024-09-17 16:00"),
        ("2024-09-17 16:30", "2024-09-16 16:35"),
    ],
)
def test_first_replay_starts_before_the_open_and_within_a_day(now, start):
    assert session_start(parse_instant(chicago(now))) == parse_instant(chicago(start))


def test_roll_and_new_listing_are_followed_until_the_feed_skips_records():
    sent, reused = Recorder(), files.instrument_id("SR1U4")
    relay = Relay(sent, "globex", at("08:00"), Meters("databento"))
    skipped = dbn.ErrorMsg(at("09:04"), "Skipped", code=dbn.ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING)
    news = [
        *(mapping("SR1V5", reused), book("09:01", "SR1U4")),
        *(book("09:02", "SR3Z4-SR3H5"), mapping("SR3Z4-SR3H5"), book("09:03", "SR3Z4-SR3H5")),
        *(skipped, book("09:05", "SR1U4")),
    ]
    with live_server() as server:
        server.publish(mapping("SR1U4"), book("09:00", "SR1U4"))
        connection = Connection(Feed(KEY, "127.0.0.1", server.port), at("08:00"))
        with closing(connection), pytest.raises(FeedFailed, match="Databento says: Skipped"):
            for batch in connection.batches():
                relay.handle(batch)
                if news and not relay.watermark.replaying:
                    server.publish(*news)
                    news = []
    unmapped = str(files.instrument_id("SR3Z4-SR3H5"))
    assert [each["symbol"] for each in sent.ticks] == ["SR1U4", "SR1V5", unmapped, "SR3Z4-SR3H5"]
    assert sent.heartbeats[-1] == at("09:03") - 5 * SECOND
    asked = server.logins[0] | server.subscriptions[0]
    names = ("dataset", "schema", "stype_in", "symbols", "slow_reader_behavior")
    assert [asked[name] for name in names] == ["GLBX.MDP3", "mbp-1", "parent", "SR1.FUT,SR3.FUT", "warn"]


def test_any_five_characters_of_the_key_are_hidden():
    feed = Feed(KEY, "127.0.0.1", 1)
    assert feed.redact(f"a {KEY}, b {KEY[9:16]}, c {KEY[-5:]}") == f"a {'*' * 32}, b *******, c *****"
    assert KEY not in repr(feed)


def test_missing_key_or_client_is_explained():
    with live_server() as server:
        arguments, env = ["gateway", "databento", *server.flags], os.environ | {"DATABENTO_API_KEY": ""}
        done = ratefix(*arguments, env=env)
        assert (done.returncode, "set DATABENTO_API_KEY" in done.stderr) == (2, True)
        code = "import sys; sys.modules['databento'] = None; from ratefix_services.cli import main; main()"
        done = subprocess.run(
            [sys.executable, "-c", code, *arguments], env=env, capture_output=True, text=True, timeout=60
        )
        assert (done.returncode, "pip install '.[databento]'" in done.stderr) == (1, True)
