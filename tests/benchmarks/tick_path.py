"""The `futures` and `repo` services against their peers, on one partition."""

import json
import subprocess
import sys
import time
from statistics import median
from threading import Event

from ratefix.events import topics
from ratefix.timestamps import parse_instant
from ratefix_services.files.inputs import InputFiles
from ratefix_services.gateways.feeder import Feeder
from ratefix_services.local import jars
from ratefix_services.replay.timeline import Timeline
from ratefix_services.runtime import clients
from ratefix_services.runtime.subscriber import extents, follow, read_all
from tests.benchmarks.measure import ROOT, against, simulate
from tests.support.cluster import Cluster, samples
from tests.support.tools import eventually

PEERS = ROOT / "tests" / "benchmarks" / "peers"
OURS = "ratefix futures"


def peer_commands():
    """Each with the share of the topic that it reads: the slow ones would otherwise take most of an hour."""
    python, classpath = (
        ROOT / ".venv-peers" / "bin" / "python",
        jars.classpath((PEERS / "pom.xml").read_bytes()),
    )
    return {
        "bare loop": ([sys.executable, PEERS / "bare.py"], 1),
        "Kafka Streams": (["java", "-cp", classpath, PEERS / "StreamsPeer.java"], 1),
        "Quix Streams": ([python, PEERS / "quix_peer.py"], 1 / 4),
        "Faust": ([python, PEERS / "faust_peer.py"], 1 / 25),
    }


def load(cluster, path, topic):
    """Feeds one topic's part of a replay, and gives the time of its last heartbeat."""
    feeder = Feeder(cluster.settings, print)
    timeline = Timeline(cluster.settings.rulebook, feeder.refuse)
    timeline.add(InputFiles([str(path)], cluster.settings, feeder.refuse))
    for batch in timeline.batches():
        if batch.topic == topic and batch.to_all_partitions:
            # Quix and Kafka Streams drop a stateful record that has no key.
            for raw in batch.records:
                feeder.producer.produce(topic, "time", raw)
        elif batch.topic == topic:
            feeder.send_batch(batch)
    feeder.producer.flush()
    return batch.time


def service_rate(cluster, name, topic, last_time):
    """From its taking the partition to the commit of its last record, as a subscriber sees that."""
    admin, _ = clients.connect(cluster.settings)
    admin.delete_topics([topics.state_topic(name)])[topics.state_topic(name)].result()
    admin.delete_consumer_groups([f"ratefix-{name}"])[f"ratefix-{name}"].exception()
    before, (records,) = (
        extents(cluster.settings, topics.JOURNAL),
        [each.end for each in extents(cluster.settings, topic)],
    )
    process, mark = cluster.serve(name)[name], f'"at":{last_time},'.encode()
    for batch in follow(cluster.settings, [topics.JOURNAL], Event(), before):
        if any(mark in message.value() and b"progress" in message.value() for message in batch):
            break
    finished = time.time()
    started = next(
        json.loads(line)["ts"] for line in process.log.read_text().splitlines() if "serving" in line
    )
    eventually(lambda: sum(samples(process, "ratefix_records_total").values()) >= records)
    process.terminate()
    process.wait()
    return records / (finished - parse_instant(started) / 1e9)


def run(broker, folder, scale, runs):
    cluster = Cluster(broker, folder, partitions=1, forked=False)
    try:
        ticks = simulate(folder / "ticks.jsonl", f"--events={int(2e6 * scale)}", "--market=futures")
        last_time = load(cluster, ticks, topics.TICKS)
        volumes = [0]
        for message in read_all(cluster.settings, topics.TICKS):
            volumes.append(
                volumes[-1] + (json.loads(message.value())["size"] if b'"trade"' in message.value() else 0)
            )
        trades = simulate(folder / "trades.jsonl", f"--events={int(4e5 * scale)}", "--market=repo")
        last_repo_time, peers = load(cluster, trades, topics.REPO_TRADES), peer_commands()
        rates = {name: [] for name in (OURS, "ratefix repo", *peers)}
        for number in range(runs):
            rates["ratefix repo"].append(service_rate(cluster, "repo", topics.REPO_TRADES, last_repo_time))
            rates[OURS].append(service_rate(cluster, "futures", topics.TICKS, last_time))
            for name, (command, share) in peers.items():
                records = int((len(volumes) - 1) * share)
                arguments = [broker.bootstrap, topics.TICKS, str(records), folder / f"{name}-{number}"]
                done = subprocess.run([*command, *arguments], capture_output=True, check=False, timeout=600)
                assert b'{"seconds"' in done.stdout, done.stderr.decode()
                result = json.loads(done.stdout[done.stdout.index(b'{"seconds"') :])
                assert result["volume"] == volumes[records], name
                rates[name].append(records / result["seconds"])
        yield f"{len(volumes) - 1:,} records; records a second, median (least, most) of {runs}"
        for name, found in rates.items():
            yield f"{name}: {median(found):,.0f} ({min(found):,.0f}, {max(found):,.0f})"
        ratio = {name: median(rates[OURS]) / median(found) for name, found in rates.items()}
        for name, target in (("bare loop", 0.6), ("Quix Streams", 3), ("Faust", 15)):
            yield against(f"futures / {name}", ratio[name], at_least=target)
        yield f"futures / Kafka Streams: {ratio['Kafka Streams']:.2f}"
        yield against("repo / futures", 1 / ratio["ratefix repo"], at_least=0.25)
        each_run = [ours / bare for ours, bare in zip(rates[OURS], rates["bare loop"], strict=True)]
        yield against("futures / bare loop, in the worst run", min(each_run), at_least=0.6)
        yield "futures / bare loop, run by run: " + ", ".join(f"{each:.2f}" for each in each_run)
    finally:
        cluster.close(show_logs=False)
