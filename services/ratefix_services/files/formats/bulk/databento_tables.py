"""Reads Databento's trades and book updates from a table's columns, as `formats.databento_tables` does."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ratefix_services.files.formats.bulk.databento import NO_SIZE, Events, Words
from ratefix_services.files.formats.bulk.slab import (
    Column,
    Integers,
    Slab,
    as_numpy,
    as_text,
    distinct,
    kinds,
    matches,
    remembered,
)
from ratefix_services.files.formats.bulk.times import TimeReader
from ratefix_services.files.formats.cells import Style, Unclear, clean
from ratefix_services.files.formats.databento_cells import NO_TIME, action_of, price_in, whole_in


class EventReader:
    """`fields` gives each heading's column."""

    def __init__(self, fields: Mapping[str, int], style: Style) -> None:
        self._fields = fields
        self._times = TimeReader(style)
        self._whole = remembered(whole_in)
        self._price = remembered(price_in)

    def __call__(self, slab: Slab) -> Events:
        columns = _Columns({name: slab.columns[at] for name, at in self._fields.items()}, len(slab))

        def whole(name: str) -> Integers:
            return columns.numbers(name, self._whole, 0)

        def price(name: str) -> Integers:
            return columns.numbers(name, self._price, -(2**63))

        def size(name: str) -> Integers:
            return whole(name) if name in self._fields else np.full(len(slab), NO_SIZE)

        received, stamp = columns.times(self._times)
        level: tuple[Integers, ...] = ()
        if "bidpx00" in self._fields:
            level = (price("bidpx00"), price("askpx00"), size("bidsz00"), size("asksz00"))
        return Events(
            lines=slab.lines,
            instrument=whole("instrumentid"),
            given_symbol=columns.words("symbol"),
            received=received,
            stamp=stamp,
            sequence=columns.sequence(),
            action=columns.actions(whole("rtype")),
            side=columns.words("side"),
            price=price("price"),
            size=whole("size"),
            level=level,
            flags=whole("flags"),
            odd=columns.odd,
        )


class _Columns:
    """The columns of one slab. Reading one marks in `odd`, in place, the rows that cannot be read."""

    def __init__(self, columns: Mapping[str, Column], length: int) -> None:
        self._columns = columns
        self._zeros = np.zeros(length, np.int64)
        self.odd = np.zeros(length, bool)

    def words(self, name: str) -> Words:
        if name not in self._columns:
            return Words([""], self._zeros)
        texts, codes = distinct(self._columns[name])
        return Words(list(map(clean, texts)), codes)

    def numbers(self, name: str, read: Callable[[str], int | None], lowest: int) -> Integers:
        texts, codes = self.words(name)
        numbers = np.zeros(len(texts), np.int64)
        is_refused = np.zeros(len(texts), bool)
        for code, number in enumerate(map(read, texts)):
            if number is not None and lowest <= number < 2**63:
                numbers[code] = number
            else:
                is_refused[code] = True
        self.odd |= is_refused[codes]
        return numbers[codes]

    def sequence(self) -> Integers:
        """Nearly every one is different, so Arrow reads them."""
        if "sequence" not in self._columns:
            return self._zeros
        text = as_text(self._columns["sequence"])
        is_usual = matches(text, r"\d{1,18}")
        self.odd |= ~is_usual
        return as_numpy(pc.if_else(is_usual, text, "0").cast(pa.int64()))

    def times(self, reader: TimeReader) -> tuple[Integers, Integers]:
        """The times of receipt, and the exchange's. Where a table has only one, it serves as both."""
        if "tsevent" not in self._columns:
            received = reader.instants(self._columns["tsrecv"])
            return received, received
        stamp = reader.instants(self._columns["tsevent"])
        unread = np.flatnonzero(stamp == 0)
        if unread.size:
            # A sampled book may have no time of the exchange's, which is no fault.
            texts = as_text(self._columns["tsevent"].take(unread))
            self.odd[unread] |= ~matches(texts, "|".join(NO_TIME))
        if "tsrecv" not in self._columns:
            return stamp, stamp
        return reader.instants(self._columns["tsrecv"]), stamp

    def actions(self, rtype: Integers) -> Words:
        stated = self.words("action")
        codes, firsts = kinds(rtype, stated.codes)
        headings = self._columns.keys()
        try:
            actions = [action_of(headings, int(rtype[row]), stated.at(row)) for row in firsts.tolist()]
        except Unclear:
            self.odd[:] = True
            actions = [""] * len(firsts)
        return Words(actions, codes)
