"""Polls the New York Fed's public API for SOFR, and sends each new or revised value."""

import io
import logging
import time
from collections.abc import Callable, Iterator
from http.client import HTTPException
from threading import Event
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from ratefix.errors import BadRecord, RatefixError
from ratefix.events.outputs import Position
from ratefix_services.files.formats.documents import is_fed_answer
from ratefix_services.files.formats.source import Source
from ratefix_services.files.inputs import InputFiles
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.monitoring import metrics
from ratefix_services.monitoring.health import Health
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.nyfed")

API = "https://markets.newyorkfed.org"
MAX_ANSWER_BYTES = 4 << 20
_LONGEST_WAIT = 600.0


class PollFailed(RatefixError):
    """A request gave no usable answer. `retry_after` is the wait that the server asked for, in seconds."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


def fetch(url: str, timeout: float) -> bytes:
    """Returns the body at `url`, or raises PollFailed.

    `timeout`, in seconds, limits each read. It is also a deadline for the body, which a server could
    otherwise send a byte at a time for ever.
    """
    deadline = time.monotonic() + timeout
    body = io.BytesIO()
    try:
        request = Request(url, headers={"Accept": "application/json", "User-Agent": "ratefix"})
        with urlopen(request, timeout=timeout) as answer:
            while chunk := answer.read1(65_536):
                body.write(chunk)
                if body.tell() > MAX_ANSWER_BYTES:
                    raise PollFailed(f"{url}: the answer is over {MAX_ANSWER_BYTES >> 20} MiB")
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
    except HTTPError as error:
        asked = error.headers.get("Retry-After", "")
        raise PollFailed(f"{url}: status {error.code}", float(asked) if asked.isdecimal() else 0) from None
    except (OSError, HTTPException) as error:
        raise PollFailed(f"{url}: {getattr(error, 'reason', error)}") from None
    return body.getvalue()


class NyFedGateway:
    """Fetches the last `days` values of SOFR at each poll, and so picks up revisions and missed days."""

    def __init__(self, settings: Settings, api: str, days: int, timeout: float) -> None:
        self._settings = settings
        self._timeout = timeout
        self._url = f"{api.rstrip('/')}/api/rates/secured/sofr/last/{days}.json"
        self._sent: set[bytes] = set()
        self.rejected = 0

    def poll(self, send: Callable[[list[bytes]], None]) -> int:
        """Passes the new or revised values to `send`, and returns how many there were.

        If `send` raises, the next poll sends them again.
        """
        current = list(self._records())[::-1]
        news = [record for record in current if record not in self._sent]
        if news:
            send(news)
        self._sent = set(current)
        return len(news)

    def _records(self) -> Iterator[bytes]:
        answer = fetch(self._url, self._timeout)
        source = Source(self._url, self._settings, self._refuse, log.warning, head=answer, rest=iter(()))
        if not is_fed_answer(source):
            raise PollFailed(f"{self._url}: the answer is not a list of reference rates")
        for block in InputFiles([], self._settings, self._refuse).read(source):
            yield from block.records

    def _refuse(self, position: Position, _: bytes, error: BadRecord) -> None:
        self.rejected += 1
        log.warning("%s: rejected: %s", position, error)


def send_rates(settings: Settings, records: list[bytes]) -> None:
    with GatewayProducer(settings) as producer:
        for record in records:
            producer.send(record)


def keep_polling(poll: Callable[[], int], every: float, stop: Event, health: Health) -> None:
    """Calls `poll` every `every` seconds until `stop` is set.

    After a failure it waits an eighth of `every`: 7.5 seconds at the usual 60. The wait doubles with each
    further failure, or is longer if the server asks, up to 10 minutes.
    """
    failures = 0
    while not stop.is_set():
        try:
            if sent := poll():
                log.info("sent records: %d", sent)
            health.meters.add(metrics.RECORDS, sent, "used", "")
            health.set_problem(None)
            failures = 0
            wait = every
        except RatefixError as error:
            health.failed(str(error))
            asked = error.retry_after if isinstance(error, PollFailed) else 0
            backoff = every / 8 * 2 ** min(failures, 20)
            wait = min(max(backoff, asked), _LONGEST_WAIT)
            failures += 1
        # A long wait is taken a minute at a time, so that the health check sees the gateway alive.
        while wait > 0 and not stop.wait(min(wait, 60)):
            wait -= 60
            health.turn()
