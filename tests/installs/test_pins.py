"""constraints.txt is up to date with what it pins. If a test here fails, run `make lock`."""

import re

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.installs.pins import PEER_PREFIX, PINS, PYPROJECT, ROOT, our_requirements, peer_requirements

LINES = PINS.read_text("utf-8").splitlines()
OUR_PINS = [line for line in LINES if line and not line.startswith("#")]
PEER_PINS = [line.removeprefix(PEER_PREFIX) for line in LINES if line.startswith(PEER_PREFIX)]


def applying_to(python, lines):
    environment = {"python_version": python, "python_full_version": f"{python}.0"}
    for requirement in map(Requirement, lines):
        if requirement.marker is None or requirement.marker.evaluate(environment):
            yield requirement


def unmet(requirements, pins, python):
    """The requirements that have no pin on that version of Python, or a pin that they do not allow."""
    versions = {}
    for pin in applying_to(python, pins):
        (exactly,) = pin.specifier
        versions[canonicalize_name(pin.name)] = exactly.version
    found = []
    for requirement in applying_to(python, requirements):
        version = versions.get(canonicalize_name(requirement.name))
        if version is None or version not in requirement.specifier:
            found.append(str(requirement))
    return found


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14", "3.15"])
def test_every_requirement_has_a_pin_that_it_allows(python):
    assert unmet(our_requirements(), OUR_PINS, python) == []
    assert unmet(peer_requirements(), PEER_PINS, python) == []


def test_a_missing_pin_and_a_pin_out_of_range_are_noticed():
    pins = ["old==1.0", "Fits_Well==2.0", "later==1.0 ; python_full_version >= '3.12'"]
    requirements = ["old>=2", "fits-well>=2", "later", "absent"]
    assert unmet(requirements, pins, "3.11") == ["old>=2", "later", "absent"]


def test_a_pin_is_a_name_and_one_version_and_the_file_names_no_host():
    for pin in OUR_PINS + PEER_PINS:
        assert re.fullmatch(r"[a-z0-9-]+==[\w.]+( ; [\w .'<>=!()*]+)?", pin)
    assert not re.search(r"://|@|--", "\n".join(LINES))


@pytest.mark.parametrize("name", ["Makefile", "deploy/Dockerfile"])
def test_every_install_uses_the_pins(name):
    installs = [line for line in (ROOT / name).read_text("utf-8").splitlines() if "pip install" in line]
    assert installs
    assert [line for line in installs if "--constraint" not in line] == []


def test_every_dependency_has_a_lower_bound():
    project = PYPROJECT["project"]
    dependencies = project["dependencies"] + project["optional-dependencies"]["databento"]
    assert [line for line in dependencies if ">=" not in str(Requirement(line).specifier)] == []
