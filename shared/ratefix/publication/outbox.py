"""Collects the records that the fixing service will write with its next commit."""

from datetime import date
from functools import partial

from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.outputs import Fixing, Notice
from ratefix.events.seal import seal
from ratefix.events.signatures import FIXING, Signer
from ratefix.family.results import DraftNotice
from ratefix.machine.base import Message
from ratefix.publication.context import PublicationContext


class Outbox:
    def __init__(
        self, messages: list[Message], context: PublicationContext, signer: Signer | None = None
    ) -> None:
        self.messages = messages
        self._context = context
        self._sign = partial(signer.sign, FIXING) if signer else None

    def send(self, topic: str, key: str, record: object) -> None:
        self.messages.append(Message(topic, key, encode(record)))

    def publish(self, key: str, fixing: Fixing) -> str:
        """Sends a fixing, signed if there is a key, and gives its hash."""
        raw, digest = seal(encode(fixing), self._sign)
        self.messages.append(Message(topics.FIXINGS, key, raw))
        return digest

    def notify(self, draft: DraftNotice, family: str | None = None, day: date | None = None) -> None:
        notice = Notice(
            code=draft.code,
            severity=draft.severity,
            at=self._context.stamp(),
            message=draft.message,
            family=family,
            date=day,
            benchmarks=list(draft.benchmarks),
            detail=draft.detail,
            fixings=[str(key) for key in draft.fixings],
        )
        self.send(topics.NOTICES, family or draft.code, notice)
