"""Faust: an agent over two tables in memory, each with its changelog."""

import sys
import time

import faust
from common import BOOTSTRAP, GROUP, RECORDS, STATE_DIR, TOPIC, interval_of, report

app = faust.App(GROUP, broker=f"kafka://{BOOTSTRAP}", store="memory://", datadir=STATE_DIR, web_enabled=False)
sums, quotes = app.Table("sums", partitions=1), app.Table("quotes", partitions=1)


@app.agent(app.topic(TOPIC, key_type=bytes, value_serializer="json"))
async def sample(ticks):
    async for seen, tick in ticks.enumerate(1):
        if seen == 1:
            started = time.perf_counter()
        if tick["type"] == "quote":
            quotes[tick["symbol"]] = [tick["bid"], tick["ask"]]
        elif tick["type"] == "trade":
            key = f"{tick['symbol']}|{interval_of(tick['ts'])}"
            volume, notional = sums.get(key, (0, 0.0))
            sums[key] = [volume + tick["size"], notional + tick["size"] * tick["price"]]
        if seen == RECORDS:
            report(started, sum(volume for volume, _ in sums.values()))


sys.argv[1:] = ["worker", "--loglevel=error"]
app.main()
