"""Runs the fixing service again on a trail's journal, under the settings that were on record at the time."""

from dataclasses import replace

from ratefix.events import topics
from ratefix.events.commands import Authority
from ratefix.events.outputs import Reject, SettingsRecord, read_reject
from ratefix.machine.base import Message
from ratefix.machine.store import Store
from ratefix.publication.context import Scope
from ratefix.rulebook import Rulebook
from ratefix.timestamps import SECOND
from ratefix_services.audit.trail import Record, Trail, rulebook_of
from ratefix_services.fixing.machine import FixingMachine


class Replayer:
    """A fixing machine that restarts, with new settings, wherever the real one did."""

    def __init__(self, trail: Trail) -> None:
        self._saved = {key: bytes(value) for key, value in trail.opening.state.items()}
        self._scope = Scope(trail.opening.only, workings=False)
        self._changes = trail.settings()[::-1]
        self.machine = self._build(self._saved, Rulebook.build(), Authority(), [])
        self._records_read = self.machine.records_read
        self._rejects_later_formats = False
        self.last_reject: Reject | None = None

    def _build(
        self, saved: dict[str, bytes], rulebook: Rulebook, authority: Authority, skip_offsets: list[int]
    ) -> FixingMachine:
        machine = FixingMachine(Store(saved), rulebook, authority, self._scope, skip_offsets)
        machine.store.check_all_restored()
        return machine

    @property
    def now(self) -> int:
        return self.machine.loop.context.time.now

    def want_workings(self, wanted: bool) -> None:
        if wanted != self._scope.workings:
            self._scope = replace(self._scope, workings=wanted)
            self.machine.loop.context.scope = self._scope

    def read(self, record: Record) -> tuple[list[bytes], bool]:
        """The fixings that a journal record brings about, and whether it was rejected."""
        output = self.output_of(record)
        fixings = [message.value for message in output if message.topic == topics.FIXINGS]
        return fixings, any(message.topic == topics.REJECTS for message in output)

    def pass_over(self) -> None:
        """Leaves out a record of the journal. It still counts towards the next change of settings."""
        self._records_read += 1

    def output_of(self, record: Record, is_added: bool = False) -> list[Message]:
        """All that a record brings about. `is_added` says that it was not in the journal."""
        change: SettingsRecord | None = None
        while self._changes and self._changes[-1].after_records <= self._records_read:
            change = self._changes.pop()
        if change:
            authority = Authority(change.operators, change.operators_required)
            self.machine = self._build(
                self.state(), rulebook_of(change), authority, change.skip_journal_offsets or []
            )
            self.machine.max_clock_lead = change.max_clock_lead_seconds * SECOND
            # The first release, which recorded no such offsets, rejected every entry of a later format.
            self._rejects_later_formats = change.skip_journal_offsets is None
        if self._rejects_later_formats:
            self.machine.skip_offsets = [record.position.offset]
        self.machine.consume([record.value], lambda _: record.position)
        output = self.machine.take_output()
        if not is_added:
            self._records_read += 1
        for message in output:
            if message.topic == topics.REJECTS:
                self.last_reject = read_reject(message.value)
        return output

    def state(self) -> dict[str, bytes]:
        merged = self._saved | self.machine.checkpoint()
        self._saved = {key: value for key, value in merged.items() if value is not None}
        return self._saved
