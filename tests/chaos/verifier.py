"""Judges a run from its topics and the board's HTTP API alone. It shares no code with the services.

python verifier.py BOOTSTRAP BOARD_URL replay|clock EXPECTED_FIXINGS.jsonl
"""

import json
import sys
import time
from collections import Counter
from datetime import datetime
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from urllib.parse import quote, urlsplit

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

INPUTS = {"futures": "ratefix.futures.ticks", "repo": "ratefix.repo.trades", "reference": "ratefix.rates"}
JOURNAL = "ratefix.journal"
_BOARD_SECONDS = 90


def committed(bootstrap, topic):
    config = {"bootstrap.servers": bootstrap, "group.id": "verifier", "isolation.level": "read_committed"}
    consumer = Consumer(
        config | {"enable.partition.eof": True, "enable.auto.commit": False, "fetch.wait.max.ms": 10}
    )
    partitions = set(consumer.list_topics(topic, 30).topics[topic].partitions)
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions])
    messages = []
    while partitions:
        for message in consumer.consume(10_000, 0.1):
            if not message.error():
                messages.append(message)
            elif message.error().code() == KafkaError._PARTITION_EOF:
                partitions.discard(message.partition())
    consumer.close()
    return messages


def identity(raw):
    fixing = json.loads(raw)
    return fixing["benchmark"], fixing["date"], fixing["revision"]


def is_same_under_a_clock(raw, wanted):
    """It may go out later, and so in another place in the chain of hashes. Nothing else may differ."""
    found, wanted = json.loads(raw), json.loads(wanted)
    times = [datetime.fromisoformat(each["published_at"]) for each in (wanted, found)]
    free = dict.fromkeys(("published_at", "previous", "hash"))
    return times[0] <= times[1] and found | free == wanted | free


def compare(fixings, expected, is_same):
    wanted, counts = {identity(raw): raw for raw in expected}, Counter(map(identity, fixings))
    yield from (f"doubled: {key} came {count} times" for key, count in counts.items() if count > 1)
    yield from (f"lost: {key}" for key in sorted(wanted.keys() - counts.keys()))
    for raw in fixings:
        if (key := identity(raw)) not in wanted:
            yield f"unexpected: {raw.decode()}"
        elif not is_same(raw, wanted[key]):
            yield f"changed: {raw.decode()} should be {wanted[key].decode()}"


class Board:
    def __init__(self, url):
        self._connection = HTTPConnection(urlsplit(url).netloc, timeout=30)

    def get(self, path):
        """The text of an answer, or None for 404. It waits for a board that is starting."""
        deadline = time.monotonic() + _BOARD_SECONDS
        while True:
            try:
                self._connection.request("GET", f"/api/v1{path}")
                answer = self._connection.getresponse()
                problem = text = answer.read().decode()
                if answer.status in (200, 404):
                    return text if answer.status == 200 else None
            except (OSError, HTTPException) as error:
                problem = error
                self._connection.close()
            if time.monotonic() > deadline:
                raise TimeoutError(f"{path} is not answered: {problem}")
            time.sleep(0.5)

    def wait_for(self, raw):
        benchmark, day, _ = identity(raw)
        deadline = time.monotonic() + _BOARD_SECONDS
        while not self.get(f"/fixings/{quote(benchmark)}/{day}") and time.monotonic() < deadline:
            time.sleep(0.5)

    def fixings(self):
        """Every revision of every date that the board lists, each in the bytes that it was served in."""
        for listing in json.loads(self.get("/benchmarks"))["benchmarks"]:
            path, query = f"/fixings/{quote(listing['benchmark'])}", "?limit=1000"
            while query:
                page = json.loads(self.get(path + query))
                for row in page["fixings"]:
                    yield from _items(self.get(f"{path}/{row['date']}") or "[]")
                query = page["next"] and f"?limit=1000&cursor={page['next']}"


def _items(text):
    """Cuts the items out of the first array in a JSON text without spaces."""
    start = text.index("[") + 1
    while text[start] == "{":
        end = json.JSONDecoder().raw_decode(text, start)[1]
        yield text[start:end].encode()
        start = end + (text[end] == ",")


def check_journal(entries):
    last_seq = Counter()
    for entry in entries:
        if entry["seq"] != last_seq[entry["origin"]] + 1:
            yield f"journal: entry {entry['seq']} of {entry['origin']} follows {last_seq[entry['origin']]}"
        last_seq[entry["origin"]] = entry["seq"]


def outcomes_of(service, entries):
    tallies = {entry["origin"]: entry["tally"] for entry in entries if entry["type"] == "progress"}
    outcomes = Counter()
    for origin, tally in tallies.items():
        for outcome, count in tally.items() if origin.startswith(f"{service}/") else ():
            outcomes[outcome.partition(":")[0]] += count
    return outcomes


def wrong_clocks(messages):
    """How many clock records are over a day ahead of the time at which Kafka got them."""
    clocks = (each for each in messages if each.value().startswith(b'{"type":"clock"'))
    return sum(
        datetime.fromisoformat(json.loads(each.value())["ts"]).timestamp()
        > each.timestamp()[1] / 1000 + 86_400
        for each in clocks
    )


def judge(bootstrap, board_url, mode, expected):
    is_same = {"replay": bytes.__eq__, "clock": is_same_under_a_clock}[mode]
    fixings = [each.value() for each in committed(bootstrap, "ratefix.fixings")]
    damage = list(compare(fixings, expected, is_same))

    board, shown = Board(board_url), []
    try:
        for last in fixings[-1:]:
            board.wait_for(last)
        shown = list(board.fixings())
        damage += [f"board: {finding}" for finding in compare(shown, expected, is_same)]
    except TimeoutError as error:
        damage.append(f"board: {error}")

    read = {service: committed(bootstrap, topic) for service, topic in (INPUTS | {"fixing": JOURNAL}).items()}
    entries = [entry for each in read["fixing"] if (entry := json.loads(each.value()))["type"] != "clock"]
    damage += check_journal(entries)

    rejects = [json.loads(each.value()) for each in committed(bootstrap, "ratefix.rejects")]
    accounts, clocks = {}, {service: wrong_clocks(messages) for service, messages in read.items()}
    for service, messages in read.items():
        reasons = Counter(each["reason"] for each in rejects if each["service"] == service)
        if reasons["clock_ahead"] != clocks[service]:
            damage.append(f"clocks: {service} got {clocks[service]} wrong ones, and rejected {dict(reasons)}")
        if service in INPUTS:
            outcomes = outcomes_of(service, entries)
            accounts[service] = {"in": len(messages), **outcomes}
            if len(messages) != outcomes.total() or reasons.total() != outcomes["rejected"]:
                damage.append(f"accounts: {service} has {accounts[service]}, and {reasons.total()} rejects")
    return {
        "fixings": len(fixings),
        "on_board": len(shown),
        "accounts": accounts,
        "wrong_clocks": clocks,
        "damage": damage,
    }


if __name__ == "__main__":
    verdict = judge(*sys.argv[1:4], Path(sys.argv[4]).read_bytes().splitlines())
    print(json.dumps(verdict))
    sys.exit(bool(verdict["damage"]))
