"""A subscriber: prints each Term SOFR fixing and restatement. It needs nothing but a Kafka client.

RATEFIX_BOOTSTRAP=127.0.0.1:9092 python examples/subscriber.py
"""

import json
import os
from contextlib import closing, suppress

from confluent_kafka import Consumer, KafkaException

consumer = Consumer(
    {
        "bootstrap.servers": os.environ.get("RATEFIX_BOOTSTRAP", "127.0.0.1:9092"),
        "group.id": "subscriber-example",
        "auto.offset.reset": "earliest",
        # Without this, a client may see fixings of transactions that were aborted.
        "isolation.level": "read_committed",
    }
)
consumer.subscribe(["ratefix.fixings"])

with closing(consumer), suppress(KeyboardInterrupt):
    while True:
        for message in consumer.consume(1000, timeout=1):
            if message.error():
                raise KafkaException(message.error())
            fixing = json.loads(message.value() or b"")
            if fixing["benchmark"].startswith("TERM-SOFR-"):
                # Store it under its benchmark and date, unless you hold the same or a higher revision.
                cells = [fixing["benchmark"], fixing["date"], fixing["value"], fixing["revision"]]
                # Keep the value's quality with it: its range in basis points, and what it rests on.
                detail = fixing["detail"]
                quality = [detail.get("uncertainty_bp", "-"), fixing["status"], *detail.get("rests_on", [])]
                print(*cells, *quality, flush=True)
