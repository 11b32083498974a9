"""Finds the minute of each quote and trade in bulk, for sorting. The futures service checks them later."""

import re

import numpy as np

from ratefix.timestamps import MINUTE, Instants, parse_instants, utc_minutes
from ratefix_services.gateways.records import TIMING

PRICES = ("quote", "trade")
_USUAL_START = re.compile(rb'\{ ?"type": ?"(?P<type>quote|trade)", ?"ts": ?"')
_MINUTE_LENGTH, _LONGEST_STAMP = 16, 30


def price_minutes(records: list[bytes]) -> Instants:
    """The minute of each quote or trade. Any other record, and any with a `received_at`, gives 0."""
    minutes = _read_in_place(records)
    rest = np.flatnonzero(minutes == 0)
    timings = TIMING.read_many([records[index] for index in rest.tolist()])
    stamps = [
        each.ts if each and each.type in PRICES and each.received_at is None else "" for each in timings
    ]
    minutes[rest] = parse_instants(stamps) // MINUTE * MINUTE
    return minutes


def _read_in_place(records: list[bytes]) -> Instants:
    """Reads minutes straight from the bytes, without decoding the JSON.

    This works for a line that starts with its type and then a UTC `ts`, as its minute is at a fixed position.
    Any other line gives 0.
    """
    start = next(filter(None, map(_USUAL_START.match, records[::97])), None)
    if start is None or b"received_at" in b"".join(records):
        return np.zeros(len(records), np.int64)
    length, (before, after) = start.end(), start.span("type")
    lines = np.array(records, f"S{length + _LONGEST_STAMP + 1}")
    places = lines.view(np.uint8).reshape(len(records), -1).T.copy()
    usual = np.zeros(len(records), bool)
    for kind in PRICES:
        spelling = np.frombuffer(start[0][:before] + kind.encode() + start[0][after:], np.uint8)
        usual |= (places[:length] == spelling[:, None]).all(axis=0)
    seconds = places[length + _MINUTE_LENGTH :]
    in_utc = ((seconds[:-1] == ord("Z")) & (seconds[1:] == ord('"'))).any(axis=0)
    in_utc &= ~((seconds == ord("+")) | (seconds == ord("-"))).any(axis=0)
    return np.where(usual & in_utc, utc_minutes(places[length : length + _MINUTE_LENGTH]), 0)
