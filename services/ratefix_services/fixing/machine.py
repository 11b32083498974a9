"""Reads the journal, its only input, and publishes."""

import hashlib
from collections.abc import Collection

from msgspec.structs import replace

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.commands import Authority
from ratefix.events.inputs import Clock
from ratefix.events.journal import Progress, read_entry
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Position, SettingsRecord
from ratefix.events.signatures import Signer
from ratefix.family.results import DraftNotice
from ratefix.machine.base import CLOCK_AHEAD, USED, Message
from ratefix.machine.journal_consumer import JournalConsumer
from ratefix.machine.store import State, Store
from ratefix.publication.context import Scope
from ratefix.publication.event_loop import EventTimeLoop
from ratefix.publication.status import StatusWriter, pending_fixings
from ratefix.rulebook import Rulebook
from ratefix.timestamps import HOUR, MINUTE, SECOND, format_instant


class Declared(State):
    """The hash of the settings that were last put on record."""

    digest: str = ""


class Listed(State):
    """Whether the status topic has the supplied values that an earlier release left in the state."""

    done: bool = False


class FixingMachine(JournalConsumer):
    """Takes its settings from its own configuration, never from the journal.

    It writes them to `ratefix.settings` whenever they change, so that `verify` can replay under the same
    ones.
    """

    service = "fixing"

    def __init__(
        self,
        store: Store,
        rulebook: Rulebook,
        authority: Authority,
        scope: Scope,
        skip_offsets: Collection[int] = (),
        max_clock_lead_seconds: int = 0,
        signer: Signer | None = None,
    ) -> None:
        super().__init__(store, skip_offsets)
        self.loop = EventTimeLoop(store, rulebook, authority, self.outbox, scope, signer)
        self._settings = SettingsRecord(
            after_records=0,
            at="",
            editions=[edition.model_dump(mode="json") for edition in rulebook.editions],
            operators=dict(sorted(authority.operators.items())),
            operators_required=authority.required,
            holidays=rulebook.holidays,
            skip_journal_offsets=sorted(skip_offsets),
            max_clock_lead_seconds=max_clock_lead_seconds,
        )
        self._digest = hashlib.sha256(encode(self._settings)).hexdigest()
        self._declared = store.cell("declared", Declared)
        self._listed = store.cell("listed", Listed)
        self.max_clock_lead = max_clock_lead_seconds * SECOND
        self._status = StatusWriter(self.loop, signer)
        self._entries = 0
        self._reported: object = None
        self._warned_of_clock = -HOUR

    @property
    def records_read(self) -> int:
        return sum(self.tally.values())

    @property
    def pending(self) -> int:
        if self.loop.context.scope.status and self._reported is None:
            # `take_output` will add the first status since the start.
            return len(self.outbox) + 1
        return len(self.outbox)

    def take_output(self) -> list[Message]:
        """Adds the status after a restart, an entry or a change in what waits.

        It also adds it when the time, or that of any upstream partition, enters a new minute.
        """
        if self.loop.context.scope.status:
            pending = pending_fixings(self.loop)
            context = self.loop.context
            minutes = [at // MINUTE for at in (context.time.now, *self.loop.buffer.watermarks().values())]
            latest = (pending, minutes, context.live, self._entries)
            if latest != self._reported:
                self._reported = latest
                status = self._status.status(pending)
                self.outbox.insert(0, Message(topics.STATUS, self.service, encode(status)))
        return super().take_output()

    def checkpoint(self) -> dict[str, bytes | None]:
        """Also lists the supplied values: the changes, or all of them after an upgrade."""
        if self.loop.context.scope.status:
            for supplied in self._status.supplied(everything=not self._listed.done):
                self.send(topics.STATUS, FixingKey.of(supplied.benchmark, supplied.date), supplied)
            self._listed.done = True
        return super().checkpoint()

    def reject(self, raw: bytes | None, position: Position, error: BadRecord) -> None:
        """A wrong clock writes every few seconds, so it raises a notice only once an hour."""
        if error.reason == CLOCK_AHEAD and (position.appended_at or 0) >= self._warned_of_clock + HOUR:
            self._warned_of_clock = position.appended_at or 0
            self.loop.notify(DraftNotice("clock_ahead", "error", f"{position}: {error}"))
        super().reject(raw, position, error)

    def handle(self, raw: bytes | None) -> str:
        if self._declared.digest != self._digest:
            self._declared.digest = self._digest
            at = format_instant(self.loop.context.time.now)
            self.send(
                topics.SETTINGS, self.service, replace(self._settings, after_records=self.records_read, at=at)
            )
        record = read_entry(raw)
        if isinstance(record, Clock):
            self.checked_clock(record)
        if not isinstance(record, Clock | Progress):
            self._entries += 1
        self.loop.read(record)
        return USED
