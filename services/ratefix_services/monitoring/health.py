"""`/metrics`, `/healthz` and `/readyz`."""

import logging
import socket
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from ratefix.errors import RatefixError
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.metrics import Meters
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.health")

# Longer than any call to Kafka may take.
_STUCK_SECONDS = 120
_PORT_OFFSETS = (
    "board",
    "futures",
    "repo",
    "reference",
    "fixing",
    "clock",
    "indicative",
    "gateway",
    "databento",
)
PATHS = ("/metrics", "/healthz", "/readyz")


class Health:
    """A service's state, as the probes report it.

    The service is healthy if its loop has called `turn` in the last 120 seconds, even with Kafka down. It is
    ready if it also has no `problem`.
    """

    def __init__(self, service: str) -> None:
        self.service = service
        self.meters = Meters(service)
        self._turned_at = time.monotonic()
        self.problem: str | None = None
        self.set_problem("starting")
        # Prometheus sees a counter's first rise only if it has seen the counter at zero.
        for counter in (metrics.RESTARTS, metrics.FEED_GAPS):
            self.meters.add(counter, 0)

    def turn(self) -> None:
        self._turned_at = time.monotonic()

    def set_problem(self, problem: str | None) -> None:
        self.problem = problem
        self.meters.set(metrics.READY, problem is None)
        self.turn()

    def failed(self, problem: str) -> None:
        self.set_problem(problem)
        self.meters.add(metrics.RESTARTS, 1)
        log.warning("%s; trying again", problem)

    def answer(self, path: str) -> tuple[int, str, bytes]:
        """The status, content type and body with which to answer a request for `path`."""
        if path == "/metrics":
            return 200, CONTENT_TYPE_PLAIN_0_0_4, generate_latest(self.meters.registry)
        status, text = self._probe(path)
        return status, "text/plain; charset=utf-8", f"{text}\n".encode()

    def _probe(self, path: str) -> tuple[int, str]:
        if path not in PATHS:
            return 404, "not found"
        if time.monotonic() - self._turned_at > _STUCK_SECONDS:
            return 503, "stuck"
        if path == "/readyz" and self.problem:
            return 503, self.problem
        return 200, "ok"


def usual_port(service: str, settings: Settings) -> int:
    """The service's fixed offset from `base_port`, or 0 (any free port) if `base_port` is 0."""
    if settings.base_port == 0:
        return 0
    return settings.base_port + _PORT_OFFSETS.index(service)


def _ports_to_try(service: str, settings: Settings, port: int | None) -> list[int]:
    return [usual_port(service, settings), 0] if port is None else [port]


def free_port_for(service: str, settings: Settings, port: int | None = None) -> int:
    """The port given, or else the service's usual one, or else any that is free."""
    for candidate in _ports_to_try(service, settings, port):
        try:
            with socket.create_server((settings.http_host, candidate)) as trial:
                return int(trial.getsockname()[1])
        except OSError as error:
            failure = f"cannot listen on {settings.http_host}:{candidate}: {error.strerror}"
    raise RatefixError(failure)


def serve_health(health: Health, settings: Settings, port: int | None) -> ThreadingHTTPServer:
    """Starts a thread that serves the metrics and the probes.

    With no `port` given, it tries the service's usual port and then any free one, so two processes can share
    a host.
    """

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, content_type, body = health.answer(self.path.partition("?")[0])
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("X-Content-Type-Options", "nosniff")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes and probes are too many to log."""

    for candidate in _ports_to_try(health.service, settings, port):
        try:
            server = ThreadingHTTPServer((settings.http_host, candidate), Handler)
        except OSError as error:
            failure = f"cannot listen on {settings.http_host}:{candidate}: {error.strerror}"
        else:
            Thread(target=server.serve_forever, daemon=True).start()
            log.info("listening at http://%s:%d", settings.http_host, server.server_port)
            return server
    raise RatefixError(failure)
