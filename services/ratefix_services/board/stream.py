"""The board's stream of server-sent events.

A client is only a position in the logs of fixings and notices. It has no queue, so a slow client costs no
memory.
"""

import re
from collections.abc import Iterator

from ratefix.events.codec import encode
from ratefix_services.board.api import ApiError
from ratefix_services.board.read_model import ReadModel

_MOST_AT_ONCE = 500


class Subscription:
    """One client's position in the stream.

    An event's id is the offsets of the last fixing and the last notice sent, such as `41_7`. `since` is an id
    to resume after, or "start" for everything, or None for new events only.
    """

    def __init__(self, model: ReadModel, since: str | None) -> None:
        self._model, self._indicative = model, -1
        self._sent = {"fixing": model.fixings.last, "notice": model.notices.last}
        if since == "start":
            since = "-1_-1"
        if since is not None:
            if not (match := re.fullmatch(r"(-1|[0-9]{1,18})_(-1|[0-9]{1,18})", since)):
                raise ApiError(400, "that is not the id of an event")
            self._sent = dict(zip(self._sent, map(int, match.groups()), strict=True))

    def news(self) -> Iterator[bytes]:
        """Yields the events that the client has not had yet, up to 500 fixings and 500 notices at a time."""
        for kind, log in (("fixing", self._model.fixings), ("notice", self._model.notices)):
            for offset in log.after(self._sent[kind], _MOST_AT_ONCE):
                self._sent[kind] = offset
                yield self.event(kind, log[offset])
        if self._indicative != (version := self._model.versions["indicative"]):
            self._indicative = version
            if latest := self._model.indicative()[0]:
                yield self.event("indicative", encode(latest))

    def event(self, kind: str, data: bytes) -> bytes:
        one_line = data.replace(b"\n", b" ").replace(b"\r", b" ")
        return b"id: %d_%d\nevent: %b\ndata: %b\n\n" % (
            self._sent["fixing"],
            self._sent["notice"],
            kind.encode(),
            one_line,
        )
