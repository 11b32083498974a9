"""Writes the wall clock into every input partition and the journal.

A repeated or stale clock record has no effect. So this service needs no transaction, and running two copies
of it is harmless.
"""

import logging
import time
from threading import Event

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, KafkaError, KafkaException, Message

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.inputs import Clock
from ratefix.timestamps import SECOND, format_instant
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.health import Health
from ratefix_services.runtime import clients
from ratefix_services.runtime.clients import BrokerUnavailable, describe
from ratefix_services.runtime.releases import version_headers
from ratefix_services.runtime.topic_audit import check_topics
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.clock")


def send_time(producer: GatewayProducer, instant: int) -> None:
    record = encode(Clock(format_instant(instant)))
    for topic in (*topics.TIMED_INPUTS, topics.JOURNAL):
        producer.broadcast(topic, record)
    producer.flush()


class BrokerClock:
    """Reads the broker's time, from the stamp that it puts on a record in the status topic."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._producer = clients.producer(
            settings, linger_ms=0, message_timeout_ms=int(settings.broker_wait_seconds * 1000)
        )

    def lead(self) -> int:
        """How far this host's time is ahead of the broker's, in nanoseconds. 0 if the broker does not say."""
        answers: list[tuple[KafkaError | None, Message]] = []
        now = time.time_ns()
        topic = self._settings.on_broker(topics.STATUS)
        self._producer.produce(
            topic,
            encode(Clock(format_instant(now))),
            "clock",
            headers=version_headers(),
            on_delivery=lambda *answer: answers.append(answer),
        )
        self._producer.flush(self._settings.broker_wait_seconds + 1)
        failure = f"cannot write to {topic} at {self._settings.servers}"
        if not answers:
            raise BrokerUnavailable(f"{failure}: no answer")
        error, message = answers[0]
        if error:
            raise BrokerUnavailable(f"{failure}: {error.str()}")
        kind, milliseconds = message.timestamp()
        return now - milliseconds * 10**6 if kind == TIMESTAMP_LOG_APPEND_TIME else 0


def _checked_time(broker: BrokerClock, max_lead_seconds: int) -> int:
    """This host's time, unless it is too far ahead of the broker's. A limit of 0 turns the check off."""
    now = time.time_ns()
    if not max_lead_seconds:
        return now
    lead = max(broker.lead(), 0)
    # If this host's clock has jumped back since `now` was read, `now` is that much further ahead.
    lead += max(now - time.time_ns(), 0)
    if lead > max_lead_seconds * SECOND:
        raise BrokerUnavailable(f"this host's clock is {lead // SECOND:,} s ahead of the broker's")
    return now


def run_clock(settings: Settings, stop: Event, health: Health) -> None:
    period = settings.clock_seconds * SECOND
    impatient = settings.model_copy(update={"broker_wait_seconds": 3.0})
    while not stop.is_set():
        try:
            producer = GatewayProducer(impatient)
            broker = BrokerClock(impatient)
            check_topics(impatient, [topics.STATUS])
            log.info("ticking every %d s", settings.clock_seconds)
            while not stop.is_set():
                now = _checked_time(broker, settings.max_clock_lead_seconds)
                send_time(producer, now)
                health.set_problem(None)
                health.meters.set(metrics.EVENT_TIME, now / SECOND)
                # Clock records are sent on multiples of the period, so a record comes right after each
                # publication time.
                stop.wait((period - time.time_ns() % period) / SECOND)
        except (KafkaException, BrokerUnavailable) as error:
            health.failed(describe(error))
            stop.wait(1)
