"""Runs the board: a Faust agent for each topic, and the web views.

The board stores nothing. Every start builds its view from the topics, so no crash can leave a gap in it.
"""

import asyncio
import logging
import tempfile
import time
from contextlib import closing
from threading import Event
from typing import Any, cast

import faust

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix_services.board.faust_app import make_app
from ratefix_services.board.read_model import ReadModel
from ratefix_services.board.reader import Batch, TopicReader
from ratefix_services.board.web import CATCHING_UP, Handler, Site
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.health import Health, free_port_for
from ratefix_services.runtime.clients import BrokerUnavailable
from ratefix_services.runtime.layout import BOARD_TABLES
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.board")

_QUEUED_BATCHES = 4
_RETRY_SECONDS = 1.0


def run_board(settings: Settings, stop: Event, health: Health, port: int | None) -> None:
    # Faust warns of each timer that fires late on a busy host, and none of its timers matters here.
    logging.getLogger("mode.timers").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory(prefix="ratefix-board-") as scratch:
        asyncio.run(_serve(settings, stop, health, free_port_for("board", settings, port), scratch))


async def _serve(settings: Settings, stop: Event, health: Health, port: int, scratch: str) -> None:
    board = Board(make_app(settings, port, scratch), settings, health)
    try:
        await board.app.start()
        log.info("listening at http://%s:%d", settings.http_host, port)
        with closing(board.reader):
            while not stop.is_set():
                if failure := board.app.crash_reason:
                    raise RatefixError(f"Faust has failed: {failure!r}")
                await board.read()
                await board.gauge()
    finally:
        board.site.closing = True
        await board.app.stop()


class Board:
    """Passes each topic to its agent, which keeps the read model, and reports the service's health."""

    def __init__(self, app: faust.App, settings: Settings, health: Health) -> None:
        self.app = app
        self._settings = settings
        self._health = health
        self._unreachable: str | None = None
        # How far the agents have come. The reader is ahead of them by what waits in the channels.
        self._applied: dict[str, int] = {}
        self.reader = TopicReader(settings)
        self.model = ReadModel({name: {} for name in BOARD_TABLES.values()})
        self.site = Site(self.model, settings, health)
        self._channels = {topic: self._add_agent(topic) for topic in BOARD_TABLES}
        for path, handler in self.site.handlers().items():
            self._add_view(path, handler)

    def _add_agent(self, topic: str) -> faust.ChannelT[Any]:
        channel = self.app.channel(maxsize=_QUEUED_BATCHES)

        @self.app.agent(channel, name=f"keep-{BOARD_TABLES[topic]}")
        async def keep(batches: faust.StreamT[Batch]) -> None:
            async for batch in batches:
                self._apply(topic, batch)

        return channel

    def _add_view(self, path: str, handler: Handler) -> None:
        async def view(_: object, request: Any, /, *__: Any, **___: Any) -> Any:
            return await handler(request)

        self.app.page(path, name=path)(view)

    def _apply(self, topic: str, batch: Batch) -> None:
        used = 0
        for (offset, raw), written_at in zip(batch.records, batch.written_at, strict=True):
            try:
                self.model.put(BOARD_TABLES[topic], offset, raw, written_at)
                used += 1
            except Exception as error:
                # Were any error to escape, Faust would restart the agent without the rest of the batch.
                log.warning("%s offset %d is not as its schema says: %s", topic, offset, error)
                self._health.meters.add(metrics.RECORDS, 1, "rejected", "bad_value")
        if batch.records:
            if topic != topics.STATUS:
                self.site.heard_at = time.monotonic()
            self._health.meters.add(metrics.RECORDS, used, "used", "")
        self._applied[topic] = batch.position

    async def read(self) -> None:
        """Hands the next records to the agents. If Kafka has failed, it reports that and waits a second."""
        try:
            batches = await asyncio.to_thread(self.reader.read)
        except BrokerUnavailable as error:
            self._unreachable = str(error)
            self._health.failed(self._unreachable)
            await asyncio.sleep(_RETRY_SECONDS)
            return
        if self.reader.connected:
            self._unreachable = None
        for topic, batch in batches.items():
            # A channel takes any value, though Faust's annotations allow only its own events.
            await self._channels[topic].put(cast(Any, batch))

    async def gauge(self) -> None:
        """Updates the service's readiness and its lag on each topic."""
        first_ends = self.reader.first_ends
        caught_up = all(self._applied.get(topic, -1) >= end for topic, end in first_ends.items())
        if first_ends and caught_up and not self.site.restored:
            self.site.restored = True
            log.info("serving %d fixings", len(self.model.fixings.offsets))
        if self._unreachable:
            self._health.set_problem(self._unreachable)
        else:
            self._health.set_problem(None if self.site.restored else CATCHING_UP)
        lags = {topic: max(self.reader.ends[topic] - at, 0) for topic, at in self._applied.items()}
        for topic, lag in lags.items():
            self._health.meters.set(metrics.LAG, lag, topic, 0)
        self._health.meters.set(metrics.PARTITIONS, len(lags))
        self.site.lag = sum(lags.values())
