"""The transactional services: what each reads, and how its state machine is built."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ratefix.events import topics
from ratefix.instants import SECOND
from ratefix.machine.base import Machine
from ratefix.machine.store import Store
from ratefix.machine.upstream import Placement
from ratefix.publication.office import Scope
from ratefix_services.fixing.machine import FixingMachine
from ratefix_services.futures.machine import FuturesMachine
from ratefix_services.indicative.machine import IndicativeMachine
from ratefix_services.reference.machine import ReferenceMachine
from ratefix_services.repo.machine import RepoMachine
from ratefix_services.settings import Settings


@dataclass(frozen=True, slots=True)
class Seat:
    """Where one machine sits: its partition, and its state."""

    settings: Settings
    store: Store
    partition: int = 0
    partitions: int = 1

    def placement(self, sources: Sequence[str] = ()) -> Placement:
        grace, every = self.settings.grace_seconds * SECOND, self.settings.intraday_seconds * SECOND
        return Placement(self.partition, self.partitions, sources, grace, every)


@dataclass(frozen=True, slots=True)
class Service:
    """Its `inputs` have equally many partitions. `batch` bounds the work between two chances to commit."""

    name: str
    inputs: tuple[str, ...]
    build: Callable[[Seat], Machine]
    batch: int


def _futures(seat: Seat) -> Machine:
    settings = seat.settings
    placement = seat.placement(settings.futures_sources)
    return FuturesMachine(seat.store, settings.rulebook, placement, settings.secret(live=False))


def _repo(seat: Seat) -> Machine:
    return RepoMachine(seat.store, seat.settings.rulebook, seat.placement(seat.settings.repo_sources))


def _indicative(seat: Seat) -> Machine:
    settings = seat.settings
    every = settings.intraday_seconds * SECOND if settings.indicative else None
    return IndicativeMachine(seat.store, settings.rulebook, every)


def _reference(seat: Seat) -> Machine:
    return ReferenceMachine(seat.store, seat.settings.rulebook, seat.placement(), seat.settings.authority)


def _fixing(seat: Seat) -> Machine:
    return FixingMachine(
        seat.store,
        seat.settings.rulebook,
        seat.settings.authority,
        Scope(indicative=seat.settings.indicative),
    )


SERVICES = {
    service.name: service
    for service in (
        Service("futures", (topics.TICKS,), _futures, batch=5000),
        Service("repo", (topics.REPO_TRADES,), _repo, batch=2000),
        Service("reference", (topics.RATES, topics.COMMANDS), _reference, batch=1000),
        Service("fixing", (topics.JOURNAL,), _fixing, batch=200),
        Service("indicative", (topics.JOURNAL, topics.INTRADAY), _indicative, batch=5000),
    )
}
