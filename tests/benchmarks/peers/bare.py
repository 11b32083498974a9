"""The ceiling: confluent-kafka and orjson, with no validation, de-duplication, state store or transaction."""

import time
from collections import defaultdict

import orjson
from common import BOOTSTRAP, GROUP, RECORDS, TOPIC, report
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition


def main():
    config = {"bootstrap.servers": BOOTSTRAP, "group.id": GROUP, "enable.auto.commit": False}
    consumer = Consumer(config | {"fetch.queue.backoff.ms": 10, "enable.auto.offset.store": False})
    consumer.assign([TopicPartition(TOPIC, 0, OFFSET_BEGINNING)])
    sums, quotes, left, started = defaultdict(lambda: [0, 0.0]), {}, RECORDS, None
    while left:
        messages = consumer.consume(min(left, 5000), 1)
        started = started or (messages and time.perf_counter())
        left -= len(messages)
        for message in messages:
            tick = orjson.loads(message.value())
            if tick["type"] == "quote":
                quotes[tick["symbol"]] = tick
            elif tick["type"] == "trade":
                stamp = tick["ts"]
                interval = sums[tick["symbol"], stamp[:13], stamp[14] >= "3"]
                interval[0] += tick["size"]
                interval[1] += tick["size"] * tick["price"]
    report(started, sum(volume for volume, _ in sums.values()))


main()
