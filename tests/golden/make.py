"""Writes one release's golden files, all from simulated or made-up data.

Run it once for each release, with that release's code and its own copy of this script. Then add the commit to
`RELEASES` in tests/support/golden.py. A release's files are never made again.

    git worktree add ../release COMMIT
    make -C ../release .venv/dev
    PYTHONPATH=$PWD/../release ../release/.venv/bin/python -P -m tests.golden.make tests/golden/COMMIT
"""

import gzip
import json
import os
import sys
import tempfile
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import griffe

from ratefix.events import topics
from ratefix.timestamps import MINUTE, parse_instant
from ratefix_services.clock.service import send_time
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.local.broker import LocalKafka, free_port
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import read_all
from ratefix_services.services import SERVICES
from tests.support import records as make
from tests.support.cluster import Cluster
from tests.support.pipeline import ratefix
from tests.support.tools import eventually

MON, TUE, WED, THU, FRI = (f"2024-09-{day}" for day in range(23, 28))
TERM = "TERM-SOFR-1M TERM-SOFR-3M TERM-SOFR-6M TERM-SOFR-12M"
GILT = {"venue": "BTEC-UK", "country": "GB", "currency": "GBP"}
PARTITIONS = 2


def write_archive(path, records, work, *options):
    env = os.environ | {"RATEFIX_OPERATORS": json.dumps(make.OPERATORS)}
    make.write_lines(work / "input.jsonl", records)
    ratefix("run", "input.jsonl", "--archive", path, *options, env=env, cwd=work)
    assert ratefix("verify", path, "--ticks").returncode == 0


def ordinary_days():
    """Three simulated days. A large trade is busted after publication, and an operator overrides a rate."""
    market = [json.loads(raw) for raw in make.simulated(MON, 3, 300, history=timedelta(days=33))]
    last_prices = {each["symbol"]: each["price"] for each in market if each["type"] == "trade"}
    wrong = [
        make.trade(f"{TUE} 10:05", symbol, round(price - 0.2, 4), 400, "wrong")
        for symbol, price in last_prices.items()
    ]
    # With no quote to bound them, the wrong trades move the rates.
    quiet = [each for each in market if each["type"] != "quote" or not each["ts"].startswith(TUE)]
    busts = [make.bust(f"{WED} 09:00", each["symbol"], "wrong") for each in wrong]
    override = make.command(f"{WED} 11:00", "override", "RFR-DE", WED, value=Decimal("3.34"))
    return [*quiet, *wrong, *busts, override]


def odd_days():
    """Made-up faults: each fallback, and each reading that a later release might change."""
    mistyped = make.settlements("2024-10-07")
    mistyped[3]["price"] = 95.0
    amended = make.repo(f"{WED} 09:00", THU, FRI, 4.0, id="amended", **GILT)
    return [
        *make.flat_sofr("2024-10-08", days=120),
        *make.flat_trades("2024-09-16"),
        make.trade("2024-09-17 09:00", "SR3Z4", 96.02),
        *make.settlements("2024-09-17", 96.1),
        *make.settlements("2024-09-18", 95.9)[:2],
        make.rate("2024-09-20", "4.5", "TERM-SOFR-3M"),
        *make.flat_trades(MON),
        make.quote(f"{MON} 06:00", "SR1Z4", 95.7, 95.8),
        make.quote("2024-09-22 18:00", "SR1F5", 95.7, 95.8),
        *make.settlements(TUE)[:5],
        *make.settlements(TUE)[13:],
        make.rate(TUE, "4.05", received_at=make.new_york(f"{WED} 15:00")),
        *mistyped,
        make.repo(f"{MON} 09:00", TUE, WED, 4.3, id="again", **GILT),
        make.repo(f"{MON} 09:00", TUE, WED, 4.0, **GILT),
        make.repo(f"{TUE} 09:00", WED, THU, 4.1, id="again", **GILT),
        make.repo(f"{WED} 12:30", WED, THU, 5.0, **GILT),
        amended,
        amended | {"rate": 4.4, "received_at": f"{WED}T10:00:00Z"},
        make.repo(f"{THU} 09:00", FRI, "2024-09-30", 25.0, **GILT),
        *make.venue_heartbeats("2024-09-30", "BTEC-UK"),
        make.repo(f"{MON} 09:00", TUE, WED, 3.0),
        make.repo(f"{MON} 09:00", TUE, WED, 3.1, venue="MTS"),
        make.repo(f"{TUE} 09:00", WED, THU, 3.0),
        make.rate(MON, "-5.3", "RFR-FR"),
    ]


