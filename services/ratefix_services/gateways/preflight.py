"""Tells `feed`, before it sends a record, what the services will make of it."""

from collections.abc import Iterator
from typing import NamedTuple

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.codec import Reader, encode
from ratefix.events.inputs import REPLAY_SOURCE, Clock, Heartbeat
from ratefix.machine.base import Locate, Machine, Message
from ratefix.machine.store import Store
from ratefix.timestamps import SECOND, format_instant, parse_instant
from ratefix_services.files.records import read_address
from ratefix_services.runtime.subscriber import read_backwards
from ratefix_services.services import SERVICES, TaskContext
from ratefix_services.settings import Settings

_read_time = Reader[Clock | Heartbeat](Clock | Heartbeat).read
# A machine keeps every trade that it is given, so it is replaced after this many records.
_RECORDS_PER_MACHINE = 100_000
_CHECKED = "checked"


class SystemTime(NamedTuple):
    """How far the system's time has come. It is `live` once a clock has written to it."""

    live: bool
    now: int


def system_time(settings: Settings) -> SystemTime:
    """Reads the rates topic back to its last clock record.

    A replay's heartbeats give the time without one.
    """
    replayed_to = 0
    for message in read_backwards(settings, topics.RATES):
        try:
            record = _read_time(message.value())
            instant = parse_instant(record.ts)
        except BadRecord:
            continue
        appended_at = message.timestamp()[1] * 10**6
        lead = settings.max_clock_lead_seconds * SECOND
        if isinstance(record, Clock) and (not lead or instant <= appended_at + lead):
            return SystemTime(True, instant)
        if isinstance(record, Heartbeat):
            replayed_to = max(replayed_to, instant)
    return SystemTime(False, replayed_to)


class Preflight:
    """Runs records through the services' own machines, which start empty at the system's time.

    So it finds each record that is bad in itself, or too late or too early. It cannot judge a command, which
    takes the services' keys.
    """

    def __init__(self, settings: Settings, time: SystemTime) -> None:
        self._settings = settings.without_intraday()
        self._time = time
        self._machines: dict[str, Machine] = {}

    def check(self, topic: str, raw: bytes) -> None:
        """Raises BadRecord as the record's service would."""
        if topic in topics.TIMED_INPUTS:
            machine = self._machines.get(topic)
            if machine is None or machine.tally[_CHECKED] >= _RECORDS_PER_MACHINE:
                machine = self._machines[topic] = self._new_machine(topic)
            machine.tally[_CHECKED] += 1
            machine.outbox.clear()
            machine.handle(raw)

    def rejects(self, topic: str, records: list[bytes], locate: Locate) -> Iterator[Message]:
        """Takes the next batch of a replay, and gives the rejects that the services will write for it."""
        if topic not in self._machines:
            self._machines[topic] = self._new_machine(topic)
        kept = [index for index, raw in enumerate(records) if topic != topics.RATES or not _is_command(raw)]
        self._machines[topic].consume([records[index] for index in kept], lambda index: locate(kept[index]))
        return (message for message in self._machines[topic].take_output() if message.topic == topics.REJECTS)

    def _new_machine(self, topic: str) -> Machine:
        machine = SERVICES[topics.TIMED_INPUTS[topic]].build(TaskContext(self._settings, Store()))
        if self._time.now:
            stamp = format_instant(self._time.now)
            machine.handle(encode(Clock(stamp) if self._time.live else Heartbeat(stamp, REPLAY_SOURCE)))
        return machine


def _is_command(raw: bytes) -> bool:
    return read_address(raw).type == "command"
