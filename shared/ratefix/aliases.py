"""Keeps every module, class, function and attribute of a release importable under the name that it had.

`ALIASES` is the one table of what has moved. Importing `ratefix` installs an import hook that serves it, so
no other module needs to know of an old name.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from operator import attrgetter
from types import ModuleType
from typing import Any

# Each old name, and today's. A name is `module`, `module:name` or `module:Class.attribute`. An old module has
# every name of the module that it became, besides those that are listed for it. An old package has every
# module of the package that it became. An attribute is listed under its class as that is named today.
ALIASES = {
    "ratefix.accrual.tables": "ratefix.series",
    "ratefix.accrual.tables:Days": "ratefix.series:SofrSeries",
    "ratefix.accrual.tables:LONGEST_LAG": "ratefix.accrual.terms:MOST_DAYS",
    "ratefix.accrual.tables:Values": "ratefix.decimals:Ratio",
    "ratefix.accrual.tables:estimate": "ratefix.series:SofrSeries",
    "ratefix.accrual.tables:lag_of": "ratefix.compounding:lag_of",
    "ratefix.accrual.terms:exact_rate": "ratefix.compounding:period_rate",
    "ratefix.accrual.terms:floored": "ratefix.compounding:floored",
    "ratefix.accrual.terms:running_rates": "ratefix.compounding:running_rates",
    "ratefix.compounding:compounded_rate": "ratefix.compounding:period_rate",
    "ratefix.events.commands:Gatekeeper": "ratefix.machine.command_verifier:CommandVerifier",
    "ratefix.events.commands:LIFETIME": "ratefix.machine.command_verifier:LIFETIME",
    "ratefix.family.results:Determination.remarks": "notices",
    "ratefix.family.shortfalls:Shortfalls.remarks": "notices",
    "ratefix.instants": "ratefix.timestamps",
    "ratefix.machine.upstream:Placement": "ratefix.machine.upstream:PartitionContext",
    "ratefix.machine.upstream:Upstream.placement": "context",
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
    "ratefix.repo.lanes": "ratefix.repo.verdicts",
    "ratefix.repo.lanes:LANE_FIELDS": "ratefix.repo.verdicts:TERMS_FIELDS",
    "ratefix.repo.lanes:Lane": "ratefix.repo.verdicts:CachedVerdict",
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
    "ratefix_services.cli.common:note": "ratefix_services.terminal.messages:note",
    "ratefix_services.cli.common:printable": "ratefix_services.terminal.messages:printable",
    "ratefix_services.cli.common:say": "ratefix_services.terminal.messages:say",
    "ratefix_services.cli.coverage": "ratefix_services.calculation.coverage",
    "ratefix_services.cli.display:Selection": "ratefix_services.calculation.selection:Selection",
    "ratefix_services.cli.display:notice_line": "ratefix_services.calculation.wording:notice_line",
    "ratefix_services.cli.display:reject_line": "ratefix_services.calculation.wording:reject_line",
    "ratefix_services.cli.notice_digest": "ratefix_services.calculation.notice_digest",
    "ratefix_services.cli.progress": "ratefix_services.terminal.progress",
    "ratefix_services.cli.run:calculate": "ratefix_services.calculation.run:calculate",
    "ratefix_services.cli.run:load_timeline": "ratefix_services.calculation.run:load_timeline",
    "ratefix_services.cli.run_report:Outcome": "ratefix_services.calculation.outcome:Outcome",
    "ratefix_services.embedded": "ratefix_services.replay.embedded",
    "ratefix_services.files.formats.databento:Event": "ratefix_services.files.formats.databento_events:Event",
    "ratefix_services.files.formats.databento:Level": "ratefix_services.files.formats.databento_events:Level",
    "ratefix_services.fixing.machine:FixingMachine.engine": "loop",
    "ratefix_services.fixing.machine:MAX_ENTRY_BYTES": "ratefix.events.journal:MAX_ENTRY_BYTES",
    "ratefix_services.gateways.demo": "ratefix_services.local.demo",
    "ratefix_services.gateways.entries": "ratefix_services.files.entries",
    "ratefix_services.gateways.export": "ratefix_services.files.export",
    "ratefix_services.gateways.files": "ratefix_services.files.inputs",
    "ratefix_services.gateways.formats": "ratefix_services.files.formats",
    "ratefix_services.gateways.frames": "ratefix_services.files.frames",
    "ratefix_services.gateways.minute_buckets": "ratefix_services.replay.minute_buckets",
    "ratefix_services.gateways.minutes": "ratefix_services.replay.minute_buckets",
    "ratefix_services.gateways.records": "ratefix_services.files.records",
    "ratefix_services.gateways.replay": "ratefix_services.replay.timeline",
    "ratefix_services.gateways.replay_ranges": "ratefix_services.replay.ranges",
    "ratefix_services.gateways.sofr_files": "ratefix_services.files.sofr",
    "ratefix_services.gateways.spans": "ratefix_services.replay.ranges",
    "ratefix_services.gateways.spans:Spans": "ratefix_services.replay.ranges:ReplayRanges",
    "ratefix_services.gateways.spool": "ratefix_services.replay.spool",
    "ratefix_services.repo.machine:DayState": "ratefix_services.repo.open_days:DayState",
    "ratefix_services.runtime.broker": "ratefix_services.local.broker",
    "ratefix_services.runtime.children": "ratefix_services.local.children",
    "ratefix_services.runtime.embedded": "ratefix_services.replay.embedded",
    "ratefix_services.runtime.jars": "ratefix_services.local.jars",
    "ratefix_services.runtime.output": "ratefix_services.files.atomic",
    "ratefix_services.runtime.supervisor": "ratefix_services.local.supervisor",
    "ratefix_services.services:Seat": "ratefix_services.services:TaskContext",
    "ratefix_services.services:TaskContext.placement": "partition_context",
    "ratefix_services.audit.verify:LEAD": "ratefix_services.audit.period:LEAD",
    "ratefix_services.audit.verify:export": "ratefix_services.audit.extract:export",
    "ratefix_services.audit.verify:time_in": "ratefix_services.audit.extract:time_in",
    "ratefix_services.audit.input_reconciliation:recorded_rulebook": (
        "ratefix_services.audit.recorded_conventions:recorded_rulebook"
    ),
    "ratefix_services.audit.report:OIS_SHARE": "ratefix_services.audit.ois:OIS_SHARE",
    "ratefix_services.audit.report:OIS_MONTHS": "ratefix_services.audit.ois:OIS_MONTHS",
    "ratefix_services.audit.report:read_volumes": "ratefix_services.audit.ois:read_volumes",
    "ratefix_services.audit.input_reconciliation:Summary": "ratefix.events.journal:Input",
    "ratefix_services.cli.audit:verify": "ratefix_services.cli.verify:verify",
}

# Each class or function whose argument was renamed, as it is named today: the old keyword, and today's.
RENAMED_ARGUMENTS = {
    "ratefix.machine.upstream:Upstream": ("placement", "context"),
    "ratefix_services.audit.explain:assemble": ("rulebook_for", "rulebook_at"),
    "ratefix_services.futures.machine:FuturesMachine": ("placement", "context"),
    "ratefix_services.reference.machine:ReferenceMachine": ("placement", "context"),
    "ratefix_services.repo.machine:RepoMachine": ("placement", "context"),
}


def _by_module() -> dict[str, dict[str, str]]:
    """For each module, the old names of its classes, functions and attributes."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for old, new in ALIASES.items():
        module, _, name = old.partition(":")
        if name:
            found[module][name] = new
    return dict(found)