def live_script():
    """The records and clock times of a live system, before and after a cut in Wednesday's window.

    Monday's SOFR is wrong, so Wednesday's Term SOFR is held at the cut.
    """
    market = [json.loads(raw) for raw in make.simulated(MON, 4, 400)]
    supplied = [each for each in market if each["type"] == "rate" and each["date"] < FRI]
    wild = next(each for each in supplied if (each["name"], each["date"]) == ("SOFR", MON))
    wild["value"] = "12.00"
    timed = [each for each in market if "ts" in each and each["type"] != "heartbeat"]
    cut = parse_instant(make.chicago(f"{WED} 09:10"))
    early = [each for each in timed if parse_instant(each["ts"]) < cut]
    *_, resent, busted = (each for each in early if each["type"] == "trade")
    booked = next(each for each in early if each["type"] == "repo" and each["start"] == THU)

    def clock(*times):
        return [make.clock(time) for time in times]

    before = [
        *clock("2024-09-19 00:00"),
        *supplied,
        *(each for each in early if parse_instant(each["ts"]) < cut - 4 * 1440 * MINUTE),
        *clock(f"{MON} 00:00", f"{MON} 00:02"),
        *(each for each in early if parse_instant(each["ts"]) >= cut - 4 * 1440 * MINUTE),
        *clock(f"{TUE} 14:00", f"{TUE} 14:02", f"{WED} 09:08", f"{WED} 09:10"),
    ]
    after = [
        resent,
        make.bust(f"{WED} 09:11", busted["symbol"], busted["id"]),
        booked | {"ts": make.chicago(f"{WED} 09:11"), "nominal": booked["nominal"] * 2},
        make.command(f"{WED} 09:11", "approve", TERM, WED),
        *(each for each in timed if parse_instant(each["ts"]) >= cut),
        *clock(f"{WED} 09:12", f"{WED} 14:00", f"{WED} 14:02", f"{THU} 04:00"),
        make.command(f"{THU} 04:01", "approve", TERM, THU),
        *clock(f"{THU} 04:02", f"{THU} 12:00", f"{THU} 12:02"),
    ]
    return before, after


def play(cluster, script, readers=("fixing", "indicative")):
    with GatewayProducer(cluster.settings) as producer:
        for record in script:
            if record["type"] == "clock":
                send_time(producer, instant := parse_instant(record["ts"]))
                cluster.wait_for_time(instant)
            else:
                producer.send(record)
    for name in readers:
        eventually(lambda name=name: has_read_the_journal(cluster, name), what=f"{name} catching up")


def has_read_the_journal(cluster, service):
    *_, last = read_all(cluster.settings, topics.JOURNAL)
    states = [m for m in read_all(cluster.settings, topics.state_topic(service)) if m.key() == b"positions"]
    return states and json.loads(states[-1].value())["value"][topics.JOURNAL] > last.offset()


def dump(cluster):
    """Every committed record of every topic. A state topic is given as compaction leaves it."""
    for topic in sorted(name for name in clients.connect(cluster.settings)[1] if name.startswith("ratefix")):
        messages = list(read_all(cluster.settings, topic))
        if ".state." in topic or topic.endswith("changelog"):
            messages = [m for m in {(m.partition(), m.key()): m for m in messages}.values() if m.value()]
        for m in sorted(messages, key=lambda m: (m.partition(), m.offset())):
            place = {"topic": topic, "partition": m.partition(), "offset": m.offset()}
            yield place | {"key": m.key() and m.key().decode(), "value": m.value().decode()}


def write_lines(path, rows):
    path.write_bytes(gzip.compress("".join(json.dumps(row) + "\n" for row in rows).encode(), mtime=0))


def write_topics(folder, work):
    before, after = live_script()
    with LocalKafka(work / "kafka", free_port()) as broker:
        cluster = Cluster(broker, work, PARTITIONS, grace_seconds=0)
        try:
            services = cluster.serve(*SERVICES, "board")
            play(cluster, before)
            assert "held" in cluster.ratefix("operate", "list").stdout
            for process in services.values():
                process.terminate()
                process.wait(30)
            write_lines(folder / "topics.jsonl.gz", dump(cluster))
            published = len(cluster.raw())
            cluster.serve()
            play(cluster, after)
            write_lines(folder / "later-input.jsonl.gz", after)
            write_lines(folder / "later-fixings.jsonl.gz", cluster.records()[published:])
            assert cluster.ratefix("verify", "--ticks").returncode == 0
        finally:
            cluster.close(show_logs=False)


def write_names(path):
    """What griffe sees of both packages, without docstrings or the paths of this machine."""

    def bare(fields):
        if "filepath" in fields:
            fields["filepath"] = f"{fields['name']}.py"
        return {name: value for name, value in fields.items() if name not in ("docstring", "git_info")}

    packages = (griffe.load(name).as_json() for name in ("ratefix", "ratefix_services"))
    write_lines(path, (json.loads(package, object_hook=bare) for package in packages))


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        write_archive(target / "ordinary-days.jsonl.gz", ordinary_days(), Path(scratch))
        only = "--only=TERM-*", "--only=RFR-*", "--only=USDCFIFCTSA3M=", "--only=USDSOFR="
        write_archive(target / "odd-days.jsonl.gz", odd_days(), Path(scratch), *only)
        write_names(target / "names.jsonl.gz")
        write_topics(target, Path(scratch))
