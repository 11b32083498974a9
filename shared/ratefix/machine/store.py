"""Holds a machine's state as keys and values, and tracks what has changed since the last commit."""

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any, Generic, TypeVar, overload

import msgspec

from ratefix.errors import UnknownState, listed, quoted
from ratefix.events.codec import FORMAT, encode
from ratefix.events.keys import key_text, parse_key

K = TypeVar("K")
V = TypeVar("V")

# Beside the state of every machine, the Kafka runtime keeps its input offsets and a checksum of all the keys.
POSITIONS = "positions"
INVENTORY = "inventory"


class State(msgspec.Struct, forbid_unknown_fields=True):
    """The base of every stored struct. A field that this release does not know stops the restore."""


class Stored(msgspec.Struct, Generic[V]):
    """One value of a service's state."""

    format: int
    value: V


def pack(value: object) -> bytes:
    return encode(Stored(FORMAT, value))


def unpack(key: str, raw: bytes, value_type: Any) -> Any:
    try:
        stored = msgspec.json.decode(raw, type=Stored[msgspec.Raw])
        if stored.format != FORMAT:
            raise UnknownState(f"state {key!r} has format {stored.format}, and this release reads {FORMAT}")
        return msgspec.json.decode(stored.value, type=value_type, dec_hook=parse_key)
    except msgspec.DecodeError as error:
        raise UnknownState(f"state {key!r} is damaged, or is from a later release: {error}") from None


class Table(MutableMapping[K, V]):
    """Values by key. A value that was changed in place must be assigned again to be saved."""

    def __init__(self, rows: dict[K, V], durable: bool) -> None:
        self.rows = rows
        self.changed: set[K] = set()
        self._durable = durable

    def __getitem__(self, key: K) -> V:
        return self.rows[key]

    def __setitem__(self, key: K, value: V) -> None:
        self.rows[key] = value
        if self._durable:
            self.changed.add(key)

    def __delitem__(self, key: K) -> None:
        del self.rows[key]
        if self._durable:
            self.changed.add(key)

    def __iter__(self) -> Iterator[K]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


class Store:
    """Gives a machine three kinds of state.

    A table maps keys to values, and a cell is one small value. A loose value is written with `put`, and is
    read back only on restore. `saved` is what was last committed. Without it the store tracks no changes.
    """

    def __init__(self, saved: Mapping[str, bytes] | None = None) -> None:
        self._durable = saved is not None
        self._saved = dict(saved or {})
        self._tables: dict[str, Table[Any, Any]] = {}
        self._cells: dict[str, tuple[object, bytes | None]] = {}
        self._loose: dict[str, bytes | None] = {}

    def restored(self, name: str, value_type: Any, key_type: Any = str) -> Iterator[tuple[Any, Any]]:
        """Hands over the saved values under `name`, once, in the order of their keys as text."""
        prefix = name + "/"
        for text in sorted(text for text in self._saved if text.startswith(prefix)):
            try:
                key = parse_key(key_type, text.removeprefix(prefix))
            except ValueError:
                raise UnknownState(f"state {quoted(text)} has a key of an unknown form") from None
            yield key, unpack(text, self._saved.pop(text), value_type)

    @overload
    def table(self, name: str, value_type: type[V]) -> Table[str, V]: ...

    @overload
    def table(self, name: str, value_type: type[V], key_type: type[K]) -> Table[K, V]: ...

    def table(self, name: str, value_type: type[V], key_type: Any = str) -> Table[Any, V]:
        self._tables[name] = Table(dict(self.restored(name, value_type, key_type)), self._durable)
        return self._tables[name]

    def cell(self, name: str, value_type: type[V]) -> V:
        """One small mutable value, saved whenever it differs from what was saved before."""
        raw = self._saved.pop(name, None)
        value: V = value_type() if raw is None else unpack(name, raw, value_type)
        self._cells[name] = (value, raw)
        return value

    def put(self, name: str, key: object, value: object | None) -> None:
        """Writes a loose value. None deletes it."""
        if self._durable:
            self._loose[f"{name}/{key_text(key)}"] = None if value is None else pack(value)

    def check_all_restored(self) -> None:
        """Refuses saved state that the machine did not ask for while it was built.

        Such state is another release's. To go on without it would forget trades and restart the hash chains.
        """
        if unknown := sorted(self._saved.keys() - {POSITIONS, INVENTORY}):
            raise UnknownState(f"this release does not know the state {listed([*map(quoted, unknown)], 3)}")

    def changes(self) -> dict[str, bytes | None]:
        """What to write in this commit. None deletes a key."""
        changes = self._loose
        self._loose = {}
        for name, table in self._tables.items():
            for key in sorted(table.changed):
                changes[f"{name}/{key_text(key)}"] = pack(table[key]) if key in table.rows else None
            table.changed.clear()
        for name, (value, before) in self._cells.items():
            now = pack(value)
            if now != before:
                changes[name] = now
                self._cells[name] = (value, now)
        return changes
