"""An audit trail: the records of the topics, from Kafka or from an archive."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from datetime import date
from functools import cache
from importlib.resources import files
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from ratefix.calendars import Holidays
from ratefix.errors import RatefixError, quoted
from ratefix.events import topics
from ratefix.events.codec import FORMAT
from ratefix.events.outputs import Position, SettingsRecord
from ratefix.rulebook import Edition, Rulebook
from ratefix.versions import CHANGES, built_in

T = TypeVar("T")


class Difference(RatefixError):
    """What was published or stored is not what it should be. The message names the record."""


class Record(NamedTuple):
    position: Position
    value: bytes

    def read(self, record_type: type[T]) -> T:
        try:
            return msgspec.json.decode(self.value, type=record_type)
        except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
            raise Difference(f"{self.position} is not as its schema says: {error}") from None


class Opening(Struct):
    """Where a trail begins: the fixing service's state, which is empty at the start of the journal.

    `first` and `last` are the publication days that it was cut to, and `only` the ids of a partial run.
    """

    state: dict[str, Raw] = {}
    first: date | None = None
    last: date | None = None
    only: list[str] | None = None
    has_inputs: bool = True


class Trail(ABC):
    opening: Opening
    # The journal records before this offset have been acted on. None means that all have.
    settled: int | None = None
    # The holidays to assume where the settings on record have none. None means those of the first release.
    assumed_holidays: Holidays | None = None

    @abstractmethod
    def records(self, topic: str) -> Iterator[Record]:
        """In order within each partition."""

    def is_whole(self, topic: str) -> bool:
        """Whether none of an input topic has been lost to retention."""
        return True

    def settings(self) -> list[SettingsRecord]:
        """Each change of the fixing service's settings, oldest first."""
        found = [record.read(SettingsRecord) for record in self.records(topics.SETTINGS)]
        return [replace(change, holidays=change.holidays or self.assumed_holidays) for change in found]


@cache
def first_release_holidays() -> Holidays:
    """The first release recorded no calendars.

    These are the ones it had, from version 0.111 of `holidays`.
    """
    return msgspec.json.decode(
        (files(__package__) / "first-release-holidays.json").read_bytes(), type=Holidays
    )


def rulebook_of(settings: SettingsRecord) -> Rulebook:
    """The conventions and calendars as they were recorded. Nothing that is installed today has a say."""
    subject = f"the settings on record from {settings.at}"
    if settings.format > FORMAT:
        raise RatefixError(f"{subject} have format {settings.format}, and this release reads {FORMAT}")
    versions = {str(edition.get("version")).partition("+")[0] for edition in settings.editions}
    if unknown := min(versions - set(CHANGES), default=None):
        raise RatefixError(f"{subject} are version {quoted(unknown)} of the conventions: use a later release")
    try:
        editions = [Edition.model_validate(edition) for edition in settings.editions]
        rulebook = Rulebook(editions, holidays=settings.holidays or first_release_holidays())
    except (ValueError, IndexError):
        raise Difference(f"{subject} cannot be read by this release") from None
    for edition in editions:
        if edition.version in CHANGES and edition.rules != built_in(edition.version):
            raise Difference(
                f"{subject} name version {edition.version} of the conventions, and differ from it"
            )
    return rulebook
