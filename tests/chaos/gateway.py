"""A gateway process. It sends a script as far as it is allowed, and records how far Kafka has confirmed it.

Each step of the script ends in a heartbeat. After a restart the gateway resends all that followed the last
confirmed one.
"""

import os
import pickle
import signal
import time
from pathlib import Path
from random import Random
from typing import NamedTuple

from confluent_kafka import KafkaException

from ratefix.events import topics
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime import clients
from ratefix_services.settings import load_settings
from tests.chaos.service import ORDER

_STEPS_AT_ONCE = 40


class Send(NamedTuple):
    """`how` is `route` (by GatewayProducer), `broadcast`, `produce`, or `abort` (in a transaction)."""

    how: str
    raw: bytes
    topic: str | None = None
    key: str | None = None


def write_whole(path, text):
    """No reader sees a part of the text, even if the writer is killed."""
    draft = path.with_suffix(".draft")
    draft.write_text(str(text))
    draft.replace(path)


def run_gateway(folder: Path):
    settings = load_settings(broker_wait_seconds=240)
    steps, producer = pickle.loads((folder / "script").read_bytes()), GatewayProducer(settings)
    done = int((folder / "confirmed").read_text())
    print(f"sending from step {done}", flush=True)
    while True:
        until = min(int((folder / "allowed").read_text()), done + _STEPS_AT_ONCE)
        if until <= done:
            time.sleep(0.03)
            continue
        sends = [send for step in steps[done:until] for send in step]
        last = Random(done).randint(1, len(sends)) if ORDER.exists() else None
        for count, send in enumerate(sends, 1):
            _send(producer, settings, send)
            if count == last:
                producer.flush()
                print(f"chaos: SIGKILL with {count} records to resend", flush=True)
                os.kill(os.getpid(), signal.SIGKILL)
        producer.flush()
        write_whole(folder / "confirmed", done := until)


def _send(producer, settings, send):
    if send.how == "route":
        producer.send(send.raw)
    elif send.how == "broadcast":
        producer.broadcast(send.topic, send.raw)
    elif send.how == "produce":
        producer.produce(send.topic, send.key, send.raw)
    else:
        _write_and_abort(settings, send)


def _write_and_abort(settings, send):
    producer = clients.producer(settings, transactional_id="chaos-gateway", transaction_timeout_ms=10_000)
    try:
        producer.init_transactions(60)
        producer.begin_transaction()
        producer.produce(topics.TICKS, send.raw, send.key)
        producer.flush(60)
        producer.abort_transaction(60)
        print("aborted a transaction", flush=True)
    except KafkaException as error:
        print(f"left a transaction for the broker to abort: {error}", flush=True)
