"""Turns the messages of one connection into ticks and heartbeats on Kafka."""

import logging
from collections import Counter
from collections.abc import Iterable
from typing import Any

import databento_dbn as dbn

from ratefix.events import topics
from ratefix.timestamps import SECOND, format_instant
from ratefix_services.files.formats.databento_events import MARKET_MESSAGES, TickMaker, event_of
from ratefix_services.gateways.databento_live.watermark import Watermark
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.metrics import Meters

log = logging.getLogger("ratefix.databento")


class Relay:
    """Sends on what the feed has from `since` onwards. Kafka has all that is older, or has no use for it."""

    def __init__(self, producer: GatewayProducer, source: str, since: int, meters: Meters) -> None:
        self._producer = producer
        self._source = source
        self._since = since
        self._meters = meters
        self._symbols: dict[int, str] = {}
        self._maker = TickMaker()
        self._unconfirmed: Counter[tuple[str, str]] = Counter()
        self.watermark = Watermark()
        self.promised = since

    def handle(self, messages: Iterable[Any]) -> None:
        """Sends the ticks of these messages, and then a heartbeat if they have moved the feed's time."""
        for message in messages:
            if isinstance(message, MARKET_MESSAGES):
                self._send_ticks(message)
            elif isinstance(message, dbn.SymbolMappingMsg):
                self._symbols[message.instrument_id] = message.stype_out_symbol
            elif isinstance(message, dbn.SystemMsg):
                self.watermark.on_system(message)
        if self.watermark.time > self.promised:
            self._send_heartbeat(self.watermark.time)

    def _send_ticks(self, message: Any) -> None:
        symbol = self._symbol(message.instrument_id)
        try:
            event = event_of(message)
        except (dbn.DBNError, ValueError) as error:
            # The futures service passes what it cannot read to the rejects topic, with its bytes.
            log.warning("a record of %s is damaged: %s", symbol, error)
            self._producer.produce(topics.TICKS, symbol, bytes(message))
            self._unconfirmed["rejected", "damaged"] += 1
            return
        self.watermark.on_event(event)
        # Ticks are made even if they are not sent, because their numbers depend on the rest of their packet.
        ticks = list(self._maker.ticks(symbol, event))
        if max(event.stamp, event.received) >= self._since:
            for tick in ticks:
                self._producer.send(tick)
            is_late = event.stamp < self.promised and not self.watermark.replaying
            self._unconfirmed["used", "late" if is_late else ""] += len(ticks)

    def _symbol(self, instrument: int) -> str:
        if instrument not in self._symbols:
            log.warning(
                "instrument %d has no symbol mapping, so its ticks are sent under that number", instrument
            )
            self._symbols[instrument] = str(instrument)
        return self._symbols[instrument]

    def _send_heartbeat(self, instant: int) -> None:
        self._producer.heartbeat(self._source, format_instant(instant))
        self._producer.flush()
        if late := self._unconfirmed["used", "late"]:
            log.warning("ticks that came after the heartbeat of %s: %d", format_instant(self.promised), late)
        for labels, count in self._unconfirmed.items():
            self._meters.add(metrics.RECORDS, count, *labels)
        self._meters.set(metrics.EVENT_TIME, instant / SECOND)
        self._unconfirmed.clear()
        self.promised = instant
