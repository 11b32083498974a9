"""Finds the minute of each quote and trade in bulk, for sorting. The services check the records later."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ratefix.events.codec import Reader
from ratefix.timestamps import MINUTE, Instants, parse_instants, utc_minutes
from ratefix_services.files.records import TIMING, JoinedRecords, Timing

PRICES = ("quote", "trade")
_IN_RUNS = (*PRICES, "repo")
_BY_MINUTE = (*_IN_RUNS, "bust", "repo_cancel")
_USUAL_START = re.compile(rb'\{ ?"type": ?"(?P<type>quote|trade)", ?"ts": ?"')
_MINUTE_LENGTH = len("2024-09-17T12:00")
_LONGEST_STAMP = len("2024-09-17T12:00:00.123456789Z")
# Only one line in this many is tried in the search for a line with the usual start.
_SAMPLE_STEP = 97


class Outline(Timing, gc=False):
    """What places a record in time. A repo trade's `venue` and `start` say which day it is for."""

    venue: str = ""
    start: str = ""


_OUTLINES = Reader[Outline](Outline)


class Minutes(NamedTuple):
    """The minute of each quote, futures trade and repo trade, and the outlines of the repo trades by index.

    Any other record, and any with a `received_at`, has the minute 0. `others` has the outlines of those
    records in their order, with None for one that could not be read.
    """

    minutes: Instants
    repo: dict[int, Outline]
    others: list[Outline | None]


def find_minutes(records: JoinedRecords) -> Minutes:
    minutes = _read_in_place(records) if records.minutes is None else records.minutes.copy()
    rest = np.flatnonzero(minutes == 0)
    outlines = _OUTLINES.read_many(records.at(rest))
    # Every repo trade passes through here. For speed, the test is written in place and is not a function.
    stamps = [
        outline.ts if outline and outline.type in _IN_RUNS and outline.received_at is None else ""
        for outline in outlines
    ]
    found = parse_instants(stamps) // MINUTE * MINUTE
    minutes[rest] = found
    repo = {}
    others = []
    for index, outline, minute in zip(rest.tolist(), outlines, found.tolist(), strict=True):
        if outline is None or not minute:
            others.append(outline)
        elif outline.type == "repo":
            repo[index] = outline
    return Minutes(minutes, repo, others)


def sending_order(
    records: JoinedRecords, keys: Instants, repo_mark: int, others: Sequence[Outline | None]
) -> Instants:
    """Sorts by minute and market. The records of one minute keep their order, even those whose key is 0.

    `others` is from `find_minutes`, and has an item for each key that is 0.
    """
    unplaced = np.flatnonzero(keys == 0)
    stamps = []
    marks = []
    for index, outline in zip(unplaced.tolist(), others, strict=True):
        timing: Timing | None = outline
        if timing is None:
            # A `venue` or `start` of the wrong type spoils the outline, but the record still has a time.
            (timing,) = TIMING.read_many([records[index]])
        if timing and timing.type in _BY_MINUTE:
            stamps.append(timing.received_at or timing.ts)
        else:
            stamps.append("")
        is_repo = timing is not None and timing.type.startswith("repo")
        marks.append(repo_mark if is_repo else 0)
    keys = keys.copy()
    keys[unplaced] = parse_instants(stamps) // MINUTE * MINUTE + np.array(marks, np.int64)
    return np.argsort(keys, kind="stable")


def price_minutes(records: Sequence[bytes]) -> Instants:
    """The minute of each quote or futures trade. Any other record, and any with a `received_at`, gives 0."""
    minutes, repo, _ = find_minutes(JoinedRecords.of(records))
    minutes[list(repo)] = 0
    return minutes


def _find_usual_start(records: JoinedRecords) -> re.Match[bytes] | None:
    """The start of some quote or trade, up to its `ts`, which shows how this file spaces its JSON."""
    for offset in records.edges[:-1:_SAMPLE_STEP].tolist():
        if match := _USUAL_START.match(records.text, offset):
            return match
    return None


def _read_in_place(records: JoinedRecords) -> Instants:
    """Reads minutes straight from the bytes, without decoding the JSON.

    This works for a line that starts with its type and then a UTC `ts`, as its minute is at a fixed position.
    Any other line gives 0.
    """
    minutes = np.zeros(len(records), np.int64)
    text = records.text
    sample = _find_usual_start(records)
    # For speed, look for one letter first: `received_at` is the only field of a tick that has a "v".
    if sample is None or (b"v" in text and b"received_at" in text):
        return minutes
    before_type = text[sample.start() : sample.start("type")]
    after_type = text[sample.end("type") : sample.end()]
    length = len(sample[0])
    width = length + _LONGEST_STAMP + 1
    padded = np.frombuffer(text + bytes(width), np.uint8)
    # A row for each place in the line, as numpy is quick along rows and slow across them.
    places = sliding_window_view(padded, width)[records.edges[:-1]].T.copy()
    usual: NDArray[np.bool_] = np.zeros(len(records), bool)
    for kind in PRICES:
        spelling = np.frombuffer(before_type + kind.encode() + after_type, np.uint8)
        usual |= (places[:length] == spelling[:, None]).all(axis=0)
    # The stamp must end in Z, and have no offset.
    seconds = places[length + _MINUTE_LENGTH :]
    usual &= ((seconds[:-1] == ord("Z")) & (seconds[1:] == ord('"'))).any(axis=0)
    usual &= ~((seconds == ord("+")) | (seconds == ord("-"))).any(axis=0)
    if usual.any():
        minutes[usual] = utc_minutes(places[length : length + _MINUTE_LENGTH].compress(usual, axis=1))
    return minutes
