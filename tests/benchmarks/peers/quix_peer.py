"""Quix Streams: a stateful function over its RocksDB store and changelog, with its default checkpoints."""

import time

from common import BOOTSTRAP, GROUP, RECORDS, STATE_DIR, TOPIC, interval_of, report
from quixstreams import Application

run = {"seen": 0, "volume": 0}


def update(tick, state):
    if not run["seen"]:
        run["started"] = time.perf_counter()
    if tick["type"] == "quote":
        state.set("quote", [tick["bid"], tick["ask"]])
    elif tick["type"] == "trade":
        interval = str(interval_of(tick["ts"]))
        volume, notional = state.get(interval, (0, 0.0))
        state.set(interval, [volume + tick["size"], notional + tick["size"] * tick["price"]])
        run["volume"] += tick["size"]
    run["seen"] += 1
    if run["seen"] == RECORDS:
        report(run["started"], run["volume"])


app = Application(
    BOOTSTRAP,
    consumer_group=GROUP,
    auto_offset_reset="earliest",
    state_dir=STATE_DIR,
    loglevel="ERROR",
    consumer_extra_config={"fetch.queue.backoff.ms": 10},
)
app.dataframe(app.topic(TOPIC, value_deserializer="json")).update(update, stateful=True)
app.run()
