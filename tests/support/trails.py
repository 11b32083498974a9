"""Audit trails, as archives and in a form that a test can tamper with."""

import json
import os

from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.events.seal import seal
from ratefix.publication.context import Scope
from ratefix_services.audit.archive import ArchiveTrail
from ratefix_services.audit.trail import Opening, Record, Trail
from ratefix_services.replay.embedded import Pipeline
from ratefix_services.settings import Settings
from tests.support.pipeline import Output, ratefix
from tests.support.records import OPERATORS, write_lines

TRUSTING = os.environ | {"RATEFIX_OPERATORS": json.dumps(OPERATORS)}


def archive_of(records, folder, *options):
    """The path of the archive that `ratefix run` writes for sound records."""
    path = folder / "trail.jsonl"
    done = ratefix("run", write_lines(folder / "days.jsonl", records), "--archive", path, *options)
    assert done.returncode == 0, done.stderr
    return path


class Topics(Trail):
    """A trail in memory, which a test can tamper with."""

    def __init__(self, raw):
        self.raw, self.opening = {topic: list(values) for topic, values in raw.items()}, Opening()

    def records(self, topic):
        return (Record(Position(topic, 0, offset), raw) for offset, raw in enumerate(self.raw.get(topic, ())))

    def find(self, topic, *parts):
        return next(n for n, raw in enumerate(self.raw[topic]) if all(part in raw for part in parts))


def resealed(raw, old, new):
    return seal(raw.replace(old, new, 1).rpartition(b',"hash"')[0] + b',"hash":""}')


def in_memory(path):
    archive = ArchiveTrail(path)
    names = (topics.JOURNAL, topics.FIXINGS, topics.NOTICES, topics.SETTINGS, *topics.TIMED_INPUTS)
    trail = Topics({topic: [record.value for record in archive.records(topic)] for topic in names})
    trail.opening = archive.opening
    return trail


def journal_replayed(journal, only):
    """What a new fixing service makes of a journal."""
    machine = Pipeline(Settings(operators=OPERATORS), Scope(only, workings=False)).fixing
    machine.consume(journal, lambda offset: Position(topics.JOURNAL, 0, offset))
    output = Output()
    for message in machine.take_output():
        output.add(message)
    return output
