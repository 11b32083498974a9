"""A machine's state as keys and values, which knows what has changed since the last commit."""

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any, Generic, TypeVar

import msgspec

from ratefix.errors import RatefixError
from ratefix.events.codec import FORMAT, encode

V = TypeVar("V")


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
            raise RatefixError(f"state {key!r} has format {stored.format}, and this release reads {FORMAT}")
        return msgspec.json.decode(stored.value, type=value_type)
    except msgspec.DecodeError as error:
        raise RatefixError(f"state {key!r} is damaged: {error}") from None


class Table(MutableMapping[str, V]):
    """Values by key. A value that was changed in place must be assigned again to be saved."""

    def __init__(self, rows: dict[str, V], durable: bool) -> None:
        self.rows = rows
        self.changed: set[str] = set()
        self._durable = durable

    def __getitem__(self, key: str) -> V:
        return self.rows[key]

    def __setitem__(self, key: str, value: V) -> None:
        self.rows[key] = value
        if self._durable:
            self.changed.add(key)

    def __delitem__(self, key: str) -> None:
        del self.rows[key]
        if self._durable:
            self.changed.add(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


class Store:
    """Three kinds of state: tables, cells, and loose values that are written once and read on restore.

    `saved` is what was last committed. Without it the store is not durable, and tracks no changes.
    """

    def __init__(self, saved: Mapping[str, bytes] | None = None) -> None:
        self._durable = saved is not None
        self._saved = dict(saved or {})
        self._tables: dict[str, Table[Any]] = {}
        self._cells: dict[str, tuple[object, bytes | None]] = {}
        self._loose: dict[str, bytes | None] = {}

    def restored(self, name: str, value_type: Any) -> Iterator[tuple[str, Any]]:
        """Hands over, once and in key order, the saved values under `name`."""
        prefix = name + "/"
        for key in sorted(key for key in self._saved if key.startswith(prefix)):
            yield key.removeprefix(prefix), unpack(key, self._saved.pop(key), value_type)

    def table(self, name: str, value_type: type[V]) -> Table[V]:
        self._tables[name] = table = Table[V](dict(self.restored(name, value_type)), self._durable)
        return table

    def cell(self, name: str, value_type: type[V]) -> V:
        """One small mutable value, saved whenever it differs from what was saved before."""
        raw = self._saved.pop(name, None)
        value: V = value_type() if raw is None else unpack(name, raw, value_type)
        self._cells[name] = (value, raw)
        return value

    def put(self, name: str, key: str, value: object | None) -> None:
        """Writes a loose value. None deletes it."""
        if self._durable:
            self._loose[f"{name}/{key}"] = None if value is None else pack(value)

    def changes(self) -> dict[str, bytes | None]:
        """What to write in this commit. None deletes a key."""
        changes, self._loose = self._loose, {}
        for name, table in self._tables.items():
            for key in sorted(table.changed):
                changes[f"{name}/{key}"] = pack(table[key]) if key in table.rows else None
            table.changed.clear()
        for name, (value, before) in self._cells.items():
            if (now := pack(value)) != before:
                changes[name] = now
                self._cells[name] = (value, now)
        return changes
