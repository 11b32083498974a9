"""One connection to Databento's live feed. This is the only module that imports the official client."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, Full, Queue
from threading import Event, Thread

import databento
import databento_dbn as dbn

from ratefix.errors import RatefixError

DATASET = "GLBX.MDP3"
SCHEMA = "mbp-1"
PARENTS = ("SR1.FUT", "SR3.FUT")
ALL_AVAILABLE = 0
"""As the start of a replay, asks for all that Databento still has."""

# The shortest interval that Databento offers. The client hangs up after 10 seconds more than this of silence.
_HEARTBEAT_SECONDS = 5
# The client watches for silence only after the first record. Connecting and logging in may take 40 seconds.
_SILENCE_SECONDS = 45
_POLL_SECONDS = 0.1
_BATCH = 10_000
# The login names the key's last five characters, so an error from the server may quote them.
_KEY_PART = 5


class FeedFailed(RatefixError):
    """The connection could not be made, or has ended. The message holds no part of the key."""


class StartRefused(FeedFailed):
    """Databento's replay does not reach back to the start that was asked for."""


@dataclass(frozen=True, slots=True)
class Feed:
    """Where the feed is, and the key to it. With no `host`, the client picks Databento's own."""

    key: str = field(repr=False)
    host: str | None
    port: int

    def redact(self, text: str) -> str:
        """Replaces with stars every run of five or more characters that is also in the key."""
        shown = list(text)
        width = min(_KEY_PART, len(self.key))
        for index in range(len(text) - width + 1):
            if text[index : index + width] in self.key:
                shown[index : index + width] = "*" * width
        return "".join(shown)


def silence_client_logs() -> None:
    """The client and its event loop would log the login and the server's errors unredacted."""
    for name in ("databento", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)


class Connection:
    """Subscribes with a replay from `start`, and hands over the feed's messages in order. Close it after use.

    The client's own reconnection stays off, because it resumes at the present and so loses the gap.
    """

    def __init__(self, feed: Feed, start: int) -> None:
        self._feed = feed
        self._closed = Event()
        self._queue: Queue[object] = Queue(_BATCH)
        # Connecting blocks, so a thread does it and the caller stays free to stop.
        Thread(target=self._hold_open, args=(start,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def batches(self) -> Iterator[list[object]]:
        """Yields what has arrived, if anything, at least ten times a second, until it raises FeedFailed."""
        heard_at = time.monotonic()
        while True:
            batch = self._take()
            if batch:
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > _SILENCE_SECONDS:
                raise FeedFailed(f"Databento has sent nothing for {_SILENCE_SECONDS} seconds")
            for index, message in enumerate(batch):
                if isinstance(message, FeedFailed):
                    yield batch[:index]
                    raise message
            yield batch

    def _take(self) -> list[object]:
        try:
            first = self._queue.get(timeout=_POLL_SECONDS)
        except Empty:
            return []
        return [first, *(self._queue.get_nowait() for _ in range(self._queue.qsize()))]

    def _hold_open(self, start: int) -> None:
        feed = self._feed
        try:
            # By default Databento skips records to let a slow reader catch up.
            client = databento.Live(
                feed.key,
                feed.host,
                feed.port,
                heartbeat_interval_s=_HEARTBEAT_SECONDS,
                slow_reader_behavior="warn",
            )
            try:
                client.add_callback(self._receive)
                client.subscribe(DATASET, SCHEMA, PARENTS, "parent", start)
                client.start()
                while client.is_connected() and not self._closed.wait(_POLL_SECONDS):
                    pass
            finally:
                client.terminate()
        except Exception as error:
            self._put(FeedFailed(f"cannot subscribe to Databento: {feed.redact(str(error))}"))
        else:
            self._put(FeedFailed("the connection to Databento was lost"))

    def _receive(self, message: object) -> None:
        if isinstance(message, dbn.ErrorMsg):
            # Databento goes on after skipped records or an unknown symbol, but the stream is then incomplete.
            kind = StartRefused if "start time" in message.err.lower() else FeedFailed
            message = kind(f"Databento says: {self._feed.redact(message.err)}")
        self._put(message)

    def _put(self, item: object) -> None:
        """Waits for room. That stops the client from reading, so a replay cannot fill the memory."""
        while not self._closed.is_set():
            with suppress(Full):
                self._queue.put(item, timeout=_POLL_SECONDS)
                return
