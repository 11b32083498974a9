"""Keeps every module, class, function and attribute of a release importable under the name that it had.

`ALIASES` is the one table of what has moved. Importing `ratefix` installs an import hook that serves it, so
no other module needs to know of an old name.
"""

import sys
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from operator import attrgetter
from types import ModuleType
from typing import Any

# Each old name, and today's. A name is `module`, `module:name` or `module:Class.attribute`. An old module has
# every name of the module that it became, besides those that are listed for it. An attribute is listed under
# its class as that is named today.
ALIASES = {
    "ratefix.events.commands:Gatekeeper": "ratefix.machine.command_verifier:CommandVerifier",
    "ratefix.events.commands:LIFETIME": "ratefix.machine.command_verifier:LIFETIME",
    "ratefix.family.results:Determination.remarks": "notices",
    "ratefix.family.shortfalls:Shortfalls.remarks": "notices",
    "ratefix.instants": "ratefix.timestamps",
    "ratefix.machine.upstream:Placement": "ratefix.machine.upstream:PartitionContext",
    "ratefix.publication.cycle": "ratefix.publication.scheduler",
    "ratefix.publication.cycle:Cycle": "ratefix.publication.scheduler:FamilyScheduler",
    "ratefix.publication.engine": "ratefix.publication.event_loop",
    "ratefix.publication.engine:Engine": "ratefix.publication.event_loop:EventTimeLoop",
    "ratefix.publication.event_loop:EventTimeLoop.cycles": "schedulers",
    "ratefix.publication.event_loop:EventTimeLoop.inbox": "buffer",
    "ratefix.publication.event_loop:EventTimeLoop.office": "context",
    "ratefix.publication.family": "ratefix.family.base",
    "ratefix.publication.family:Check": "ratefix.family.results:Check",
    "ratefix.publication.family:Draft": "ratefix.family.results:Draft",
    "ratefix.publication.gate": "ratefix.publication.holds",
    "ratefix.publication.history:FRACTION_BELOW": "ratefix.sofr:FRACTION_BELOW",
    "ratefix.publication.history:SOFR": "ratefix.sofr:SOFR",
    "ratefix.publication.history:looks_like_a_fraction": "ratefix.sofr:looks_like_a_fraction",
    "ratefix.publication.history:sofr_release": "ratefix.sofr:sofr_release",
    "ratefix.publication.inbox": "ratefix.publication.reorder_buffer",
    "ratefix.publication.inbox:Inbox": "ratefix.publication.reorder_buffer:ReorderBuffer",
    "ratefix.publication.inbox:Marks": "ratefix.publication.reorder_buffer:Watermarks",
    "ratefix.publication.ledger:Account": "ratefix.publication.ledger:ChainHead",
    "ratefix.publication.ledger:FALLBACK_STATUSES": "ratefix.events.outputs:FALLBACK_STATUSES",
    "ratefix.publication.ledger:Ledger.accounts": "chain_heads",
    "ratefix.publication.ledger:Ledger.page": "edit",
    "ratefix.publication.ledger:Ledger.pages": "days",
    "ratefix.publication.ledger:Page": "ratefix.publication.ledger:PublicationDay",
    "ratefix.publication.ledger:PublicationDay.said": "notified",
    "ratefix.publication.office": "ratefix.publication.context",
    "ratefix.publication.office:Office": "ratefix.publication.context:PublicationContext",
    "ratefix.publication.office:Remark": "ratefix.family.results:DraftNotice",
    "ratefix.publication.office:listed": "ratefix.errors:listed",
    "ratefix.publication.orders": "ratefix.publication.command_handlers",
    "ratefix.publication.orders:obey": "ratefix.publication.command_handlers:handle_command",
    "ratefix.publication.publisher:Publisher.say": "notify_once",
    "ratefix.publication.schedule": "ratefix.family.schedule",
    "ratefix.publication.scheduler:FamilyScheduler.office": "context",
    "ratefix.publication.scheduler:FamilyScheduler.touch": "request_review",
    "ratefix.publication.shortfalls": "ratefix.family.shortfalls",
    "ratefix.repo.tape": "ratefix.repo.rate_from_trades",
    "ratefix.rulebook:BUILT_IN_VERSION": "ratefix.versions:LATEST_VERSION",
    "ratefix.rulebook:merged": "ratefix.conventions:merged",
    "ratefix.stamps": "ratefix.timestamps",
    "ratefix_services.audit.compare:PLOT_FORMATS": "ratefix_services.audit.figures:PLOT_FORMATS",
    "ratefix_services.audit.raw": "ratefix_services.audit.input_reconciliation",
    "ratefix_services.audit.raw:RawCheck": "ratefix_services.audit.input_reconciliation:InputReconciliation",
    "ratefix_services.audit.trail:KafkaTrail": "ratefix_services.audit.kafka_trail:KafkaTrail",
    "ratefix_services.audit.trail:topic_records": "ratefix_services.audit.kafka_trail:topic_records",
    "ratefix_services.board.api:Call.shelves": "model",
    "ratefix_services.board.service:Board.shelves": "model",
    "ratefix_services.board.shelves": "ratefix_services.board.read_model",
    "ratefix_services.board.shelves:Shelves": "ratefix_services.board.read_model:ReadModel",
    "ratefix_services.fixing.machine:FixingMachine.engine": "loop",
    "ratefix_services.fixing.machine:MAX_ENTRY_BYTES": "ratefix.events.journal:MAX_ENTRY_BYTES",
    "ratefix_services.gateways.formats.databento:Event": (
        "ratefix_services.gateways.formats.databento_events:Event"
    ),
    "ratefix_services.gateways.formats.databento:Level": (
        "ratefix_services.gateways.formats.databento_events:Level"
    ),
    "ratefix_services.gateways.minutes": "ratefix_services.gateways.minute_buckets",
    "ratefix_services.gateways.spans": "ratefix_services.gateways.replay_ranges",
    "ratefix_services.gateways.spans:Spans": "ratefix_services.gateways.replay_ranges:ReplayRanges",
    "ratefix_services.runtime.embedded": "ratefix_services.embedded",
    "ratefix_services.services:Seat": "ratefix_services.services:TaskContext",
}


