"""Joins columns of text into input records."""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ratefix.timestamps import MINUTE
from ratefix_services.files.formats.bulk.slab import Column, Integers
from ratefix_services.files.records import Block, JoinedRecords


class Records(NamedTuple):
    """Records of one shape. Each is its `pieces` end to end, line feed included.

    A piece is a column, or one text for all.

    `places` says where they go among the others: twice the row, plus one for a row's second record.
    `instants` has their times if they are ticks with no `received_at`, and is otherwise 0.
    """

    places: Integers
    pieces: Sequence[Column | str]
    instants: Integers


def block_of(file: str, lines: Integers, shapes: Sequence[Records]) -> Block:
    """`lines` has the line of each row."""
    shapes = [shape for shape in shapes if len(shape.places)]
    if not shapes:
        return Block(file, [], [])
    places = np.concatenate([shape.places for shape in shapes])
    order = np.argsort(places, kind="stable")
    texts = pa.concat_arrays([pc.binary_join_element_wise(*shape.pieces, "") for shape in shapes])
    if len(shapes) > 1:
        texts = texts.take(order)
    # Arrow already holds the texts end to end, so for speed we take its buffers as they are.
    _, offsets, characters = texts.buffers()
    edges = np.frombuffer(offsets, np.int32, len(texts) + 1).astype(np.int64)
    text = characters[: int(edges[-1])].to_pybytes()
    instants = np.concatenate([shape.instants for shape in shapes])[order]
    minutes = instants // MINUTE * MINUTE
    rows = places[order] // 2
    return Block(file, array("q", lines[rows].tobytes()), JoinedRecords(text, minutes, edges))
