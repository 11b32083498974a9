"""A subscriber: prints each Term SOFR fixing and restatement. It needs nothing of ratefix.

RATEFIX_BOOTSTRAP=127.0.0.1:9092 python examples/subscriber.py [PUBLIC_KEY]...

Given the publisher's public keys, it takes only what they signed, and stops at a gap.
"""

import hashlib
import json
import os
import re
import sys
from base64 import b64decode
from contextlib import closing, suppress

from confluent_kafka import Consumer, KafkaException
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

TRUSTED = {key.encode(): Ed25519PublicKey.from_public_bytes(b64decode(key)) for key in sys.argv[1:]}
SIGNED = re.compile(
    rb'((.*,"signer":"([^"]*)"),"signature":"([A-Za-z0-9+/]{85}[AQgw]==)"),"hash":"(\w{64})"}'
)


def is_authentic(raw: bytes) -> bool:
    """Checks the bytes as they came, before any parser sees them. docs/topics.md explains the steps."""
    parts = SIGNED.fullmatch(raw)
    if not parts or parts[3] not in TRUSTED:
        return False
    hashed, signed, signer, signature, digest = parts.groups()
    try:
        TRUSTED[signer].verify(b64decode(signature), b"ratefix fixing 1\n" + signed)
    except InvalidSignature:
        return False
    return hashlib.sha256(hashed).hexdigest().encode() == digest


seen: dict[str, set[str]] = {}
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
            raw = message.value() or b""
            if TRUSTED and not is_authentic(raw):
                print(f"refused offset {message.offset()}: no trusted key signed it", file=sys.stderr)
                continue
            fixing = json.loads(raw)
            hashes = seen.setdefault(fixing["benchmark"], {fixing["previous"]})
            if TRUSTED and fixing["previous"] not in hashes:
                sys.exit(f"the record of {fixing['benchmark']} before offset {message.offset()} is missing")
            hashes.add(fixing["hash"])
            if fixing["benchmark"].startswith("TERM-SOFR-"):
                # Store it under its benchmark and date, unless you hold the same or a higher revision.
                cells = [fixing["benchmark"], fixing["date"], fixing["value"], fixing["revision"]]
                # Keep the value's quality with it: its range in basis points, and what it rests on.
                detail = fixing["detail"]
                quality = [detail.get("uncertainty_bp", "-"), fixing["status"], *detail.get("rests_on", [])]
                print(*cells, *quality, flush=True)
