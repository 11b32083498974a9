"""Drives the state machines with no broker."""

import json
from collections import defaultdict
from datetime import datetime, timedelta

from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.events.partitioning import partition_for
from ratefix.machine.base import Tally, rejection
from ratefix.machine.store import Store
from ratefix.publication.context import Scope
from ratefix_services.files.records import Block, route
from ratefix_services.replay.embedded import Pipeline
from ratefix_services.replay.timeline import Timeline
from ratefix_services.runtime.layout import TOPICS
from ratefix_services.services import SERVICES, TaskContext
from ratefix_services.settings import Settings
from tests.support.processes import ratefix as ratefix
from tests.support.records import OPERATORS, as_bytes, clock


class Output:
    """What was written, by topic."""

    def __init__(self):
        self.raw = defaultdict(list)

    def add(self, message):
        self.raw[message.topic].append(message.value)

    def records(self, topic):
        return [json.loads(raw) for raw in self.raw[topic]]

    def fixings(self, benchmark=None, day=None):
        every = self.records(topics.FIXINGS)
        return [f for f in every if benchmark in (None, f["benchmark"]) and day in (None, f["date"])]

    def fixing(self, benchmark, day):
        (only,) = self.fixings(benchmark, day)
        return only

    def notices(self, code=None):
        return [notice for notice in self.records(topics.NOTICES) if code in (None, notice["code"])]

    def rejects(self):
        return self.records(topics.REJECTS)


def timeline_of(records, settings, output):
    timeline = Timeline(settings.rulebook, lambda *refusal: output.add(rejection("feed", *refusal)))
    raws = [as_bytes(record) for record in records]
    timeline.add([Block("test", range(1, len(raws) + 1), raws)])
    return timeline


def replay(records, only=None, workings=False, **settings):
    """What `ratefix run` does."""
    settings, output = Settings(intraday_seconds=0, operators=OPERATORS, **settings), Output()
    pipeline = Pipeline(settings, Scope(only, workings))
    for message in pipeline.run(timeline_of(records, settings, output).batches()):
        output.add(message)
    output.tally = pipeline.tally()
    return output


class MemoryTask:
    """One partition's machine, with its saved state in memory, so that it can be restarted."""

    def __init__(self, service, settings, partition=0, partitions=1):
        self.service, self.settings, self.place = SERVICES[service], settings, (partition, partitions)
        self.restore({})

    def restore(self, saved):
        self.saved = saved
        self.machine = self.service.build(TaskContext(self.settings, Store(saved), *self.place))

    def commit(self):
        changes = self.machine.checkpoint()
        self.saved = {key: value for key, value in (self.saved | changes).items() if value is not None}
        return changes

    def restart(self):
        self.commit()
        self.restore(self.saved)

    def consume(self, records):
        self.machine.consume(
            [as_bytes(record) for record in records], lambda index: Position("test", 0, index)
        )
        return self.machine.take_output()


class System(Output):
    """All services, with any number of partitions, driven one record at a time."""

    def __init__(self, partitions=1, **settings):
        super().__init__()
        self.settings = Settings(**{"operators": OPERATORS} | settings)
        self.fixing_task = MemoryTask("fixing", self.settings)
        self.indicative_task = MemoryTask("indicative", self.settings)
        self.tasks = {}
        partitioned = {topic.name for topic in TOPICS if topic.partitioned}
        for topic, name in topics.TIMED_INPUTS.items():
            count = partitions if topic in partitioned else 1
            tasks = [MemoryTask(name, self.settings, partition, count) for partition in range(count)]
            self.tasks.update(dict.fromkeys(SERVICES[name].inputs, tasks))
        self.down = set()

    def send(self, *records):
        for raw in map(as_bytes, records):
            topic, key = route(raw)
            self.deliver(topic, [raw], to_all=key is None)
        return self

    def deliver(self, topic, raws, to_all):
        tasks = self.tasks[topic]
        for raw in raws:
            one = to_all or len(tasks) == 1 or tasks[partition_for(route(raw)[1], len(tasks))]
            for task in tasks if one is True else [one]:
                self.pump(task.consume([raw]))

    def pump(self, messages):
        for message in messages:
            self.add(message)
            if message.topic == topics.JOURNAL:
                self.pump(self.fixing_task.consume([message.value]))
            if message.topic in self.indicative_task.service.inputs:
                self.pump(self.indicative_task.consume([message.value]))

    def tick(self, *clocks):
        """What the clock service does."""
        for record in clocks:
            for topic, name in topics.TIMED_INPUTS.items():
                if name not in self.down:
                    self.deliver(topic, [as_bytes(record)], to_all=True)
            self.raw[topics.JOURNAL].append(as_bytes(record))
            self.pump(self.fixing_task.consume([record]))
            self.pump(self.indicative_task.consume([record]))
        return self

    def at(self, when):
        """Moves a running clock on to a time in Chicago."""
        earlier = datetime.fromisoformat(when) - timedelta(minutes=2)
        return self.tick(clock(str(earlier)), clock(when))

    def upstream_tasks(self):
        return [task for topic in topics.TIMED_INPUTS for task in self.tasks[topic]]

    def commit(self):
        """Takes what the fixing service sends only as it commits."""
        self.fixing_task.commit()
        self.pump(self.fixing_task.machine.take_output())
        return self

    def restart(self):
        for task in (self.fixing_task, self.indicative_task, *self.upstream_tasks()):
            task.restart()
        return self

    def replay(self, records, random=None, restart_chance=0.0):
        for batch in timeline_of(records, self.settings, self).batches():
            self.deliver(batch.topic, batch.records, batch.to_all_partitions)
            if random and random.random() < restart_chance:
                self.restart()
        return self

    @property
    def tally(self):
        total = Tally()
        for task in self.upstream_tasks():
            for outcome, count in task.machine.tally.items():
                total[outcome] += count
        return total
