"""Reads the journal, its only input, and publishes."""

from collections.abc import Collection

from ratefix.events.codec import Reader
from ratefix.events.journal import JournalRecord
from ratefix.machine.base import USED, Machine
from ratefix.machine.store import Store
from ratefix.publication.engine import Engine
from ratefix.rulebook import Rulebook

MAX_ENTRY_BYTES = 8 * 1024 * 1024
read_entry = Reader[JournalRecord](JournalRecord, MAX_ENTRY_BYTES).read


class FixingMachine(Machine):
    """With `only`, it runs just the families that those benchmarks need."""

    service = "fixing"

    def __init__(self, store: Store, rulebook: Rulebook, only: Collection[str] | None = None) -> None:
        super().__init__(store)
        self.engine = Engine(store, rulebook, self.outbox, only)

    def handle(self, raw: bytes | None) -> str:
        self.engine.read(read_entry(raw))
        return USED
