"""Paces the gateway, writes the simulated clock, and watches how far the services have come."""

import json
import pickle
import threading
import time
from itertools import product

from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.inputs import Clock
from ratefix.timestamps import DAY, MINUTE, format_instant
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from tests.chaos.gateway import write_whole
from tests.chaos.script import HOUR

# The clock runs thousands of times faster than a real one. With no limit on its lead, a restart of two
# seconds would outlast a family's day, and its fixing would rightly be carried. The yen's day ends soonest,
# five and a half hours after its publication.
_MAX_LEAD = 5 * HOUR


class Feed(threading.Thread):
    """Lets the gateway send the script up to the step `allowed`, but never past `limit`.

    Under a clock, the clock follows the gateway's confirmed heartbeats, so that no input is late. It does not
    wait for the partition that is `stalled`. `reached` has each partition's last time in the journal.
    """

    def __init__(self, script, settings, folder):
        super().__init__(daemon=True)
        self.script, self.folder = script, folder
        self.allowed, self.limit = 1.0, len(script.steps)
        self.stalled = self.error = None
        self.fixings, self.notices = [], []
        origins = [f"{name}/{each}" for name in ("futures", "repo") for each in range(settings.partitions)]
        self.reached = dict.fromkeys([*origins, "reference/0"], 0)
        self._settings = settings.model_copy(update={"broker_wait_seconds": 240})
        self._producer = GatewayProducer(self._settings)
        self._sending, self._ending = threading.Lock(), threading.Event()
        self._granted = self._ticked = 0
        folder.mkdir()
        (folder / "script").write_bytes(pickle.dumps(script.steps))
        for name in ("allowed", "confirmed"):
            write_whole(folder / name, 0)
        if script.live:
            self._tick(script.times[0] - 2 * MINUTE)

    @property
    def confirmed(self):
        return int((self.folder / "confirmed").read_text())

    def slowest(self):
        return min(at for origin, at in self.reached.items() if origin != self.stalled)

    def send_wrong_clock(self):
        self._tick(time.time_ns() + 7 * DAY)

    def close(self):
        self._ending.set()
        self.join(10)

    def run(self):
        reader = clients.consumer(self._settings, fetch_wait_max_ms=200)
        try:
            watched = (topics.JOURNAL, topics.FIXINGS, topics.NOTICES)
            reader.assign([TopicPartition(topic, 0, OFFSET_BEGINNING) for topic in watched])
            while not self._ending.is_set():
                for message in reader.consume(5000, 0.1):
                    if not message.error():
                        self._note(message.topic(), json.loads(message.value()))
                self._move_on()
        except Exception as error:
            self.error = error
        finally:
            reader.close()

    def _note(self, topic, record):
        if topic == topics.FIXINGS:
            self.fixings.append((record["benchmark"], record["date"]))
        elif topic == topics.NOTICES:
            self.notices.append(record)
        elif record["type"] == "progress":
            self.reached[record["origin"]] = max(self.reached[record["origin"]], record["at"])

    def _move_on(self):
        times, allowed = self.script.times, min(int(self.allowed), self.limit)
        if self.script.live:
            horizon = max(self.slowest(), times[0]) + _MAX_LEAD
            allowed = min(allowed, self.script.steps_to(horizon + 1) - 1)
            if due := times[self._ticked : self.confirmed]:
                # After a jump, `fixing` waits for every partition, as it does after an outage. A second
                # record ends that wait, and leaves the clock in charge.
                self._tick(*(instant + later for instant in due for later in (0, 2 * MINUTE)))
                self._ticked += len(due)
        if allowed > self._granted:
            self._granted = allowed
            write_whole(self.folder / "allowed", allowed)

    def _tick(self, *instants):
        """Writes what the clock service would, but waits for Kafka only once."""
        with self._sending:
            for instant, topic in product(instants, (*topics.TIMED_INPUTS, topics.JOURNAL)):
                self._producer.broadcast(topic, encode(Clock(format_instant(instant))))
            self._producer.flush()
