"""Cuts a DBN stream into long runs of trades or book updates, and the bytes between those.

A record begins with its length in words of four bytes and its type. The places of the fields are the same in
every version of DBN.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ratefix_services.files.formats.pieces import FEWEST_ROWS, PIECE_BYTES

INTERVAL_RTYPES = (195, 196)
_HEADER_BYTES = 16
# A file begins with `DBN`, a byte for its version, and four for the length of its metadata.
_PREAMBLE_BYTES = 8
# Each field's type and offset.
_TRADE = {
    "instrument_id": ("<u4", 4),
    "ts_event": ("<i8", 8),
    "price": ("<i8", 16),
    "size": ("<u4", 24),
    "action": ("u1", 28),
    "side": ("u1", 29),
    "flags": ("u1", 30),
    "ts_recv": ("<i8", 32),
    "sequence": ("<u4", 44),
}
_BOOK = _TRADE | {"bid_px": ("<i8", 48), "ask_px": ("<i8", 56), "bid_sz": ("<u4", 64), "ask_sz": ("<u4", 68)}
_SAMPLED_BOOK = {name: field for name, field in _BOOK.items() if name != "action"}
# By record type, the least size and the fields: trades, mbp-1 and tbbo, mbp-10, and bbo.
_LAYOUTS = {
    0: (48, _TRADE),
    1: (80, _BOOK),
    10: (368, _BOOK),
    **dict.fromkeys(INTERVAL_RTYPES, (80, _SAMPLED_BOOK)),
}


def runs(chunks: Iterable[bytes]) -> Iterator[bytes | NDArray[np.void]]:
    """The first record of a run is yielded as bytes, so that Databento's decoder vouches for its type."""
    rest = b""
    # Where the next record starts in `text`, or -1 until the length of the metadata is known.
    start = -1
    is_sound = True
    for piece in _gathered(chunks):
        text = rest + piece
        if start < 0:
            start = _PREAMBLE_BYTES + int.from_bytes(text[4:_PREAMBLE_BYTES], "little")
        done = 0
        while is_sound and start + _HEADER_BYTES <= len(text):
            size = 4 * text[start]
            if start + size > len(text):
                break
            if size < _HEADER_BYTES:
                # The decoder says nothing of the records that come in one call with a damaged one.
                yield text[done:start]
                done = start
                is_sound = False
                break
            run = _run_at(text, start)
            if run is None:
                start += size
            else:
                yield text[done : start + size]
                yield run[1:]
                start += run.nbytes
                done = start
        end = min(start, len(text)) if is_sound else len(text)
        yield text[done:end]
        rest = text[end:]
        start = max(start - end, 0)
    yield rest


def _gathered(chunks: Iterable[bytes]) -> Iterator[bytes]:
    some: list[bytes] = []
    for chunk in chunks:
        some.append(chunk)
        if sum(map(len, some)) >= PIECE_BYTES:
            yield b"".join(some)
            some.clear()
    yield b"".join(some)


def _run_at(text: bytes, start: int) -> NDArray[np.void] | None:
    """The records from `start` on that have one length and type, or None if they are too few."""
    size = 4 * text[start]
    rtype = text[start + 1]
    if rtype not in _LAYOUTS:
        return None
    least_size, fields = _LAYOUTS[rtype]
    stop = start + FEWEST_ROWS * size
    if size < least_size or stop > len(text):
        return None
    # For speed, a short run is ruled out by slicing the bytes, before any array is made.
    for at in (start, start + 1):
        if text[at:stop:size].count(text[at]) < FEWEST_ROWS:
            return None
    # Each record's length and type, as one number.
    headers = np.ndarray(((len(text) - start) // size,), "<u2", buffer=text, offset=start, strides=(size,))
    differs = headers != headers[0]
    count = int(np.argmax(differs)) if differs.any() else len(headers)
    formats, offsets = zip(*fields.values(), strict=True)
    layout = np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})
    return np.frombuffer(text, layout, count, start)
