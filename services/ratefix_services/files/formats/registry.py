"""The formats that ratefix reads.

A module of this package adds its own by listing them in `FORMATS` or `LAYOUTS`.
"""

import pkgutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib import import_module
from itertools import islice
from typing import Any

from ratefix.events.codec import encode
from ratefix_services.files.formats.source import Source
from ratefix_services.files.records import Block

Record = dict[str, Any]
_BLOCK_RECORDS = 5000


class Evidence(IntEnum):
    """How sure a format's test is. The surer tests are tried first, and all but the first see UTF-8."""

    MAGIC_BYTES = 0
    OWN_KEYS = 1
    SYNTAX = 2
    A_HEADER = 3
    A_LINE = 4
    NONE = 5


@dataclass(frozen=True, slots=True)
class Format:
    """`fits` looks only at a source's `head`.

    `goes_first` tells a file that others need, such as a symbol table.
    """

    name: str
    evidence: Evidence
    fits: Callable[[Source], object]
    read: Callable[[Source], Iterable[Block]]
    goes_first: Callable[[Source], bool] = lambda _: False


@dataclass(frozen=True, slots=True)
class Layout:
    """A vendor's table, in whichever format it comes. Headings are given as `cells.key` spells them.

    `reader` gives a function from a row's line and cells to its records. That function may have a method
    `in_bulk`, which takes each heading's column and gives a reader of many rows at once, or None.
    """

    name: str
    fits: Callable[[Set[str]], object]
    reader: Callable[[Source], Callable[[int, Mapping[str, str]], Iterable[Record]]]
    goes_first: Callable[[Source], bool] = lambda _: False


def _declared(name: str) -> list[Any]:
    """All that this package's modules list under a name."""
    declared: list[Any] = []
    for found in pkgutil.iter_modules(import_module(__package__).__path__):
        module = import_module(f"{__package__}.{found.name}")
        declared += vars(module).get(name, ())
    return declared


@cache
def formats() -> list[Format]:
    return sorted(_declared("FORMATS"), key=lambda declared: declared.evidence)


@cache
def layouts() -> dict[str, Layout]:
    return {layout.name: layout for layout in _declared("LAYOUTS")}


def format_of(source: Source, among: Collection[str] | None = None) -> Format:
    """Recognises a source by its content, and converts text to UTF-8 on the way.

    `among` names the formats to try, if not all.
    """
    is_text = False
    for candidate in formats():
        if among is not None and candidate.name not in among:
            continue
        if candidate.evidence > Evidence.MAGIC_BYTES and not is_text:
            source.as_utf8()
            is_text = True
        if candidate.fits(source):
            return candidate
    raise source.failure("it is in no format that ratefix reads")


def goes_first(source: Source) -> bool:
    if format_of(source).goes_first(source):
        return True
    return any(layout.goes_first(source) for layout in layouts().values())


def blocks_of(name: str, records: Iterator[tuple[int, Record]]) -> Iterator[Block]:
    """Takes records with their lines."""
    while some := list(islice(records, _BLOCK_RECORDS)):
        yield Block(name, [line for line, _ in some], [encode(record) for _, record in some])
