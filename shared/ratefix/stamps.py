"""Reads a batch of stamps at once. `instants.parse_instant` is the definition, and this a short cut."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ratefix.errors import BadRecord
from ratefix.instants import parse_instant

Instants = NDArray[np.int64]

# Fewer than this are quicker one by one.
_FEW = 40
# "2024-09-17T12:00" ":01" ".5" "Z", with one to nine decimals.
_MINUTE, _POINT, _LENGTHS = 16, 19, range(22, 31)


def instant_or_zero(stamp: str | int | None) -> int:
    try:
        return parse_instant(stamp) if stamp else 0
    except BadRecord:
        return 0


def parse_instants(stamps: Sequence[str | int | None]) -> Instants:
    """0 stands for a stamp that is missing or bad."""
    instants = np.zeros(len(stamps), np.int64)
    if len(stamps) >= _FEW:
        try:
            text = "".join(stamps).encode("ascii")  # type: ignore[arg-type]
        except (TypeError, UnicodeEncodeError):
            texts = [each if isinstance(each, str) and each.isascii() else "" for each in stamps]
            _read_texts("".join(texts).encode(), texts, instants)
        else:
            _read_texts(text, stamps, instants)  # type: ignore[arg-type]
    rest = np.flatnonzero(instants == 0)
    instants[rest] = [instant_or_zero(stamps[index]) for index in rest.tolist()]
    return instants


def _read_texts(joined: bytes, texts: Sequence[str], instants: Instants) -> None:
    """Fills in the stamps that are in UTC and have decimals."""
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    starts, characters = np.cumsum(lengths) - lengths, np.frombuffer(joined, np.uint8)
    counts = np.bincount(np.minimum(lengths, _LENGTHS.stop), minlength=_LENGTHS.stop)
    for length in (length for length in _LENGTHS if counts[length] >= _FEW):
        which = np.flatnonzero(lengths == length)
        # A row for each place in the stamp, as numpy is quick along rows and slow across them.
        places = sliding_window_view(characters, length)[starts[which]].T.copy()
        # A character below "0" wraps round, so it too comes out above 9.
        digits = places[[_POINT - 2, _POINT - 1, *range(_POINT + 1, length - 1)]] - np.uint8(ord("0"))
        good = (places[_MINUTE] == ord(":")) & (places[_POINT] == ord(".")) & (places[-1] == ord("Z"))
        good &= (digits[0] <= 5) & (digits.max(axis=0) <= 9)
        minute = utc_minutes(places[:_MINUTE])
        nanos = (10.0 ** np.arange(10, 10 - len(digits), -1) @ digits).astype(np.int64)
        instants[which] = np.where(good & (minute > 0), minute + nanos, 0)


def utc_minutes(places: NDArray[np.uint8]) -> Instants:
    """Each column spells a minute, as "2024-09-17T12:00" does. One that does not gives 0."""
    firsts = np.flatnonzero(np.r_[True, (places[:, 1:] != places[:, :-1]).any(axis=0)])
    minutes = [
        instant_or_zero(places[:, first].tobytes().decode("latin-1") + ":00.0Z") for first in firsts.tolist()
    ]
    return np.repeat(np.array(minutes, np.int64), np.diff(firsts, append=places.shape[1]))
