"""What a long-running process needs: logs, and an orderly end."""

import logging
import os
import signal
import sys
import threading
import time

from ratefix import __version__
from ratefix.events.codec import encode
from ratefix.timestamps import format_instant
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import printable

log = logging.getLogger("ratefix")


class JsonLines(logging.Formatter):
    """Formats each log entry as one line of JSON, so that text from outside cannot pass for another entry."""

    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "ts": format_instant(int(record.created * 1000) * 10**6),
            "level": record.levelname.lower(),
            "service": self._service,
            "version": __version__,
            "message": record.getMessage().encode(errors="backslashreplace").decode(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return encode(entry).decode()


class PlainLines(JsonLines):
    """For a person at a terminal. Control characters are escaped, so an entry is still one line."""

    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: {self._service}: "
        cause = f": {record.exc_info[1]!r}" if record.exc_info else ""
        return printable(level + record.getMessage() + cause)


def start_logging(service: str, settings: Settings | None = None) -> None:
    """Sends the logs to standard error. The first line names the release."""
    level = logging.getLevelNamesMapping()[settings.log_level.upper()] if settings else logging.INFO
    plain = settings is not None and settings.log_format == "plain"
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(PlainLines(service) if plain else JsonLines(service))
    # Other libraries log only their warnings and errors.
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    log.setLevel(level)
    log.info("ratefix %s, starting %s", __version__, service)


def stop_on_signals(deadline: float | None = None) -> threading.Event:
    """Returns an event that SIGTERM or SIGINT sets.

    If `deadline` is given and the process is still running that many seconds after the signal, it exits at
    once.
    """
    stop = threading.Event()

    def ask_to_stop() -> None:
        stop.set()
        if deadline is not None:
            time.sleep(deadline)
            log.warning("still waiting for Kafka after %g s; ending with nothing more committed", deadline)
            os._exit(0)

    # Setting an event takes a lock that the interrupted code may hold, so another thread does it.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: threading.Thread(target=ask_to_stop, daemon=True).start())
    return stop
