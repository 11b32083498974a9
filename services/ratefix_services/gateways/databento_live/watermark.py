"""Works out, from the feed's own stamps, the time before which every tick has arrived."""

import databento_dbn as dbn

from ratefix.timestamps import LATEST, SECOND
from ratefix_services.files.formats.databento_events import Event

# Ticks carry the exchange's time (`ts_event`), but come in the order of Databento's receipt (`ts_recv`).
# This is the room that we leave for a tick that is still on its way from the exchange.
MARGIN = 5 * SECOND
_STEP = 5 * SECOND


class Watermark:
    """Follows one connection. `time` is what a heartbeat may promise, or 0 while nothing can be promised.

    It stays at 0 until the replay is complete. Until then a system message may carry the present time
    while old ticks are still to come, and we do not rely on a replay's order across instruments.
    """

    def __init__(self) -> None:
        self.time = 0
        self.replaying = True
        self._backlog_until = 0

    def on_event(self, event: Event) -> None:
        if event.flags & (dbn.F_BAD_TS_RECV | dbn.F_SNAPSHOT):
            return
        if event.received >= self._backlog_until:
            self._backlog_until = 0
        # The earlier stamp allows for an exchange that is behind, and for one stamp that is far ahead.
        self._reach(min(event.stamp, event.received))

    def on_system(self, message: dbn.SystemMsg) -> None:
        if message.code == dbn.SystemCode.REPLAY_COMPLETED:
            self.replaying = False
        elif message.code == dbn.SystemCode.SLOW_READER_WARNING:
            # Ticks are queued at Databento, and its heartbeats may overtake them until we have caught up.
            self._backlog_until = message.ts_event
        elif message.is_heartbeat() and not self._backlog_until:
            self._reach(message.ts_event)

    def _reach(self, instant: int) -> None:
        if not self.replaying and instant < LATEST:
            self.time = max(self.time, (instant - MARGIN) // _STEP * _STEP)
