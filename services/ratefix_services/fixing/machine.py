"""Reads the journal, its only input, and publishes."""

import hashlib

from msgspec import Struct

from ratefix.events import topics
from ratefix.events.codec import Reader, encode
from ratefix.events.commands import Authority
from ratefix.events.journal import JournalRecord
from ratefix.events.outputs import SettingsRecord
from ratefix.instants import format_instant
from ratefix.machine.base import USED, Machine
from ratefix.machine.store import Store
from ratefix.publication.engine import Engine
from ratefix.publication.office import Scope
from ratefix.rulebook import Rulebook

MAX_ENTRY_BYTES = 8 * 1024 * 1024
read_entry = Reader[JournalRecord](JournalRecord, MAX_ENTRY_BYTES).read


class Declared(Struct):
    """The hash of the settings that were last put on record."""

    digest: str = ""


class FixingMachine(Machine):
    """Its settings are its own, never the journal's, and it puts each change of them on record."""

    service = "fixing"

    def __init__(self, store: Store, rulebook: Rulebook, authority: Authority, scope: Scope) -> None:
        super().__init__(store)
        self.engine = Engine(store, rulebook, authority, self.outbox, scope)
        editions = [edition.model_dump(mode="json") for edition in rulebook.editions]
        self._terms = (editions, dict(sorted(authority.operators.items())), authority.required)
        self._digest = hashlib.sha256(encode(self._terms)).hexdigest()
        self._declared = store.cell("declared", Declared)

    @property
    def records_read(self) -> int:
        return sum(self.tally.values())

    def handle(self, raw: bytes | None) -> str:
        if self._declared.digest != self._digest:
            self._declared.digest = self._digest
            at = format_instant(self.engine.office.time.now)
            self.send(topics.SETTINGS, self.service, SettingsRecord(self.records_read, at, *self._terms))
        self.engine.read(read_entry(raw))
        return USED
