"""The whole pipeline in one process, with no broker."""

from collections.abc import Iterable, Iterator

from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.machine.base import Machine, Message, Tally
from ratefix.machine.store import Store
from ratefix.machine.upstream import Upstream
from ratefix.publication.context import Scope
from ratefix_services.fixing.machine import FixingMachine
from ratefix_services.replay.timeline import Batch
from ratefix_services.services import SERVICES, TaskContext
from ratefix_services.settings import Settings


class Pipeline:
    """Runs the futures, repo, reference and fixing machines, and passes the journal on in memory."""

    def __init__(self, settings: Settings, scope: Scope) -> None:
        self.upstream: dict[str, Machine] = {}
        for name in topics.TIMED_INPUTS.values():
            machine = SERVICES[name].build(TaskContext(settings, Store()))
            self.upstream.update(dict.fromkeys(SERVICES[name].inputs, machine))
        self.fixing = FixingMachine(
            Store(), settings.rulebook, settings.authority, scope, signer=settings.signer
        )
        self._offset = 0

    def run(self, batches: Iterable[Batch]) -> Iterator[Message]:
        """Feeds the batches in, and yields every message that the services would send, except state."""
        for batch in batches:
            machine = self.upstream[batch.topic]
            machine.consume(batch.records, batch.locate)
            for message in machine.take_output():
                yield message
                if message.topic == topics.JOURNAL:
                    self.fixing.consume([message.value], self._journal_position)
                    self._offset += 1
                    yield from self.fixing.take_output()

    def tally(self) -> Tally:
        """The outcomes of all input records."""
        total = Tally()
        for machine in set(self.upstream.values()):
            for outcome, count in machine.tally.items():
                total[outcome] += count
        return total

    def unknown_symbols(self) -> list[str]:
        machines = [machine for machine in self.upstream.values() if isinstance(machine, Upstream)]
        return sorted({symbol for machine in machines for symbol in machine.unknown_symbols})

    def _journal_position(self, _: int) -> Position:
        return Position(topics.JOURNAL, 0, self._offset)
