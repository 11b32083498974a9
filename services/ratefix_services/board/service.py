"""Runs the board: an agent for each topic, and the web views."""

import asyncio
import logging
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from threading import Event
from typing import Any

import faust
import msgspec
from faust.types import TP

from ratefix.errors import RatefixError
from ratefix_services.board.faust_app import credentials, make_app
from ratefix_services.board.read_model import ReadModel
from ratefix_services.board.web import Handler, Site
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.health import Health, serve_health
from ratefix_services.runtime.clients import BrokerUnavailable, connect
from ratefix_services.runtime.layout import BOARD_TABLES, ensure_topics, partitions_of
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.board")

_PROBE_SECONDS = 5.0


def run_board(settings: Settings, stop: Event, health: Health, port: int | None) -> None:
    credentials(settings)
    # Faust serves nothing until it has reached Kafka, so until then a plain server answers the probes.
    with serve_health(health, settings, port) as stand_in:
        while not stop.is_set():
            try:
                counts = ensure_topics(settings, wait=2)
                for topic in BOARD_TABLES:
                    partitions_of(topic, counts)
                break
            except BrokerUnavailable as error:
                health.failed(str(error))
                stop.wait(1)
        stand_in.shutdown()
    if not stop.is_set():
        with tempfile.TemporaryDirectory(prefix="ratefix-board-") as scratch:
            asyncio.run(_serve(settings, stop, health, stand_in.server_port, scratch))


async def _serve(settings: Settings, stop: Event, health: Health, port: int, scratch: str) -> None:
    board = Board(make_app(settings, port, scratch), settings, health)
    starting = asyncio.ensure_future(board.app.start())
    probe_due = 0.0
    while not stop.is_set():
        if failure := board.app.crash_reason or (starting.done() and starting.exception()):
            raise RatefixError(f"Faust has failed: {failure!r}")
        if time.monotonic() >= probe_due:
            probe_due = time.monotonic() + _PROBE_SECONDS
            await board.probe()
        await board.gauge()
        await asyncio.sleep(0.25)
    board.site.closing = True
    await board.app.stop()


class Board:
    """Connects the Faust app to the read model and the web site, and reports the service's health."""

    def __init__(self, app: faust.App, settings: Settings, health: Health) -> None:
        self.app, self._settings, self._health = app, settings, health
        self._unreachable: str | None = None
        tables: dict[str, Any] = {
            name: app.Table(name, key_type=str, value_type=bytes, partitions=1)
            for name in BOARD_TABLES.values()
        }
        self.model = ReadModel(tables)
        self.site = Site(self.model, settings, health)
        app.on_rebalance_complete.connect(self._restored)
        for topic, table in BOARD_TABLES.items():
            self._add_agent(topic, table)
        for path, handler in self.site.handlers().items():
            self._add_view(path, handler)

    def _add_agent(self, topic: str, table: str) -> None:
        source = self.app.topic(
            topic, key_type=bytes, value_type=bytes, value_serializer="raw", allow_empty=True
        )

        @self.app.agent(source, name=f"keep-{table}")
        async def keep(stream: faust.StreamT[bytes]) -> AsyncIterator[None]:
            async for event in stream.events():
                offset, self.site.heard_at = event.message.offset, time.monotonic()
                try:
                    self.model.put(table, offset, event.message.value or b"")
                    self._health.meters.add(metrics.RECORDS, 1, "used", "")
                except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
                    log.warning("%s offset %d is not as its schema says: %s", topic, offset, error)
                    self._health.meters.add(metrics.RECORDS, 1, "rejected", "bad_value")
                yield None

    def _add_view(self, path: str, handler: Handler) -> None:
        async def view(_: object, request: Any, /, *__: Any, **___: Any) -> Any:
            return await handler(request)

        self.app.page(path, name=path)(view)

    async def _restored(self, *_: object, **__: object) -> None:
        self.model.rebuild()
        self.site.restored = bool(self.app.consumer.assignment())
        log.info(
            "serving %d fixings" if self.site.restored else "standing by with %d fixings",
            len(self.model.fixings.offsets),
        )

    async def probe(self) -> None:
        """Checks that Kafka can be reached, as Faust's clients do not report a lost broker."""
        try:
            await asyncio.to_thread(connect, self._settings, 1)
            self._unreachable = None
        except BrokerUnavailable as error:
            self._unreachable = str(error)
            self._health.failed(self._unreachable)

    async def gauge(self) -> None:
        """Updates the service's readiness and its lag on each topic."""
        ready = self.site.restored and not self.app.rebalancing
        self._health.set_problem(self._unreachable or (None if ready else "restoring its tables"))
        if self._health.problem is None:
            lags = {}
            for partition in {TP(topic, 0) for topic in BOARD_TABLES} & self.app.consumer.assignment():
                with suppress(TimeoutError):
                    read = await asyncio.wait_for(self.app.consumer.position(partition), 2)
                    lags[partition] = max((self.app.consumer.highwater(partition) or 0) - (read or 0), 0)
                    self._health.meters.set(metrics.LAG, lags[partition], *partition)
            self._health.meters.set(metrics.PARTITIONS, len(lags))
            self.site.lag = sum(lags.values())
