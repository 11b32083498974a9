import csv
import subprocess
import tomllib

import kubernetes_validate
import pytest
import yaml

from ratefix.timestamps import parse_instant
from ratefix_services.cli.cluster import serve
from ratefix_services.cli.feed import gateway
from ratefix_services.monitoring.health import usual_port
from ratefix_services.monitoring.observe import is_open
from ratefix_services.services import SERVICES
from ratefix_services.settings import Settings, load_settings
from tests.support.deploy import ALERTS, DEPLOY, tool
from tests.support.pipeline import MemoryTask
from tests.support.records import OPERATORS

NAMES = {*SERVICES, "clock", "board"}
COMMANDS = {name: ["serve", name] for name in NAMES} | {name: ["gateway", name] for name in gateway.commands}
ROLES = {name: name for name in NAMES} | dict.fromkeys(gateway.commands, "gateway")
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
KUSTOMIZATION = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())


def manifests(name):
    return list(yaml.safe_load_all((DEPLOY / f"kubernetes/{name}.yaml").read_text()))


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
    assert is_open(MemoryTask("futures", Settings()).machine, source, parse_instant(when)) == expected


def test_compose_runs_every_service_where_prometheus_looks_and_publishes_on_loopback():
    jobs = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    targets = [target for job in jobs for target in job["static_configs"][0]["targets"]]
    services = {name: "gateway" if name == "nyfed" else name for name in COMMANDS}
    assert {name: each["command"] for name, each in COMPOSE.items() if "command" in each} == COMMANDS
    assert set(targets) == {f"{name}:{usual_port(services[name], Settings())}" for name in COMMANDS}
    assert all(port.startswith("127.0.0.1:") for each in COMPOSE.values() for port in each.get("ports", ()))


def test_compose_builds_the_image_once_and_never_pulls_it():
    assert [name for name, each in COMPOSE.items() if "build" in each] == ["board"]
    assert {(COMPOSE[name]["image"], COMPOSE[name]["pull_policy"]) for name in COMMANDS} == {
        ("ratefix", "never")
    }


def test_kubernetes_manifests_fit_the_api_schema_and_the_command_line():
    assert set(KUSTOMIZATION["resources"]) == {f"{name}.yaml" for name in COMMANDS}
    for name, command in COMMANDS.items():
        for manifest in manifests(name):
            kubernetes_validate.validate(manifest, "1.32", strict=True)
        pod = manifests(name)[0]["spec"]["template"]
        (container,) = pod["spec"]["containers"]
        assert container["args"][:2] == command
        parser, skipped = (gateway.commands[name], 2) if name in gateway.commands else (serve, 1)
        port = parser.make_context(name, container["args"][skipped:]).params["port"]
        assert pod["metadata"]["annotations"] == {
            "prometheus.io/scrape": "true",
            "prometheus.io/port": str(port),
        }
        assert {"name": "RATEFIX_KAFKA__SASL_USERNAME", "value": ROLES[name]} in container["env"]
    assert load_settings(DEPLOY / "kubernetes/ratefix.toml").kafka["security.protocol"] == "SASL_SSL"


def test_kubernetes_keeps_two_boards_serving_through_an_update():
    spec = manifests("board")[0]["spec"]
    assert (spec["replicas"], spec["strategy"]["rollingUpdate"]["maxUnavailable"]) == (2, 0)


def compose_settings(name):
    mounts = {target: source for source, target, _ in (each.split(":") for each in COMPOSE[name]["volumes"])}
    return DEPLOY / mounts[COMPOSE[name]["environment"]["RATEFIX_CONFIG"]]


def kubernetes_settings(name):
    pod, (generated,) = manifests(name)[0]["spec"]["template"]["spec"], KUSTOMIZATION["configMapGenerator"]
    (container,), (file,) = pod["containers"], generated["files"]
    (volume,) = (
        each["name"] for each in pod["volumes"] if each.get("configMap") == {"name": generated["name"]}
    )
    (folder,) = (each["mountPath"] for each in container["volumeMounts"] if each["name"] == volume)
    assert f"--config={folder}/{file}" in container["args"]
    return DEPLOY / "kubernetes" / file


@pytest.mark.parametrize("settings_of", [compose_settings, kubernetes_settings])
def test_a_key_put_where_the_file_says_reaches_reference_and_fixing(settings_of, tmp_path):
    (path,) = {settings_of("reference"), settings_of("fixing")}
    assert load_settings(path).operators == {}
    key = next(iter(OPERATORS.values()))
    text = path.read_text().replace('# operators.alice = "..."', f'operators.alice = "{key}"')
    (tmp_path / "filled.toml").write_text(text.replace("operators_required = 1", "operators_required = 2"))
    filled = load_settings(tmp_path / "filled.toml")
    assert (filled.operators, filled.operators_required) == ({"alice": key}, 2)


def test_only_fixing_mounts_the_folder_in_which_the_settings_expect_the_signing_key(tmp_path):
    def compose_mounts(name):
        return [each.split(":")[1] for each in COMPOSE[name]["volumes"]]

    def kubernetes_mounts(name):
        (container,) = manifests(name)[0]["spec"]["template"]["spec"]["containers"]
        return [each["mountPath"] for each in container["volumeMounts"]]

    for settings_of, mounts in ((compose_settings, compose_mounts), (kubernetes_settings, kubernetes_mounts)):
        text = settings_of("fixing").read_text().replace("# signing_key", "signing_key")
        (tmp_path / "filled.toml").write_text(text)
        folder = load_settings(tmp_path / "filled.toml").signing_key.rpartition("/")[0]
        assert [name for name in COMMANDS if folder in mounts(name)] == ["fixing"]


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
