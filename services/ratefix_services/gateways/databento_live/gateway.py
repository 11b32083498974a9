"""Keeps the feed flowing: connects, replays what Kafka lacks, and starts again after any failure."""

import logging
from contextlib import closing
from threading import Event

from ratefix.errors import RatefixError
from ratefix.timestamps import format_instant
from ratefix_services.gateways.databento_live.connection import ALL_AVAILABLE, Connection, Feed, StartRefused
from ratefix_services.gateways.databento_live.relay import Relay
from ratefix_services.gateways.databento_live.resume import confirmed_time
from ratefix_services.gateways.databento_live.watermark import MARGIN
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.health import Health
from ratefix_services.settings import BadSettings, Settings

log = logging.getLogger("ratefix.databento")

_FIRST_WAIT = 1.0
_LONGEST_WAIT = 60.0


class DatabentoGateway:
    """Kafka is its only memory, so a lost connection, a broker's outage and a restart all recover alike.

    `first_start` is where the replay begins while Kafka holds no heartbeat of the source.
    """

    def __init__(self, settings: Settings, feed: Feed, first_start: int, health: Health) -> None:
        self._settings = settings
        self._feed = feed
        self._first_start = first_start
        self._health = health
        self._source = next(iter(settings.futures_sources), "globex")
        self._out_of_reach: int | None = None
        self._wait = _FIRST_WAIT

    def run(self, stop: Event) -> None:
        """Runs until `stop` is set.

        After a failure it waits a second. The wait doubles, up to a minute, until a heartbeat gets through.
        """
        while not stop.is_set():
            try:
                self._connect(stop)
            except BadSettings:
                raise
            except RatefixError as error:
                self._health.failed(str(error))
                stop.wait(self._wait)
                self._wait = min(2 * self._wait, _LONGEST_WAIT)

    def _connect(self, stop: Event) -> None:
        with GatewayProducer(self._settings) as producer:
            since = confirmed_time(self._settings, self._source, self._health.turn) or self._first_start
            log.info("replaying from %s", format_instant(since))
            try:
                self._relay(producer, since, stop)
            except StartRefused as refusal:
                self._report_gap(since, refusal)
                raise

    def _relay(self, producer: GatewayProducer, since: int, stop: Event) -> None:
        relay = Relay(producer, self._source, since, self._health.meters)
        # Databento cuts a replay by `ts_event`, which can split a packet, so we ask for a little more.
        start = ALL_AVAILABLE if since == self._out_of_reach else since - MARGIN
        with closing(Connection(self._feed, start)) as connection:
            for batch in connection.batches():
                relay.handle(batch)
                if batch:
                    self._health.set_problem("replaying" if relay.watermark.replaying else None)
                if relay.promised > since:
                    self._wait = _FIRST_WAIT
                if stop.is_set():
                    return

    def _report_gap(self, since: int, refusal: StartRefused) -> None:
        if since != self._out_of_reach:
            self._out_of_reach = since
            self._health.meters.add(metrics.FEED_GAPS, 1)
            log.error(
                "GAP IN THE FEED: ticks are missing from %s up to the oldest that Databento still has. "
                "Download them as a DBN file, and send it with `ratefix feed`. %s",
                format_instant(since),
                refusal,
            )
