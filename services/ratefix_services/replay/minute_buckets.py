"""Finds the minute of each quote and trade in bulk, for sorting. The services check the records later."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ratefix.events.codec import Reader
from ratefix.events.inputs import Stamp
from ratefix.timestamps import MINUTE, Instants, parse_instants, utc_minutes
from ratefix_services.files.records import TIMING, JoinedRecords

PRICES = ("quote", "trade")
_BY_MINUTE = (*PRICES, "bust", "repo", "repo_cancel")
_USUAL_START = re.compile(rb'\{ ?"type": ?"(?P<type>quote|trade)", ?"ts": ?"')
_MINUTE_LENGTH, _LONGEST_STAMP = 16, 30


class Outline(Struct, gc=False):
    """What places a record in time. A repo trade's `venue` and `start` say which day it is for."""

    type: str
    ts: Stamp | None = None
    received_at: Stamp | None = None
    venue: str = ""
    start: str = ""


_OUTLINES = Reader[Outline](Outline)


class Minutes(NamedTuple):
    """The minute of each quote, futures trade and repo trade, and the outlines of the repo trades by index.

    Any other record, and any with a `received_at`, has the minute 0.
    """

    minutes: Instants
    repo: dict[int, Outline]


def find_minutes(records: JoinedRecords) -> Minutes:
    minutes = _read_in_place(records) if records.minutes is None else records.minutes.copy()
    rest = np.flatnonzero(minutes == 0)
    outlines = _OUTLINES.read_many(records.at(rest))
    stamps = [
        each.ts if each and each.type in (*PRICES, "repo") and each.received_at is None else ""
        for each in outlines
    ]
    minutes[rest] = found = parse_instants(stamps) // MINUTE * MINUTE
    placed = zip(rest.tolist(), outlines, found.tolist(), strict=True)
    return Minutes(
        minutes, {at: each for at, each, minute in placed if minute and each and each.type == "repo"}
    )


def sending_order(records: JoinedRecords, keys: Instants, repo_mark: int) -> Instants:
    """Sorts by minute and market. Those of one minute keep their order, even if their key is 0."""
    others = np.flatnonzero(keys == 0)
    timings = TIMING.read_many(records.at(others))
    stamps = [each.received_at or each.ts if each and each.type in _BY_MINUTE else "" for each in timings]
    is_repo = np.array([bool(each and each.type.startswith("repo")) for each in timings], bool)
    keys = keys.copy()
    keys[others] = parse_instants(stamps) // MINUTE * MINUTE + is_repo * repo_mark
    return np.argsort(keys, kind="stable")


def price_minutes(records: Sequence[bytes]) -> Instants:
    """The minute of each quote or futures trade. Any other record, and any with a `received_at`, gives 0."""
    minutes, repo = find_minutes(JoinedRecords.of(records))
    minutes[list(repo)] = 0
    return minutes


def _read_in_place(records: JoinedRecords) -> Instants:
    """Reads minutes straight from the bytes, without decoding the JSON.

    This works for a line that starts with its type and then a UTC `ts`, as its minute is at a fixed position.
    Any other line gives 0.
    """
    text, starts = records.text, records.edges[:-1]
    start = next(filter(None, (_USUAL_START.match(text, at) for at in starts[::97].tolist())), None)
    # A search for one letter is far quicker, and no other field of a tick has a "v".
    if start is None or (b"v" in text and b"received_at" in text):
        return np.zeros(len(records), np.int64)
    length, (before, after) = len(start[0]), (at - start.start() for at in start.span("type"))
    width = length + _LONGEST_STAMP + 1
    # A row for each place in the line, as numpy is quick along rows and slow across them.
    places = sliding_window_view(np.frombuffer(text + bytes(width), np.uint8), width)[starts].T.copy()
    usual: NDArray[np.bool_] = np.zeros(len(records), bool)
    for kind in PRICES:
        spelling = np.frombuffer(start[0][:before] + kind.encode() + start[0][after:], np.uint8)
        usual |= (places[:length] == spelling[:, None]).all(axis=0)
    seconds = places[length + _MINUTE_LENGTH :]
    usual &= ((seconds[:-1] == ord("Z")) & (seconds[1:] == ord('"'))).any(axis=0)
    usual &= ~((seconds == ord("+")) | (seconds == ord("-"))).any(axis=0)
    minutes = np.zeros(len(records), np.int64)
    if usual.any():
        minutes[usual] = utc_minutes(places[length : length + _MINUTE_LENGTH].compress(usual, axis=1))
    return minutes
