"""Reads files of any known format as blocks of input records."""

import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import islice
from typing import cast

from ratefix.errors import BadRecord, RatefixError
from ratefix.events.codec import encode
from ratefix_services.gateways.formats import documents, sheets, tables
from ratefix_services.gateways.formats.databento import Databento, holds_definitions
from ratefix_services.gateways.formats.rows import Record
from ratefix_services.gateways.formats.source import UNPACKING_ERRORS, Source, unpacked
from ratefix_services.gateways.records import Block, Refuse
from ratefix_services.settings import Settings

_BLOCK_RECORDS = 5000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class InputFiles:
    """Iterates over the records in some files, as blocks. The name "-" is standard input.

    It calls `refuse` for each bad record, and `note` with each message for the user. A file that cannot be
    read at all raises RatefixError. `size` and `done` count bytes, for a progress bar.
    """

    def __init__(
        self,
        names: Iterable[str],
        settings: Settings,
        refuse: Refuse,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._names, self._settings, self._refuse, self._note = list(names), settings, refuse, note
        self._databento = Databento()
        on_disk = all(map(os.path.isfile, self._names))
        self.size = sum(map(os.path.getsize, self._names)) if on_disk else None
        self.done = 0

    def __iter__(self) -> Iterator[Block]:
        names = (
            sorted(self._names, key=lambda name: not self._defines_instruments(name))
            if self._names[1:]
            else self._names
        )
        self.done = 0
        for name in names:
            with self.open(name) as source:
                yield from self.read(source)
        for name, line, record in self._databento.settlements():
            yield Block(name, [line], [encode(record)])

    @contextmanager
    def open(self, name: str) -> Iterator[Source]:
        shown = "<stdin>" if name == "-" else name.encode(errors="replace").decode()
        try:
            with (
                nullcontext(cast(io.BufferedIOBase, sys.stdin.buffer))
                if name == "-"
                else open(name, "rb") as stream
            ):
                head, rest = unpacked(stream, shown, self._settings.max_unpack_ratio, self._count)
                yield Source(shown, self._settings, self._refuse, self._note, head, rest)
        except UNPACKING_ERRORS as error:
            raise RatefixError(f"{shown}: its compression is damaged or cut short: {error}") from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise RatefixError(f"{shown}: {error.strerror or error}") from None

    def read(self, source: Source) -> Iterator[Block]:
        """Recognises a file's format from its first bytes, and yields its records."""
        if source.head.startswith(b"DBN") and source.head[3:4] < b" ":
            yield from _blocks(source.name, self._databento.read(source))
        elif source.head.startswith(_ZIP):
            yield from self._workbook(source)
        elif source.head.startswith(_OLD_EXCEL):
            raise source.failure("it is an old XLS workbook, or has a password: save it as XLSX or CSV")
        else:
            source.as_utf8()
            yield from self._text(source)

    def _text(self, source: Source) -> Iterator[Block]:
        if documents.is_fed_answer(source):
            yield from self._table(source, documents.fed_rows(source)) or ()
        elif documents.is_array(source):
            yield documents.array_records(source)
        elif source.head.lstrip()[:1] != b"{" and (delimiter := sheets.delimiter_of(source)):
            yield from self._table(source, sheets.text_rows(source, delimiter)) or ()
        elif source.head.lstrip()[:1] == b"{" or documents.has_json_lines(source):
            yield from documents.json_lines(source)
        elif not source.head.strip() and not any(chunk.strip() for chunk in source.rest):
            source.reject(1, "", BadRecord("not_json", "the file is empty"))
        else:
            raise tables.no_table(source)

    def _workbook(self, source: Source) -> Iterator[Block]:
        passed_over, any_table = [], False
        for title, rows in sheets.workbook_sheets(source):
            if (blocks := self._table(replace(source, name=f"{source.name}[{title}]"), rows)) is None:
                passed_over.append(title)
            else:
                any_table = True
                yield from blocks
        if not any_table:
            raise tables.no_table(source)
        if passed_over:
            source.note(f"{source.name}: sheets with no known table are left out: {', '.join(passed_over)}")

    def _table(self, source: Source, rows: Iterator[tables.Row]) -> Iterator[Block] | None:
        header = tables.find_header(rows)
        return header and _blocks(source.name, tables.read_table(source, header, rows, self._databento))

    def _defines_instruments(self, name: str) -> bool:
        """Whether a file holds Databento definitions, which must be read before the files they describe."""
        # A pipe can be read only once, so we do not look into it. Errors are ignored here, as the real read
        # reports them.
        if os.path.isfile(name):
            with suppress(RatefixError), self.open(name) as source:
                return holds_definitions(source.head)
        return False

    def _count(self, size: int) -> None:
        self.done += size


def _blocks(name: str, records: Iterator[tuple[int, Record]]) -> Iterator[Block]:
    while some := list(islice(records, _BLOCK_RECORDS)):
        yield Block(name, [line for line, _ in some], [encode(record) for _, record in some])
