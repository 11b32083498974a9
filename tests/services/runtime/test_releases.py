"""Every process says which release it runs."""

import json
import logging
import re
import tomllib
from pathlib import Path

import pytest

from ratefix import __version__
from ratefix_services.monitoring.health import Health
from ratefix_services.runtime.process import log, start_logging
from ratefix_services.runtime.releases import client_id_with_version, version_in_client_id
from ratefix_services.settings import Settings
from tests.support.pipeline import ratefix

ROOT = Path(__file__).parents[3]


@pytest.fixture
def own_logging(monkeypatch):
    """Keeps `start_logging` from changing the logs of other tests."""
    monkeypatch.setattr(logging.root, "handlers", [])
    levels = {logger: logger.level for logger in (logging.root, log)}
    yield
    for logger, level in levels.items():
        logger.setLevel(level)


def test_the_package_the_command_and_the_deployment_have_the_same_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    assert "version" in project["project"]["dynamic"]
    assert (
        f'__version__ = "{__version__}"' in (ROOT / project["tool"]["hatch"]["version"]["path"]).read_text()
    )
    assert ratefix("--version").stdout.split()[-1] == __version__
    kustomization = (ROOT / "deploy/kubernetes/kustomization.yaml").read_text("utf-8")
    assert re.findall(r"newTag: ([\w.]+)", kustomization) == [__version__]


@pytest.mark.parametrize("log_format", ["json", "plain"])
def test_the_first_log_line_names_the_release(own_logging, capsys, log_format):
    start_logging("clock", Settings(log_format=log_format))
    (line,) = capsys.readouterr().err.splitlines()
    assert f"ratefix {__version__}, starting clock" in line


def test_a_log_of_warnings_only_still_has_the_version(own_logging, capsys):
    start_logging("clock", Settings(log_level="warning"))
    log.warning("late")
    entry = json.loads(capsys.readouterr().err)
    assert (entry["message"], entry["version"]) == ("late", __version__)


def test_the_metrics_name_the_release_from_the_start():
    page = Health("board").answer("/metrics")[2].decode()
    assert f'ratefix_build_info{{service="board",version="{__version__}"}} 1.0' in page


@pytest.mark.parametrize("name", ["client.id", "client_id"])
def test_a_client_id_that_the_user_set_is_kept_before_the_version(name):
    client_id = client_id_with_version(Settings(kafka={name: "desk-7"}))
    assert client_id.startswith("desk-7")
    assert version_in_client_id(client_id) == __version__


@pytest.mark.parametrize("client_id", ["ratefix", "desk-1.2.3", "ratefix-0.2.0", ""])
def test_no_version_is_read_into_the_client_id_of_an_earlier_release(client_id):
    assert version_in_client_id(client_id) is None
