"""Writes the wall clock into every input partition and the journal.

A repeated or stale clock record has no effect. So this service needs no transaction, and running two copies
of it is harmless.
"""

import logging
import time
from threading import Event

from confluent_kafka import KafkaException

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.inputs import Clock
from ratefix.timestamps import SECOND, format_instant
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.health import Health
from ratefix_services.runtime.clients import BrokerUnavailable, describe
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.clock")


def send_time(producer: GatewayProducer, instant: int) -> None:
    record = encode(Clock(format_instant(instant)))
    for topic in (*topics.TIMED_INPUTS, topics.JOURNAL):
        producer.broadcast(topic, record)
    producer.flush()


def run_clock(settings: Settings, stop: Event, health: Health) -> None:
    period = settings.clock_seconds * SECOND
    impatient = settings.model_copy(update={"broker_wait_seconds": 3.0})
    while not stop.is_set():
        try:
            producer = GatewayProducer(impatient)
            log.info("ticking every %d s", settings.clock_seconds)
            while not stop.is_set():
                send_time(producer, now := time.time_ns())
                health.set_problem(None)
                health.meters.set(metrics.EVENT_TIME, now / SECOND)
                # Clock records are sent on multiples of the period, so a record comes right after each
                # publication time.
                stop.wait((period - time.time_ns() % period) / SECOND)
        except (KafkaException, BrokerUnavailable) as error:
            health.failed(describe(error))
            stop.wait(1)
