"""Reads the board's topics from their beginnings, for the Faust agents.

Faust's own consumer cannot be told to read committed records only, and it must join a group. This reader is
the consumer that every other service uses. It joins no group and commits nothing, so boards share nothing.
"""

import time
from dataclasses import dataclass, field

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix_services.runtime import clients
from ratefix_services.runtime.layout import BOARD_ID, BOARD_TABLES, ensure_topics, partitions_of
from ratefix_services.runtime.subscriber import reading
from ratefix_services.settings import Settings

_BATCH_RECORDS = 2000
_POLL_SECONDS = 0.05
_PROBE_SECONDS = 5.0
_ANSWER_SECONDS = 3.0
# Only the latest rejects are shown, and a flood of them would otherwise slow every start for a year.
_REJECT_OFFSETS = 20_000


@dataclass(slots=True)
class Batch:
    """Some records of one topic, each with its offset.

    `position` is the offset that comes next. It also moves past transaction markers and aborted records, so
    a batch may have no records. `written_at` has the Kafka timestamp of each, in seconds.
    """

    records: list[tuple[int, bytes]] = field(default_factory=list)
    position: int = 0
    written_at: list[float] = field(default_factory=list)


class TopicReader:
    """Gives each committed record once, in order. Its calls block, and all topic names are plain ones.

    `first_ends` has the end of each topic when Kafka was first reached, and is empty until then. `ends` has
    the latest known. An end stops short of any transaction that is still open.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._consumer: Consumer | None = None
        self._positions: dict[str, int] = {}
        self._unheard = set(BOARD_TABLES)
        self._probe_due = 0.0
        self.first_ends: dict[str, int] = {}
        self.ends: dict[str, int] = {}

    @property
    def connected(self) -> bool:
        """Whether every topic has answered since the last failure."""
        return not self._unheard

    def read(self) -> dict[str, Batch]:
        """The next batch of each topic that has moved.

        If Kafka fails, this raises BrokerUnavailable. The next call connects again and misses nothing.
        """
        try:
            with reading("the board's topics"):
                consumer = self._consumer or self._open()
                # A consumer that has lost its brokers is only silent, so we ask them something.
                if time.monotonic() >= self._probe_due:
                    self._probe(consumer)
                batches = self._sort(consumer.consume(_BATCH_RECORDS, _POLL_SECONDS))
        except clients.BrokerUnavailable:
            self.close()
            raise
        for topic, batch in batches.items():
            self._positions[topic] = batch.position
            self._unheard.discard(topic)
        return batches

    def close(self) -> None:
        self._unheard = set(BOARD_TABLES)
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None

    def _open(self) -> Consumer:
        counts = ensure_topics(self._settings, wait=2)
        for topic in BOARD_TABLES:
            partitions_of(topic, counts)
        consumer = clients.consumer(self._settings, BOARD_ID, enable_partition_eof=True)
        self._consumer = consumer
        starts = self._probe(consumer)
        if not self.first_ends:
            starts[topics.REJECTS] = max(starts[topics.REJECTS], self.ends[topics.REJECTS] - _REJECT_OFFSETS)
            self.first_ends = self.ends
            self._positions = starts
        clients.assign(
            consumer,
            [TopicPartition(self._settings.on_broker(topic), 0, at) for topic, at in self._positions.items()],
        )
        return consumer

    def _probe(self, consumer: Consumer) -> dict[str, int]:
        """Updates `ends`, and returns the first offset that each topic still holds."""
        starts = {}
        ends = {}
        for topic in BOARD_TABLES:
            partition = TopicPartition(self._settings.on_broker(topic), 0)
            starts[topic], ends[topic] = consumer.get_watermark_offsets(partition, _ANSWER_SECONDS)
            self._check_not_rewound(topic, ends[topic])
        self.ends = ends
        self._probe_due = time.monotonic() + _PROBE_SECONDS
        return starts

    def _sort(self, messages: list[Message]) -> dict[str, Batch]:
        batches: dict[str, Batch] = {}
        for message in messages:
            error = message.error()
            if error is not None and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            topic = self._settings.plain_name(message.topic())
            offset = message.offset() or 0
            self._check_not_rewound(topic, offset)
            batch = batches.setdefault(topic, Batch())
            if error is None:
                batch.records.append((offset, message.value() or b""))
                batch.written_at.append(message.timestamp()[1] / 1000)
                batch.position = offset + 1
            else:
                batch.position = offset
        return batches

    def _check_not_rewound(self, topic: str, offset: int) -> None:
        """The view is keyed by offset, so it cannot be mended once a topic uses an offset a second time."""
        if offset < self._positions.get(topic, 0):
            raise RatefixError(
                f"{self._settings.on_broker(topic)} has gone back from offset {self._positions[topic]} to "
                f"{offset}, so it was made anew or has lost records: start the board again"
            )
