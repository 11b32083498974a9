"""Cuts a DBN stream into long runs of trades or book updates, and the bytes between those.

A record begins with its length in words of four bytes and its type. The places of the fields are the same in
every version of DBN.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ratefix_services.files.formats.pieces import FEWEST_ROWS, PIECE_BYTES

INTERVAL_RTYPES = (195, 196)
_HEADER_BYTES, _PREAMBLE_BYTES = 16, 8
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
    rest, start, is_sound = b"", -1, True
    for piece in _gathered(chunks):
        text = rest + piece
        if start < 0:
            start = _PREAMBLE_BYTES + int.from_bytes(text[4:_PREAMBLE_BYTES], "little")
        done = 0
        while (
            is_sound and start + _HEADER_BYTES <= len(text) and start + (size := 4 * text[start]) <= len(text)
        ):
            if not (is_sound := size >= _HEADER_BYTES):
                # The decoder says nothing of the records that come in one call with a damaged one.
                yield text[done:start]
                done = start
            elif (run := _run_at(text, start)) is None:
                start += size
            else:
                yield text[done : start + size]
                yield run[1:]
                done = start = start + run.nbytes
        end = min(start, len(text)) if is_sound else len(text)
        yield text[done:end]
        rest, start = text[end:], max(start - end, 0)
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
    size, (least, fields) = 4 * text[start], _LAYOUTS.get(text[start + 1], (1 << 16, {}))
    if size < least:
        return None
    stop = start + FEWEST_ROWS * size
    if stop > len(text) or any(
        text[at:stop:size] != text[at : at + 1] * FEWEST_ROWS for at in (start, start + 1)
    ):
        return None
    headers = np.ndarray(((len(text) - start) // size,), "<u2", text, start, (size,))
    count = int(np.argmax(headers != headers[0])) or len(headers)
    formats, offsets = zip(*fields.values(), strict=True)
    layout = np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})
    return np.frombuffer(text, layout, count, start)
