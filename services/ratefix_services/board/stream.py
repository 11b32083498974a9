"""The board's stream of server-sent events.

A client is only a position in the logs of fixings and notices. It has no queue, so a slow client costs no
memory.
"""

import re
from collections.abc import Iterator

from ratefix.catalog import SCHEDULE_OF
from ratefix.events.codec import encode
from ratefix.events.outputs import read_fixing, read_notice
from ratefix.term_sofr.family import SCHEDULE
from ratefix_services.board.api import ONLY, ApiError, wanted_ids
from ratefix_services.board.read_model import ReadModel

_MOST_AT_ONCE = 500
KINDS = ("fixing", "notice", "indicative", "status")
QUERY = {
    "since": "The id of the last event seen, or `start` for everything.",
    **ONLY,
    "events": f"Some of {', '.join(KINDS)}, with commas between them.",
}


class Subscription:
    """One client's position in the stream.

    An event's id is the offsets of the last fixing and the last notice sent, such as `41_7`. `since` is an id
    to resume after, or "start" for everything, or None for new events only. `only` has globs of ids,
    and `events` the kinds of event that are wanted.
    """

    def __init__(
        self, model: ReadModel, since: str | None, only: str | None = None, events: str | None = None
    ) -> None:
        self._model = model
        self._indicative_sent = -1
        self._only = None if only is None else wanted_ids(only)
        self._families = {SCHEDULE_OF[name].family for name in self._only or SCHEDULE_OF}
        self.kinds = set(KINDS if events is None else events.split(","))
        if not self.kinds <= set(KINDS):
            raise ApiError(400, f"`events` must be among {', '.join(KINDS)}, with commas between them")
        self._sent = {"fixing": model.fixings.last, "notice": model.notices.last}
        if since == "start":
            since = "-1_-1"
        if since is not None:
            match = re.fullmatch(r"(-1|[0-9]{1,18})_(-1|[0-9]{1,18})", since)
            if not match:
                raise ApiError(400, "that is not the id of an event")
            self._sent = {"fixing": int(match[1]), "notice": int(match[2])}

    def news(self) -> Iterator[bytes]:
        """Yields the events that the client has not had yet, up to 500 fixings and 500 notices at a time."""
        for kind, log in (("fixing", self._model.fixings), ("notice", self._model.notices)):
            for offset in log.after(self._sent[kind], _MOST_AT_ONCE):
                self._sent[kind] = offset
                if kind in self.kinds and self._is_wanted(kind, log[offset]):
                    yield self.event(kind, log[offset])
        is_wanted = "indicative" in self.kinds and SCHEDULE.family in self._families
        version = self._model.versions["indicative"]
        if is_wanted and self._indicative_sent != version:
            self._indicative_sent = version
            if latest := self._model.indicative()[0]:
                yield self.event("indicative", encode(latest))

    def _is_wanted(self, kind: str, raw: bytes) -> bool:
        """A notice that names no benchmark goes to its whole family's readers, or to all if it has none."""
        if self._only is None:
            return True
        if kind == "fixing":
            return read_fixing(raw).benchmark in self._only
        notice = read_notice(raw)
        if notice.benchmarks:
            return not self._only.isdisjoint(notice.benchmarks)
        return notice.family is None or notice.family in self._families

    def event(self, kind: str, data: bytes) -> bytes:
        one_line = data.replace(b"\n", b" ").replace(b"\r", b" ")
        return b"id: %d_%d\nevent: %b\ndata: %b\n\n" % (
            self._sent["fixing"],
            self._sent["notice"],
            kind.encode(),
            one_line,
        )
