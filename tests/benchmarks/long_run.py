"""Sixty simulated days on Kafka: the wait at each close, and whether anything grows."""

import json
import time
from datetime import date
from itertools import groupby
from statistics import median
from threading import Event

from ratefix.calendars import SIFMA
from ratefix.events import topics
from ratefix.machine.store import Store
from ratefix.term_sofr.window import window_on
from ratefix_services.files.inputs import InputFiles
from ratefix_services.gateways.feeder import Feeder
from ratefix_services.replay.timeline import Timeline
from ratefix_services.runtime.subscriber import extents, follow
from ratefix_services.runtime.worker import read_state
from ratefix_services.services import SERVICES, TaskContext
from ratefix_services.settings import Settings
from tests.benchmarks.measure import memory_mb, percentiles, simulate, timed
from tests.support.cluster import Cluster
from tests.support.pipeline import MemoryTask
from tests.support.records import simulated

WATCHED = ("futures", "repo", "fixing")
PARTITIONS = 2


def restore(cluster, name):
    """What a restarted service does before it serves. Done here, it leaves the real one's memory alone."""
    partitions = [0] if name == "fixing" else list(range(PARTITIONS))
    states = read_state(cluster.settings, name, partitions)
    for partition, saved in states.items():
        SERVICES[name].build(TaskContext(cluster.settings, Store(saved), partition, len(partitions)))
    return sum(len(value) for state in states.values() for value in state.values())


def census(cluster, services):
    figures = {}
    for name in WATCHED:
        memory, (size, seconds) = memory_mb(services[name].pid), timed(restore, cluster, name)
        figures[name] = (
            f"{memory:.0f} MB of memory, {size / 1e6:.2f} MB of state, restored in {seconds:.2f} s"
        )
    return figures


def commit_sizes():
    """Bytes of state in each commit of 2,000 ticks, through a day."""
    ticks = [raw for raw in simulated("2024-09-17", 1, 200_000, markets=("futures",)) if b'"symbol"' in raw]
    task = MemoryTask("futures", Settings())
    for start in range(0, len(ticks) - 2000, 2000):
        task.consume(ticks[start : start + 2000])
        yield sum(len(value or b"") for value in task.commit().values())


def run(broker, folder, scale, _):
    sizes = list(commit_sizes())
    early, late = median(sizes[:10]), median(sizes[-10:])
    yield f"state in a commit of 2,000 ticks: {early:,.0f} bytes early in the day, {late:,.0f} late"
    days = max(int(60 * scale), 3)
    cluster = Cluster(broker, folder, PARTITIONS, forked=False, intraday_seconds=0)
    try:
        services, feeder = cluster.serve(*WATCHED, "reference"), Feeder(cluster.settings, print)
        timeline = Timeline(cluster.settings.rulebook, feeder.refuse)
        timeline.add(
            InputFiles(
                [str(simulate(folder / "days.jsonl", f"--days={days}"))], cluster.settings, feeder.refuse
            )
        )
        closes = [
            window_on(SIFMA.after(date(2024, 9, 17), n), cluster.settings.rulebook).end for n in range(days)
        ]
        determined, waits = follow(cluster.settings, [topics.INDICATIVE], Event()), []
        for minute, batches in groupby(timeline.batches(), lambda batch: batch.time):
            closing = len(waits) < days and minute >= closes[len(waits)]
            if closing:
                feeder.producer.flush()
                wait_until_idle(cluster)
                started = time.perf_counter()
            for batch in batches:
                feeder.send_batch(batch)
            if closing:
                feeder.producer.flush()
                (record,) = next(filter(None, determined))
                waits.append(time.perf_counter() - started)
                assert json.loads(record.value())["determined"]
                if len(waits) in (days // 4, days // 2, days):
                    for name, figures in census(cluster, services).items():
                        yield f"day {len(waits)}, {name}: {figures}"
        feeder.producer.flush()
        yield f"closing heartbeat to determined rates: {percentiles(waits)}"
    finally:
        cluster.close(show_logs=False)


def wait_until_idle(cluster):
    """So that the wait at the close is not for a backlog, which a live feed would not have."""
    seen = None
    while seen != (seen := extents(cluster.settings, topics.JOURNAL, topics.state_topic("fixing"))):
        time.sleep(0.4)
