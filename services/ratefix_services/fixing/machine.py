"""Reads the journal, its only input, and publishes."""

import hashlib
from collections.abc import Collection

from msgspec.structs import replace

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.commands import Authority
from ratefix.events.journal import read_entry
from ratefix.events.outputs import FixingStatus, SettingsRecord
from ratefix.machine.base import USED, Message
from ratefix.machine.journal_consumer import JournalConsumer
from ratefix.machine.store import State, Store
from ratefix.publication.context import Scope
from ratefix.publication.event_loop import EventTimeLoop
from ratefix.rulebook import Rulebook
from ratefix.timestamps import format_instant


class Declared(State):
    """The hash of the settings that were last put on record."""

    digest: str = ""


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
    ) -> None:
        super().__init__(store, skip_offsets)
        self.loop = EventTimeLoop(store, rulebook, authority, self.outbox, scope)
        self._settings = SettingsRecord(
            after_records=0,
            at="",
            editions=[edition.model_dump(mode="json") for edition in rulebook.editions],
            operators=dict(sorted(authority.operators.items())),
            operators_required=authority.required,
            holidays=rulebook.holidays,
            skip_journal_offsets=sorted(skip_offsets),
        )
        self._digest = hashlib.sha256(encode(self._settings)).hexdigest()
        self._declared = store.cell("declared", Declared)
        self._reported: FixingStatus | None = None

    @property
    def records_read(self) -> int:
        return sum(self.tally.values())

    @property
    def pending(self) -> int:
        return len(self.outbox) + (self.loop.context.scope.status and self._reported is None)

    def take_output(self) -> list[Message]:
        """Adds the status after a restart, and whenever it has changed."""
        if (
            self.loop.context.scope.status
            and (status := FixingStatus(self.loop.pending_fixings())) != self._reported
        ):
            self._reported = status
            self.outbox.insert(0, Message(topics.STATUS, self.service, encode(status)))
        return super().take_output()

    def handle(self, raw: bytes | None) -> str:
        if self._declared.digest != self._digest:
            self._declared.digest = self._digest
            at = format_instant(self.loop.context.time.now)
            self.send(
                topics.SETTINGS, self.service, replace(self._settings, after_records=self.records_read, at=at)
            )
        self.loop.read(read_entry(raw))
        return USED
