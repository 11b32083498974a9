"""Reads Databento's trades and book updates from a table's columns, as `formats.databento_tables` does."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ratefix_services.files.formats.bulk.databento import NO_SIZE, Events, Words
from ratefix_services.files.formats.bulk.slab import (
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
        self._fields, self._times = fields, TimeReader(style)
        self._whole, self._price = remembered(whole_in), remembered(price_in)

    def __call__(self, slab: Slab) -> Events:
        columns = {name: slab.columns[at] for name, at in self._fields.items()}
        odd, zeros = np.zeros(len(slab), bool), np.zeros(len(slab), np.int64)

        def words(name: str) -> Words:
            texts, codes = distinct(columns[name]) if name in columns else ([""], zeros)
            return Words(list(map(clean, texts)), codes)

        def numbers(name: str, read: Callable[[str], int | None], lowest: int) -> Integers:
            texts, codes = words(name)
            found = [
                each if each is not None and lowest <= each < 2**63 else None for each in map(read, texts)
            ]
            odd[np.array([each is None for each in found])[codes]] = True
            return np.array([each or 0 for each in found], np.int64)[codes]

        def whole(name: str) -> Integers:
            return numbers(name, self._whole, 0)

        def price(name: str) -> Integers:
            return numbers(name, self._price, -(2**63))

        def sequence() -> Integers:
            """Nearly every one is different, so Arrow reads them."""
            usual = matches(text := as_text(columns["sequence"]), r"\d{1,18}")
            odd[~usual] = True
            return as_numpy(pc.if_else(usual, text, "0").cast(pa.int64()))

        times = {name: self._times.instants(columns[name]) for name in columns.keys() & {"tsrecv", "tsevent"}}
        if "tsevent" in times and (unread := np.flatnonzero(times["tsevent"] == 0)).size:
            odd[unread] = ~matches(as_text(columns["tsevent"].take(unread)), "|".join(NO_TIME))
        rtype, action = whole("rtype"), words("action")
        codes, firsts = kinds(rtype, action.codes)
        try:
            actions = [action_of(columns.keys(), int(rtype[row]), action.at(row)) for row in firsts.tolist()]
        except Unclear:
            actions, odd[:] = [""] * len(firsts), True
        sizes = (whole(name) if name in columns else zeros + NO_SIZE for name in ("bidsz00", "asksz00"))
        return Events(
            lines=slab.lines,
            instrument=whole("instrumentid"),
            given_symbol=words("symbol"),
            received=times["tsrecv" if "tsrecv" in times else "tsevent"],
            stamp=times["tsevent" if "tsevent" in times else "tsrecv"],
            sequence=sequence() if "sequence" in columns else zeros,
            action=Words(actions, codes),
            side=words("side"),
            price=price("price"),
            size=whole("size"),
            level=(price("bidpx00"), price("askpx00"), *sizes) if "bidpx00" in columns else (),
            flags=whole("flags"),
            odd=odd,
        )
