"""The keys of Kafka messages and of stored state. This is the only module that joins or splits one.

As text, a key is its parts with "|" between them. That text is stored, so it must never change.
"""

from collections.abc import Callable
from datetime import date
from functools import cache
from typing import Any, NamedTuple, Self, TypeVar, cast, get_type_hints

K = TypeVar("K")

_SEPARATOR = "|"


class FixingKey(str):
    """A benchmark and a date: `TERM-SOFR-3M|2024-09-18`. It is text, so it can also key a JSON object."""

    __slots__ = ()

    @classmethod
    def of(cls, benchmark: str, day: date) -> Self:
        return cls(f"{benchmark}{_SEPARATOR}{day}")

    @property
    def benchmark(self) -> str:
        return self.rpartition(_SEPARATOR)[0]

    @property
    def day(self) -> date:
        """Raises ValueError where the key does not end in a date."""
        return date.fromisoformat(self.rpartition(_SEPARATOR)[2])


class FamilyDay(NamedTuple):
    """One publication day of a family of benchmarks."""

    family: str
    day: date


class RepoTradeKey(NamedTuple):
    """What every version of a repo trade, and its cancel, have in common."""

    venue: str
    id: str


def key_text(key: object) -> str:
    """Spells a key: a named tuple of parts, or a single part."""
    return _SEPARATOR.join(map(str, key)) if isinstance(key, tuple) else str(key)


def parse_key(key_type: type[K], text: str) -> K:
    """Undoes `key_text`, or raises ValueError. Only the last part of a key may contain the separator."""
    return cast(K, _parser(cast(Any, key_type))(text))


@cache
def _parser(key_type: Any) -> Callable[[str], object]:
    if key_type is date:
        return date.fromisoformat
    if key_type is FixingKey:
        return lambda text: FixingKey.of(FixingKey(text).benchmark, FixingKey(text).day)
    if not issubclass(key_type, tuple):
        return cast(Callable[[str], object], key_type)
    parsers = [_parser(part) for part in get_type_hints(key_type).values()]
    return lambda text: key_type(
        *(parse(part) for parse, part in zip(parsers, text.split(_SEPARATOR, len(parsers) - 1), strict=True))
    )
