"""A gateway: sends each record as it comes, and heartbeats that tell the services how far the feed has got.

RATEFIX_BOOTSTRAP=127.0.0.1:9092 python examples/gateway.py
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from ratefix_services.gateways.producer import GatewayProducer


def exchange_feed() -> Iterator[tuple[datetime, float, int]]:
    """Stands in for your connection to an exchange: three made-up trades."""
    opening = datetime(2024, 9, 17, 12, tzinfo=UTC)
    for minute, price, size in ((1, 95.90, 30), (12, 95.91, 10), (31, 95.92, 5)):
        yield opening + timedelta(minutes=minute), price, size


with GatewayProducer() as producer:
    for number, (time, price, size) in enumerate(exchange_feed()):
        # Everything stamped before this trade has been sent. Do this every few seconds, trades or no trades.
        producer.heartbeat("globex", time.isoformat())
        producer.send(
            {"type": "trade", "ts": time, "symbol": "SR3Z4", "id": number, "price": price, "size": size}
        )
