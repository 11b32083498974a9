"""The transactional services: what each reads, and how its state machine is built."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ratefix.events import topics
from ratefix.machine.base import Machine
from ratefix.machine.store import Store
from ratefix.machine.upstream import PartitionContext
from ratefix.publication.context import Scope
from ratefix.timestamps import SECOND
from ratefix_services.fixing.machine import FixingMachine
from ratefix_services.futures.machine import FuturesMachine
from ratefix_services.indicative.machine import IndicativeMachine
from ratefix_services.reference.machine import ReferenceMachine
from ratefix_services.repo.machine import RepoMachine
from ratefix_services.settings import Settings


@dataclass(frozen=True, slots=True)
class TaskContext:
    """What the runtime gives one machine: the settings, its partition and its state."""

    settings: Settings
    store: Store
    partition: int = 0
    partitions: int = 1

    def partition_context(self, sources: Sequence[str] = ()) -> PartitionContext:
        grace = self.settings.grace_seconds * SECOND
        intraday_period = self.settings.intraday_seconds * SECOND
        return PartitionContext(self.partition, self.partitions, sources, grace, intraday_period)


@dataclass(frozen=True, slots=True)
class Service:
    """A service reads its `inputs`, which must have equally many partitions.

    It takes at most `batch` records before it has a chance to commit. If retention has deleted input
    that it has not read, it waits for an operator, unless it decides no fixing and so `may_skip_input`.
    """

    name: str
    inputs: tuple[str, ...]
    build: Callable[[TaskContext], Machine]
    batch: int
    may_skip_input: bool = False


def _futures(context: TaskContext) -> Machine:
    settings = context.settings
    partition_context = context.partition_context(settings.futures_sources)
    return FuturesMachine(context.store, settings.rulebook, partition_context, settings.secret(live=False))


def _repo(context: TaskContext) -> Machine:
    return RepoMachine(
        context.store, context.settings.rulebook, context.partition_context(context.settings.repo_sources)
    )


def _indicative(context: TaskContext) -> Machine:
    settings = context.settings
    every = settings.intraday_seconds * SECOND if settings.indicative else None
    return IndicativeMachine(context.store, settings.rulebook, every, settings.skip_journal_offsets)


def _reference(context: TaskContext) -> Machine:
    return ReferenceMachine(
        context.store, context.settings.rulebook, context.partition_context(), context.settings.authority
    )


def _fixing(context: TaskContext) -> Machine:
    return FixingMachine(
        context.store,
        context.settings.rulebook,
        context.settings.authority,
        Scope(
            indicative=context.settings.indicative, status=True, expected=context.settings.expected_families
        ),
        context.settings.skip_journal_offsets,
        context.settings.max_clock_lead_seconds,
        context.settings.signer,
    )


def _whole(build: Callable[[TaskContext], Machine]) -> Callable[[TaskContext], Machine]:
    """Makes a builder refuse any saved state that its machine did not take up."""

    def build_whole(context: TaskContext) -> Machine:
        machine = build(context)
        context.store.check_all_restored()
        machine.max_clock_lead = context.settings.max_clock_lead_seconds * SECOND
        return machine

    return build_whole


SERVICES = {
    service.name: service
    for service in (
        Service("futures", (topics.TICKS,), _whole(_futures), batch=5000),
        Service("repo", (topics.REPO_TRADES,), _whole(_repo), batch=2000),
        Service("reference", (topics.RATES, topics.COMMANDS), _whole(_reference), batch=1000),
        Service("fixing", (topics.JOURNAL,), _whole(_fixing), batch=200),
        Service(
            "indicative",
            (topics.JOURNAL, topics.INTRADAY),
            _whole(_indicative),
            batch=5000,
            may_skip_input=True,
        ),
    )
}
