"""A program that was written against a release still runs."""

import importlib
import re
import shutil
from functools import cache
from pathlib import Path
from types import ModuleType, SimpleNamespace

import griffe
import pytest

from ratefix.aliases import ALIASES
from tests.support.golden import RELEASES, lines

ROOT = Path(__file__).parent.parent.parent
_SECTION = (ROOT / "docs/python-api.md").read_text("utf-8").partition("## Public names")[2]
PUBLIC = [
    f"{module}.{name}"
    for module, names in re.findall(r"^\| `([\w.]+)` \| (.+) \|$", _SECTION, re.MULTILINE)
    for name in re.findall(r"`(\w+)`", names)
]


@cache
def released(release):
    collection = griffe.ModulesCollection()
    for package in map(griffe.Module.from_json, lines(release, "names")):
        package._modules_collection = collection
        collection.set_member(package.name, package)
    return collection


def todays(*folders):
    loader = griffe.GriffeLoader(search_paths=[*folders, ROOT / "shared", ROOT / "services"])
    for package in ("ratefix", "ratefix_services"):
        loader.load(package)
    return loader.modules_collection


def breakages(old, new):
    """What griffe finds in the public names that the release had."""
    before, after = griffe.Module("public"), griffe.Module("public")
    for path in PUBLIC:
        module, _, name = path.rpartition(".")
        if module in modules_of(old) and name in old[module].members:
            for parent, collection in ((before, old), (after, new)):
                if name in collection[module].members:
                    found = collection[path]
                    parent.members[path] = found.final_target if found.is_alias else found
                    parent.members[path].public = True
    return [
        f"{each.obj.path}: {each.kind.value}"
        for each in griffe.find_breaking_changes(before, after)
        if not is_harmless(each)
    ]


def is_harmless(change):
    """A constant's value may be corrected, and a private constant that is a default may become public."""
    if change.kind is griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT:
        return str(change.old_value.default) == f"_{change.new_value.default}"
    return change.kind is griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE


def modules_of(parent):
    found = {}
    for member in parent.members.values():
        if not member.is_alias and member.is_module and member.name != "__main__":
            found |= {member.path: member, **modules_of(member)}
    return found


def test_the_docs_list_all_of_the_api_and_nothing_that_is_missing():
    for module, _, name in (path.rpartition(".") for path in PUBLIC):
        assert hasattr(importlib.import_module(module), name), (module, name)
    assert {f"ratefix.api.{name}" for name in importlib.import_module("ratefix.api").__all__} <= set(PUBLIC)
    assert "ratefix_services.gateways.producer.GatewayProducer" in PUBLIC


@pytest.mark.parametrize("release", RELEASES)
def test_no_public_name_has_changed_in_a_way_that_breaks_a_caller(release):
    assert breakages(released(release), todays()) == []


@pytest.mark.parametrize(
    ("file", "old", "new", "found"),
    [
        (
            "accrual/periods.py",
            "    lockout: int = 0,",
            "    lock_out: int = 0,",
            "rate_in_arrears: Parameter was removed",
        ),
        ("accrual/periods.py", "lookback: int = 0,", "lookback: int = 5,", "Parameter default was changed"),
        ("api.py", "def repo_rate(", "def repo(", "repo_rate: Public object was removed"),
        (
            "term_sofr/rates.py",
            "    unrounded: float",
            "    exact: float",
            "TermRate.unrounded: Public object was removed",
        ),
    ],
)
def test_that_comparison_sees_a_break(tmp_path, file, old, new, found):
    shutil.copytree(ROOT / "shared/ratefix", tmp_path / "ratefix")
    path = tmp_path / "ratefix" / file
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    assert any(each.endswith(found) for each in breakages(released("bd21b03"), todays(tmp_path)))


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_that_a_release_defined_can_still_be_imported(release):
    missing = [
        member.path
        for path, module in modules_of(released(release)).items()
        for name, member in module.members.items()
        if not (member.is_alias or member.is_module or name.startswith("_") or len(name) == 1)
        and not hasattr(importlib.import_module(path), name)
    ]
    assert missing == []


@pytest.mark.parametrize("old", ALIASES)
def test_an_old_name_is_the_very_object_that_it_became(old):
    (module, _, name), (new_module, _, new_name) = old.partition(":"), ALIASES[old].partition(":")
    found = importlib.import_module(module)
    if "." in name:
        owner, attribute = name.split(".")
        stand_in = SimpleNamespace(**{new_module: found})
        assert getattr(getattr(found, owner), attribute).fget(stand_in) is found
    elif name:
        assert getattr(found, name) is getattr(importlib.import_module(new_module), new_name)
    else:
        for todays_name, value in vars(importlib.import_module(new_module)).items():
            # A module of a package that moved is an alias in its own right, and so another object.
            if not todays_name.startswith("_") and not isinstance(value, ModuleType):
                assert getattr(found, todays_name) is value


@pytest.mark.parametrize("old", [old for old in ALIASES if "." not in old.partition(":")[2] and ":" in old])
def test_a_star_import_still_gives_an_old_name(old):
    module, _, name = old.partition(":")
    exec(f"from {module} import *", found := {})
    assert name in found


def test_a_program_that_uses_old_names_runs():
    from ratefix.instants import parse_instant

    from ratefix.machine.store import Store
    from ratefix.publication import office
    from ratefix_services.services import SERVICES, Seat
    from ratefix_services.settings import Settings

    machine = SERVICES["fixing"].build(Seat(Settings(), Store()))
    machine.handle(b'{"type":"clock","ts":"2024-09-17T12:00:00Z"}')
    assert machine.engine.office.time.clock == parse_instant("2024-09-17T12:00:00Z")
    assert machine.engine.cycles["term-sofr"].ledger.pages == {}
    assert office.listed(["a", "b", "c"], 2) == "a, b and 1 more"
    with pytest.raises(ImportError):
        from ratefix.instants import no_such_name  # noqa: F401


def test_a_renamed_argument_is_taken_under_its_old_keyword():
    from ratefix.machine.store import Store
    from ratefix.machine.upstream import PartitionContext
    from ratefix.rulebook import Rulebook
    from ratefix_services.repo.machine import RepoMachine

    context = PartitionContext(partition=1, partitions=2)
    assert RepoMachine(Store(), Rulebook.build(), placement=context).context is context
