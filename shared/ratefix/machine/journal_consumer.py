"""The base of the machines that read the journal."""

from collections.abc import Container

from ratefix.errors import BadRecord, LaterFormat, RatefixError
from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.machine.base import Machine
from ratefix.machine.store import Store


class JournalConsumer(Machine):
    """Stops at a journal entry of a later format, where any other bad record is rejected.

    Such an entry is good market data from a service that was upgraded first, and the day would be calculated
    without it. `skip_offsets` are those that an operator has found to be junk, which are rejected after all.
    """

    def __init__(self, store: Store, skip_offsets: Container[int | None] = ()) -> None:
        super().__init__(store)
        self.skip_offsets = skip_offsets

    def reject(self, raw: bytes | None, position: Position, error: BadRecord) -> None:
        in_journal = position.topic != topics.INTRADAY
        if isinstance(error, LaterFormat) and in_journal and position.offset not in self.skip_offsets:
            raise RatefixError(
                f"{position}: {error}. Upgrade to the release that wrote it; "
                "if it is junk, give its offset in skip_journal_offsets"
            )
        super().reject(raw, position, error)
