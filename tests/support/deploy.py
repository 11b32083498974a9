"""The files under deploy/, and the tools that check them."""

import json
import shutil
from pathlib import Path

import yaml

from tests.support.tools import unavailable

DEPLOY = Path(__file__).parents[2] / "deploy"
ALERTS = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]


def tool(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def queries():
    yield from (("alert", rule["expr"]) for rule in ALERTS)
    for path in (DEPLOY / "grafana/dashboards").iterdir():
        for panel in json.loads(path.read_text())["panels"]:
            yield from (("panel", target["expr"]) for target in panel["targets"])
