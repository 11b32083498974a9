"""The board's Faust web views."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from importlib.resources import files
from typing import Any

from aiohttp import web

from ratefix.events.codec import encode
from ratefix_services.board.api import PREFIX, ROUTES, ApiError, Call, Csv, Route, check_query
from ratefix_services.board.openapi import document
from ratefix_services.board.read_model import ReadModel
from ratefix_services.board.stream import QUERY, Subscription
from ratefix_services.monitoring.health import PATHS, Health
from ratefix_services.settings import Settings

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

MOST_STREAMS = 500
CATCHING_UP = "catching up with its topics"
_STATUS_SECONDS = 2.0
_POLL_SECONDS = 0.1
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def _response(body: bytes, content_type: str, status: int = 200, **headers: str) -> web.Response:
    return web.Response(
        body=body, status=status, headers={**_HEADERS, "Content-Type": content_type, **headers}
    )


def _names(request: web.Request) -> list[str]:
    """The query's names, each as often as it is given."""
    return [name for name, _ in request.query.items()]


class Site:
    """The HTTP handlers for the web page, the API, the event stream and the health probes."""

    def __init__(self, model: ReadModel, settings: Settings, health: Health) -> None:
        self._model = model
        self._settings = settings
        self._health = health
        self._streams = 0
        self.restored = False
        self.closing = False
        self.lag = 0
        self.heard_at = time.monotonic()

    def handlers(self) -> dict[str, Handler]:
        fixed = {}
        for file in (files(__package__) / "static").iterdir():
            extension = file.name.rpartition(".")[2]
            fixed[f"/{file.name}"] = (file.read_bytes(), _TYPES[extension])
        fixed |= {
            "/": fixed["/index.html"],
            f"{PREFIX}/openapi.json": (encode(document()), "application/json"),
        }
        return {
            **{path: partial(self._fixed, *content) for path, content in fixed.items()},
            **{PREFIX + route.path: partial(self._guarded, partial(self._answer, route)) for route in ROUTES},
            f"{PREFIX}/stream": partial(self._guarded, self._stream),
            f"{PREFIX}/{{rest:.*}}": self._unknown,
            **dict.fromkeys(PATHS, self._probe),
        }

    async def _fixed(self, body: bytes, content_type: str, _: web.Request) -> web.Response:
        return _response(body, f"{content_type}; charset=utf-8")

    async def _unknown(self, _: web.Request) -> web.Response:
        error = f"there is no such path: {PREFIX}/openapi.json lists them"
        return _response(encode({"error": error}), "application/json", 404)

    async def _probe(self, request: web.Request) -> web.Response:
        status, content_type, body = self._health.answer(request.path)
        return _response(body, content_type, status)

    async def _guarded(self, handler: Handler, request: web.Request) -> web.StreamResponse:
        try:
            if not self.restored:
                raise ApiError(503, f"the board is {CATCHING_UP}")
            return await handler(request)
        except ApiError as error:
            return _response(encode({"error": str(error)}), "application/json", error.status)

    async def _answer(self, route: Route, request: web.Request) -> web.Response:
        check_query(_names(request), route.query)
        settings = self._settings
        given = {**request.query, **request.match_info}
        answer = route.answer(Call(self._model, settings.rulebook, given, settings.expected_families))
        if not isinstance(answer, Csv):
            return _response(encode(answer), "application/json")
        headers = {}
        if answer.next:
            headers["Link"] = f'<{request.rel_url.update_query(cursor=answer.next)}>; rel="next"'
        return _response(answer.text.encode(), "text/csv; charset=utf-8", 200, **headers)

    def _status(self) -> dict[str, Any]:
        return {
            "problem": self._health.problem,
            "lag": self.lag,
            "quiet_seconds": round(time.monotonic() - self.heard_at),
            "versions": self._model.versions,
            "banner": self._settings.board_banner,
        }

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        check_query(_names(request), QUERY)
        query = request.query
        since = request.headers.get("Last-Event-ID") or query.get("since")
        subscription = Subscription(self._model, since, query.get("only"), query.get("events"))
        if self._streams >= MOST_STREAMS:
            raise ApiError(503, f"the board already has {MOST_STREAMS} streams open")
        response = web.StreamResponse(
            headers={**_HEADERS, "Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        self._streams += 1
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                status_due = 0.0
                while not self.closing:
                    news = b"".join(subscription.news())
                    if time.monotonic() >= status_due:
                        status_due = time.monotonic() + _STATUS_SECONDS
                        if "status" in subscription.kinds:
                            news += subscription.event("status", encode(self._status()))
                        else:
                            # A client that wants no status still needs a sign that the connection is alive.
                            news += b":\n\n"
                    if news:
                        await response.write(news)
                    await asyncio.sleep(_POLL_SECONDS)
        finally:
            self._streams -= 1
        return response
