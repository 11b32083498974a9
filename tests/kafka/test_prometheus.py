import json
import re
from urllib.parse import urlencode

import pytest
import yaml

from ratefix_services.local.broker import free_port
from ratefix_services.monitoring.metrics import METRICS
from ratefix_services.services import SERVICES
from tests.support.cluster import address_of, get
from tests.support.deploy import DEPLOY, queries, tool
from tests.support.fed import fed_server, rates
from tests.support.records import in_bursts, simulated, write_lines
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka


@pytest.fixture
def fed():
    with fed_server(rates(("2024-09-17", 5.38))) as server:
        yield server


def test_prometheus_scrapes_every_service_and_can_run_every_query(fed, start_cluster, tmp_path):
    prometheus, cluster, port = (
        tool("prometheus"),
        start_cluster(partitions=2, intraday_seconds=600),
        free_port(),
    )
    running = cluster.serve(*SERVICES, "board")
    flaw = {
        "type": "trade",
        "ts": "2024-09-17T14:00:00Z",
        "symbol": "SR3Z4",
        "id": "x",
        "price": 1,
        "size": 1,
    }
    records = [*in_bursts(simulated("2024-09-17", 1, 1000)), flaw]
    cluster.ratefix("feed", write_lines(tmp_path / "days.jsonl", records), "--replay")
    eventually(lambda: any(b"TSFI" in raw for raw in cluster.raw()))
    running |= cluster.serve("clock")
    running["gateway"] = cluster.spawn("gateway", "nyfed", "--url", fed.url, "--every=60")

    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus/alerts.yml")]
    del config["scrape_configs"][1:]
    config["scrape_configs"][0]["static_configs"] = [
        {"targets": [address_of(p).removeprefix("http://") for p in running.values()]}
    ]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    options = (
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address=127.0.0.1:{port}",
    )
    server = cluster.spawn("prometheus", command=[prometheus, *options])
    eventually(lambda: "ready to receive" in server.log.read_text())

    def query(expression):
        status, text = get(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': expression})}")
        assert status == 200, (expression, text)
        return json.loads(text)["data"]["result"]

    eventually(lambda: {each["metric"]["service"] for each in query("ratefix_ready == 1")} == set(running))
    eventually(lambda: query("count(count_over_time(up[1m]) > 2) == 8"))
    scraped = {each["metric"]["__name__"] for each in query('{job="ratefix"}')}
    assert {metric.name + "_bucket" * (metric.kind == "histogram") for metric in METRICS} <= scraped
    for kind, expression in queries():
        assert set(re.findall(r"\b(?:ratefix|process)_\w+", expression)) <= scraped, expression
        assert query(expression) or kind == "alert", expression
    assert query('ratefix_records_total{service="futures",outcome="rejected",reason="absurd_price"} == 1')
    assert query('ALERTS{alertname="RatefixRecordsRejected"}')
