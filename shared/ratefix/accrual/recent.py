"""Remembers the last few histories that callers gave as a dict or a Series.

Reading a history takes milliseconds, and a loop over periods passes the same one each time. It is recognised
by its content, so one that the caller has changed is read again.
"""

from collections import deque
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from ratefix.accrual.history import SofrHistory


class _Content(NamedTuple):
    """Objects can be equal and yet print differently, so only the very same `objects` count as the same."""

    plain: list[object]
    objects: list[object]

    def is_same(self, other: "_Content") -> bool:
        alike = len(self.objects) == len(other.objects) and self.plain == other.plain
        return alike and all(map(is_, self.objects, other.objects))


_recent: deque[tuple[_Content, SofrHistory]] = deque(maxlen=4)


def history_of(sofr: Any) -> SofrHistory:
    if type(sofr) is SofrHistory:
        return sofr
    content = _content_of(sofr)
    if content is None:
        return SofrHistory(sofr)
    for known, history in tuple(_recent):
        if known.is_same(content):
            return history
    history = SofrHistory(sofr)
    _recent.appendleft((content, history))
    return history


def _content_of(sofr: Any) -> _Content | None:
    if type(sofr) is dict:
        return _Content([], [*sofr, *sofr.values()])
    if not (hasattr(sofr, "index") and hasattr(sofr, "to_numpy")):
        return None
    index = sofr.index
    content = _Content([sofr.shape, type(index.dtype), index.dtype], [])
    # As integers, times with a zone can be compared without a Python object for each.
    keys = index.asi8 if index.dtype.kind == "M" and hasattr(index, "asi8") else np.asarray(index)
    for array in (keys, sofr.to_numpy()):
        if array.dtype == object:
            content.objects.extend(array.flat)
        else:
            content.plain.extend((array.dtype.str, array.tobytes()))
    return content
