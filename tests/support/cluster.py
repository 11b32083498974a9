"""Service processes on a real broker."""

import json
import os
import re
import subprocess
from contextlib import suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from confluent_kafka import KafkaException
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource
from prometheus_client.parser import text_string_to_metric_families

from ratefix.events import topics
from ratefix_services.local.children import spawn, stop_all
from ratefix_services.local.supervisor import ratefix_command
from ratefix_services.runtime import clients
from ratefix_services.runtime.layout import ensure_topics
from ratefix_services.runtime.subscriber import read_all
from ratefix_services.services import SERVICES
from ratefix_services.settings import DEFAULT_SECRET, Settings
from tests.support.processes import Forked, command_line, ratefix
from tests.support.records import OPERATORS
from tests.support.tools import SIGNS_OF_PROGRESS, eventually


def address_of(process):
    """Where a service says that it listens."""
    return eventually(lambda: re.search(r"http://127\.0\.0\.1:\d+", process.log.read_text()))[0]


def get(url, **headers):
    """The status and text of an answer, with no proxy in between."""
    try:
        with build_opener(ProxyHandler({})).open(Request(url, headers=headers), timeout=60) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


def samples(process, name):
    """A metric's values, by their labels other than `service`."""
    families = text_string_to_metric_families(get(f"{address_of(process)}/metrics")[1])
    found = (sample for family in families for sample in family.samples if sample.name == name)
    return {tuple(v for k, v in sorted(each.labels.items()) if k != "service"): each.value for each in found}


class Cluster:
    """Starts with empty topics, and stops every process that it started.

    Its services are `forked`, which is quick. To measure their speed or memory, turn that off.
    """

    def __init__(self, broker, folder, partitions=3, forked=True, **settings):
        self.broker = broker
        self.folder = folder
        self._forked = forked
        given = {
            "bootstrap": broker.bootstrap,
            "partitions": partitions,
            "session_seconds": 3,
            "base_port": 0,
            "operators": OPERATORS,
            **settings,
        }
        given.setdefault("snapshot_secret", DEFAULT_SECRET)
        self.settings = Settings(**given)
        self.env = os.environ | {
            f"RATEFIX_{name.upper()}": json.dumps(value) if isinstance(value, dict) else str(value)
            for name, value in given.items()
        }
        self.processes = []
        self._delete_topics()
        ensure_topics(self.settings)
        SIGNS_OF_PROGRESS.append(self._bytes_in_topics)

    def _bytes_in_topics(self):
        """From the brokers' files, as a broker that is frozen or away would give no answer."""
        total = 0
        with suppress(FileNotFoundError):
            for data in (self.broker.directory / "data", *self.broker.directory.glob("?/data")):
                total += sum(segment.stat().st_size for segment in data.glob("*ratefix*/*.log"))
        return total

    def _delete_topics(self):
        admin, existing = clients.connect(self.settings)
        if ours := [name for name in existing if name.startswith("ratefix")]:
            for outcome in admin.delete_topics(list(map(self.settings.on_broker, ours))).values():
                outcome.result()
            eventually(lambda: not set(ours) & set(clients.connect(self.settings)[1]))
            for outcome in admin.delete_consumer_groups(
                [self.settings.on_broker(f"ratefix-{name}") for name in (*SERVICES, "board")]
            ).values():
                with suppress(KafkaException):
                    outcome.result()

    def set_config(self, topic, key, value):
        """Changes a topic's setting, and waits until the broker shows it."""
        admin = clients.connect(self.settings)[0]
        entry = ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", self.settings.on_broker(topic), incremental_configs=[entry])
        admin.incremental_alter_configs([resource])[resource].result()
        eventually(lambda: admin.describe_configs([resource])[resource].result()[key].value == value)

    def spawn(self, *arguments, command=None, env=None, cwd=None):
        """Starts `ratefix ARGUMENTS`, or else `command`, whose log is then named after the last argument."""
        name = f"{self.settings.topic_prefix}{len(self.processes)}-{arguments[-1]}.log"
        log = self.folder / name.replace("/", "_")
        env = self.env | (env or {})
        if command or not self._forked:
            command = command or ratefix_command(*arguments)
            with log.open("wb") as stream:
                process = spawn(command, env=env, cwd=cwd, stdout=stream, stderr=subprocess.STDOUT)
            process.log = log
        else:
            process = Forked(command_line, arguments, env, cwd, log)
        self.processes.append(process)
        return process

    def serve(self, *names):
        return {name: self.spawn("serve", name) for name in names or SERVICES}

    def ratefix(self, *arguments):
        return ratefix(*arguments, env=self.env)

    def raw(self, topic=topics.FIXINGS):
        return [message.value() for message in read_all(self.settings, topic)]

    def records(self, topic=topics.FIXINGS):
        return [json.loads(raw) for raw in self.raw(topic)]

    def fixings(self, benchmark, day=None):
        return [
            each for each in self.records() if each["benchmark"] == benchmark and day in (None, each["date"])
        ]

    def notices(self, code):
        return [each for each in self.records(topics.NOTICES) if each["code"] == code]

    def state(self, service):
        return [raw for raw in self.raw(topics.state_topic(service)) if raw]

    def position(self, service, topic):
        """How far a service with one partition has read a topic, by its saved state."""
        saved = [m for m in read_all(self.settings, topics.state_topic(service)) if m.key() == b"positions"]
        return json.loads(saved[-1].value())["value"].get(topic, 0) if saved else 0

    def wait_for(self, count, topic=topics.FIXINGS, seconds=90):
        eventually(lambda: len(self.raw(topic)) >= count, seconds, f"{count} records on {topic}")
        return self.raw(topic)

    def wait_for_time(self, minute, seconds=60, behind=0):
        """Until all but `behind` of the upstream partitions have reported this minute."""
        mark, partitions = f'"at":{minute},'.encode(), 2 * self.settings.partitions + 1 - behind
        eventually(
            lambda: sum(mark in raw and b"progress" in raw for raw in self.raw(topics.JOURNAL)) >= partitions,
            seconds,
        )

    def close(self, show_logs=True):
        stop_all(self.processes, 20)
        with suppress(ValueError):
            SIGNS_OF_PROGRESS.remove(self._bytes_in_topics)
        for process in self.processes if show_logs else ():
            print(f"--- {process.log.name}\n{process.log.read_text()[-3000:]}")