_OLD_NAMES = _by_module()
_HOOKED_MODULES = {*_OLD_NAMES, *(path.partition(":")[0] for path in RENAMED_ARGUMENTS)}


def _moved_to(module: str) -> str | None:
    """Today's name for a module that has moved, by itself or with its package."""
    if module in ALIASES:
        return ALIASES[module]
    package, _, name = module.rpartition(".")
    if package and (new_package := _moved_to(package)):
        return f"{new_package}.{name}"
    return None


def _look_up(module: str, name: str) -> Any:
    """Serves as a module's `__getattr__`, which Python calls for a name that the module lacks."""
    old_names = _OLD_NAMES.get(module, {})
    if name in old_names:
        home, _, new_name = old_names[name].partition(":")
        return getattr(import_module(home), new_name)
    new_module = _moved_to(module)
    if name == "__all__":
        todays_module = new_module or module
        offered = {*vars(import_module(todays_module)), *old_names, *_OLD_NAMES.get(todays_module, {})}
        return sorted(word for word in offered if word.isidentifier() and not word.startswith("_"))
    if new_module and not name.startswith("__"):
        return getattr(import_module(new_module), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def _taking_old_keyword(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    return call


def _add_old_keywords(module: ModuleType) -> None:
    for path, (old, new) in RENAMED_ARGUMENTS.items():
        home, _, name = path.partition(":")
        if home != module.__name__:
            continue
        target: Any = getattr(module, name)
        if isinstance(vars(module)[name], type):
            target.__init__ = _taking_old_keyword(target.__init__, old, new)
        else:
            setattr(module, name, _taking_old_keyword(target, old, new))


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
        for name, new in _OLD_NAMES.get(module.__name__, {}).items():
            owner, _, attribute = name.partition(".")
            if attribute:
                setattr(getattr(module, owner), attribute, property(attrgetter(new)))
        _add_old_keywords(module)


class _AliasFinder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, _: ModuleType | None = None
    ) -> ModuleSpec | None:
        if new_name := _moved_to(name):
            todays = find_spec(new_name)
            if todays is None:
                return None
            is_package = todays.submodule_search_locations is not None
            return ModuleSpec(name, _AliasLoader(None), is_package=is_package)
        if name not in _HOOKED_MODULES:
            return None
        if spec := PathFinder.find_spec(name, path):
            spec.loader = _AliasLoader(spec.loader)
        return spec


def install() -> None:
    if not any(isinstance(finder, _AliasFinder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _AliasFinder())
