import json
import tomllib
from decimal import Decimal

import pytest

from ratefix.events import topics
from ratefix.timestamps import MINUTE, parse_instant
from ratefix_services.clock.service import send_time
from ratefix_services.gateways.producer import GatewayProducer
from tests.support.pipeline import ratefix
from tests.support.records import bust, chicago, command, flat_trades, rate
from tests.support.scenarios import MON, TERM, TUE, WED, suspect_days
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka


def test_hold_approval_late_bust_restatement_and_verification(start_cluster, tmp_path):
    trusted = "".join(ratefix("operate", "keygen", name, cwd=tmp_path).stdout for name in ("a", "b"))
    cluster = start_cluster(
        operators=tomllib.loads(trusted)["operators"], operators_required=2, grace_seconds=0
    )
    cluster.serve("futures", "repo", "reference", "fixing")
    producer = GatewayProducer(cluster.settings)

    def at(when, *records):
        """Sends records, then brings the clock and every service to a time in Chicago."""
        for record in records:
            producer.send(record)
        for instant in (parse_instant(chicago(when)) - back * MINUTE for back in (2, 1, 0)):
            send_time(producer, instant)
            cluster.wait_for_time(instant)

    def published(benchmark, day=WED):
        return cluster.fixings(benchmark, day)

    wrong = flat_trades(TUE, 96.04, "10:00", id="x")
    at(f"{MON} 06:00")
    at(f"{WED} 05:30", *suspect_days(), *wrong, rate(TUE, 100, "TSFI01"))
    eventually(lambda: cluster.notices("held") and published("TERM-SOFR-1M", TUE))
    held = [json.loads(line) for line in cluster.ratefix("operate", "list", "--json").stdout.splitlines()]
    assert [(each["benchmark"], each["state"]) for each in held] == [(name, "held") for name in TERM.split()]

    forged = {
        "type": "command",
        "command": command(f"{WED} 05:30", "approve", TERM, WED),
        "operators": ["a", "b"],
    }
    producer.produce(topics.JOURNAL, None, json.dumps(forged).encode())
    producer.flush()
    approve = "operate", "approve", "TERM-SOFR-*", WED, "--reason=checked", f"--at={chicago(f'{WED} 05:30')}"
    alone = cluster.ratefix(*approve, "--key", tmp_path / "a.key")
    assert (alone.returncode, "needs 2 operators" in alone.stderr) == (1, True)
    assert published("TERM-SOFR-1M") == []
    cluster.ratefix(*approve, "--key", tmp_path / "a.key", "--out", tmp_path / "order.json")
    both = cluster.ratefix("operate", "cosign", tmp_path / "order.json", "--key", tmp_path / "b.key")
    assert (both.returncode, "by a and b: checked" in both.stdout) == (0, True), both.stderr
    assert [each["value"] for each in published("TERM-SOFR-1M")] == [held[0]["value"]]

    at(f"{WED} 09:00")
    # An index takes the rate of the day before, so only a change to an earlier day can touch one that is out.
    at(
        f"{WED} 09:04",
        *(bust(f"{WED} 09:00", t["symbol"], t["id"]) for t in wrong),
        rate(TUE, "100.03", "TSFI01"),
    )
    eventually(lambda: len(published("USDCFIFCTSA1Y=")) == 2 and cluster.notices("restatement_flagged"))
    (_, term), (_, fallback) = published("TERM-SOFR-12M"), published("USDCFIFCTSA1Y=")
    assert Decimal(fallback["value"]) == Decimal(term["value"]) + Decimal("0.71513")
    assert fallback["reason"] == term["reason"] == f"late or corrected market data for {TUE}"
    assert "TSFI01" in cluster.ratefix("operate", "list").stdout
    assert len(published("TSFI01")) == 1

    verified = cluster.ratefix("verify", "--ticks", "--archive", tmp_path / "trail.gz")
    assert verified.returncode == 0, verified.stderr
    assert "the fixing service rejected ratefix.journal[0]" in verified.stderr
    assert ratefix("verify", tmp_path / "trail.gz", "--ticks").returncode == 0
    assert "checked" in cluster.ratefix("explain", "TERM-SOFR-12M", WED).stdout
    producer.produce(topics.FIXINGS, None, cluster.raw()[-1])
    producer.flush()
    assert cluster.ratefix("verify").returncode == 1
