"""Detects state that is partly gone, by a count and a checksum of its keys that each commit updates."""

from collections.abc import Mapping
from hashlib import blake2b

from ratefix.machine.store import INVENTORY, State, pack, unpack
from ratefix_services.runtime.clients import BrokerUnavailable


class StateBehind(BrokerUnavailable):
    """Going on would lose or repeat records, so the service waits for the topics to be put right."""


class _Totals(State):
    keys: int = 0
    checksum: int = 0


class Inventory:
    """Raises StateBehind if `saved` lacks keys that it had.

    State of the first release has no totals to check.
    """

    def __init__(self, saved: Mapping[str, bytes], where: str) -> None:
        self._keys = {_digest(key) for key in saved if key != INVENTORY}
        self._totals = _Totals(len(self._keys), sum(self._keys) % 2**63)
        self._stored: _Totals | None = (
            unpack(INVENTORY, saved[INVENTORY], _Totals) if INVENTORY in saved else None
        )
        # A key too many is another matter, which the machine reports by name.
        if self._stored and self._stored != self._totals and self._stored.keys >= self._totals.keys:
            lost = f"{self._totals.keys:,} keys are left of {self._stored.keys:,}"
            raise StateBehind(f"{where} is partly gone: {lost}")

    def update(self, changes: Mapping[str, bytes | None]) -> dict[str, bytes]:
        """Takes a commit's changes, and gives the further change that records them, if any is needed."""
        checksum = self._totals.checksum
        for key, value in changes.items():
            digest = _digest(key)
            if value is None and digest in self._keys:
                self._keys.remove(digest)
                checksum -= digest
            elif value is not None and digest not in self._keys:
                self._keys.add(digest)
                checksum += digest
        self._totals = _Totals(len(self._keys), checksum % 2**63)
        if self._totals == self._stored:
            return {}
        self._stored = self._totals
        return {INVENTORY: pack(self._totals)}


def _digest(key: str) -> int:
    return int.from_bytes(blake2b(key.encode(), digest_size=7).digest())
