"""Audit trails that a test can tamper with."""

from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.events.seal import seal
from ratefix_services.audit.archive import ArchiveTrail
from ratefix_services.audit.trail import Opening, Record, Trail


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
    names = (topics.JOURNAL, topics.FIXINGS, topics.SETTINGS, *topics.TIMED_INPUTS)
    trail = Topics({topic: [record.value for record in archive.records(topic)] for topic in names})
    trail.opening = archive.opening
    return trail
