"""Simulated days as a bad gateway would send them."""

import threading
import time
from datetime import date, timedelta
from random import Random

from confluent_kafka import KafkaException

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.simulation.market import Simulation
from ratefix_services.gateways.feeder import Feeder
from ratefix_services.runtime import clients
from tests.support.pipeline import Output, timeline_of
from tests.support.records import as_bytes, trade

START = date(2024, 9, 16)
GARBAGE = (
    b"\x00\xff",
    b"{not json",
    b'{"type":"trade"}',
    b" " * 70_000,
    as_bytes(trade("2099-01-05 09:00", "SR3Z8", 95)),
    b'{"type":"heartbeat","ts":"2099-01-05T15:00:00Z","source":"replay"}',
)


def clean_records(days, events, seed):
    return list(map(encode, Simulation(START, days, events, seed, history=timedelta(days=100)).records()))


class BadGateway(threading.Thread):
    """Sends as much of the replay as is `allowed`, with each minute shuffled and part of it resent."""

    def __init__(self, records, settings, seed):
        super().__init__(daemon=True)
        self._settings = settings.model_copy(update={"broker_wait_seconds": 240})
        self._batches = list(timeline_of(records, settings, Output()).batches())
        self._random = Random(seed)
        self.allowed, self.pause, self.error = 0.0, 0.002, None
        self.aborted = self.garbage = 0
        self.last_time = self._batches[-1].time

    def run(self):
        try:
            self._send_all()
        except Exception as error:
            self.error = error

    def _send_all(self):
        feeder, random = Feeder(self._settings, print), self._random
        for number, batch in enumerate(self._batches):
            while number / len(self._batches) >= self.allowed:
                time.sleep(0.02)
            time.sleep(self.pause)
            if batch.topic != topics.RATES and not batch.to_all_partitions:
                records = [*batch.records, *(raw for raw in batch.records if random.random() < 0.05)]
                batch = batch._replace(records=random.sample(records, len(records)))
                if random.random() < 0.02:
                    feeder.producer.produce(batch.topic, str(number), GARBAGE[self.garbage % len(GARBAGE)])
                    self.garbage += 1
                if batch.topic == topics.TICKS and (random.random() < 0.002 or not self.aborted):
                    self._abort_a_transaction(batch)
            feeder.send_batch(batch)
        feeder.producer.flush()

    def _abort_a_transaction(self, batch):
        """Trades that would wreck the day's rates, written and then withdrawn."""
        producer = clients.producer(self._settings, transactional_id="chaos-gateway")
        try:
            producer.init_transactions(60)
            producer.begin_transaction()
            for symbol in ("SR3Z4", "SR1X4", "SR3H5"):
                wrecking = trade("2024-09-16", symbol, 80, 10**6, f"aborted-{batch.time}", ts=batch.time)
                producer.produce(topics.TICKS, as_bytes(wrecking), symbol)
            producer.flush(60)
            producer.abort_transaction(60)
            self.aborted += 1
        except KafkaException:
            # The broker was killed meanwhile. It aborts the transaction itself when that times out.
            pass