def _by_module() -> dict[str, dict[str, str]]:
    """For each module, its old names. The empty name stands for the module itself."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for old, new in ALIASES.items():
        module, _, name = old.partition(":")
        found[module][name] = new
    return dict(found)


_OLD_NAMES = _by_module()


def _look_up(module: str, name: str) -> Any:
    """Serves as a module's `__getattr__`, which Python calls for a name that the module lacks."""
    names = _OLD_NAMES[module]
    if name in names:
        home, _, new_name = names[name].partition(":")
        return getattr(import_module(home), new_name)
    if name == "__all__":
        todays = vars(import_module(names.get("", module)))
        return sorted(each for each in {*todays, *names} if each.isidentifier() and not each.startswith("_"))
    if "" in names and not name.startswith("__"):
        return getattr(import_module(names[""]), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _AliasLoader(Loader):
    """Runs a module as usual, if it still exists, and then adds its old names."""

    def __init__(self, usual: Loader | None) -> None:
        self._usual = usual

    def exec_module(self, module: ModuleType) -> None:
        if self._usual and module.__spec__:
            # Tracebacks and `inspect` find the source through the usual loader.
            module.__loader__ = module.__spec__.loader = self._usual
            self._usual.exec_module(module)
        vars(module)["__getattr__"] = partial(_look_up, module.__name__)
        for name, new in _OLD_NAMES[module.__name__].items():
            owner, _, attribute = name.partition(".")
            if attribute:
                setattr(getattr(module, owner), attribute, property(attrgetter(new)))


class _AliasFinder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, _: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _OLD_NAMES:
            return None
        if "" in _OLD_NAMES[name]:
            return ModuleSpec(name, _AliasLoader(None))
        if spec := PathFinder.find_spec(name, path):
            spec.loader = _AliasLoader(spec.loader)
        return spec


def install() -> None:
    if not any(isinstance(finder, _AliasFinder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _AliasFinder())
