import csv
import subprocess
import tomllib

import kubernetes_validate
import pytest
import yaml

from ratefix.timestamps import parse_instant
from ratefix_services.cli.cluster import serve
from ratefix_services.monitoring.health import usual_port
from ratefix_services.monitoring.observe import is_open
from ratefix_services.services import SERVICES
from ratefix_services.settings import Settings, load_settings
from tests.support.deploy import ALERTS, DEPLOY, tool
from tests.support.pipeline import Seated

NAMES = {*SERVICES, "clock", "board"}


def test_promtool_accepts_the_config_and_sees_each_alert_fire_and_stay_quiet():
    for arguments in (["check", "config", "prometheus.yml"], ["test", "rules", "alerts_test.yml"]):
        subprocess.run([tool("promtool"), *arguments], cwd=DEPLOY / "prometheus", check=True)
    cases = [
        case["alert_rule_test"][0]
        for case in yaml.safe_load((DEPLOY / "prometheus/alerts_test.yml").read_text())["tests"]
    ]
    assert {(case["alertname"], bool(case["exp_alerts"])) for case in cases} == {
        (rule["alert"], fires) for rule in ALERTS for fires in (True, False)
    }


@pytest.mark.parametrize(
    ("source", "when", "expected"),
    [
        ("globex", "2024-11-27T19:59:00Z", True),
        ("globex", "2024-11-28T15:00:00Z", False),
        ("globex", "2024-11-29T18:00:00Z", False),
        ("MTS", "2024-11-28T15:00:00Z", True),
        ("MTS", "2024-05-01T10:00:00Z", False),
        ("JBOND", "2024-11-28T15:00:00Z", False),
    ],
)
def test_market_hours_know_holidays_and_early_closes(source, when, expected):
    assert is_open(Seated("futures", Settings()).machine, source, parse_instant(when)) == expected


def test_compose_runs_every_service_where_prometheus_looks_and_publishes_on_loopback():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    targets = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"][0][
        "static_configs"
    ][0]["targets"]
    assert {name for name, each in services.items() if each.get("command") == ["serve", name]} == NAMES
    assert set(targets) == {f"{name}:{usual_port(name, Settings())}" for name in NAMES}
    assert all(port.startswith("127.0.0.1:") for each in services.values() for port in each.get("ports", ()))


def test_kubernetes_manifests_fit_the_api_schema_and_the_command_line():
    listed = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]
    assert set(listed) == {f"{name}.yaml" for name in NAMES}
    for name in listed:
        manifests = list(yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text()))
        for manifest in manifests:
            kubernetes_validate.validate(manifest, "1.32", strict=True)
        _, *arguments = manifests[0]["spec"]["template"]["spec"]["containers"][0]["args"]
        assert f"{serve.make_context('serve', arguments).params['service']}.yaml" == name
    assert load_settings(DEPLOY / "kubernetes/ratefix.toml").kafka["security.protocol"] == "SASL_SSL"


def test_only_a_topics_own_producers_may_write_to_it():
    writers = {}
    for row in csv.DictReader((DEPLOY / "kafka/acls.csv").read_text().splitlines()):
        if row["resource"] == "topic" and "Write" in row["operations"]:
            writers.setdefault(row["name"], set()).add(row["role"])
    for path in (DEPLOY.parent / "schemas/topics").iterdir():
        producers = tomllib.loads(path.read_text())["producers"]
        assert writers[path.stem] == {
            name if name in NAMES else name.removesuffix("s") for name in producers
        }, path.stem
