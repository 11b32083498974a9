"""Reads files of any known format as blocks of input records."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from ratefix.errors import RatefixError
from ratefix.events.codec import encode
from ratefix_services.files.entries import Entry, entries_of, entry_of
from ratefix_services.files.formats.columns import ColumnChoices, parse_choices
from ratefix_services.files.formats.registry import format_of, goes_first
from ratefix_services.files.formats.source import UNPACKING_ERRORS, Reading, Source, unpacked
from ratefix_services.files.records import Block, Refuse
from ratefix_services.settings import Settings


class InputFiles:
    """Iterates over the records in some files, folders and zips, as blocks. The name "-" is standard input.

    It calls `refuse` for each bad record, and `note` with each message for the user. A file that cannot be
    read at all raises RatefixError, or is passed to `on_failure` if that is given. `size` and `done` count
    bytes, for a progress bar, and `reading.facts` says how each file was read.
    """

    def __init__(
        self,
        names: Iterable[str | Entry],
        settings: Settings,
        refuse: Refuse,
        note: Callable[[str], None] = lambda _: None,
        on_failure: Callable[[str, RatefixError], None] | None = None,
    ) -> None:
        self._settings = settings
        self._refuse = refuse
        self._note = note
        self._on_failure = on_failure
        # A wrong `--column` is refused here, before any file is read.
        list(parse_choices(settings.columns))
        self._entries: list[Entry] = []
        for name in names:
            if isinstance(name, Entry):
                self._entries.append(name)
            else:
                self._entries += entries_of([os.fspath(name)], settings.max_unpack_ratio)
        self.reading = Reading()
        sizes = [entry.size for entry in self._entries if entry.size is not None]
        # The size of a pipe is unknown, and so then is the total.
        self.size = sum(sizes) if len(sizes) == len(self._entries) else None
        self.done = 0

    def __iter__(self) -> Iterator[Block]:
        entries = self._entries
        if len(entries) > 1:
            entries = sorted(entries, key=self._goes_first, reverse=True)
        self.done = 0
        self.reading = Reading()
        for entry in entries:
            try:
                with self._opened(entry) as source:
                    yield from self.read(source)
            except RatefixError as error:
                if not self._on_failure:
                    raise
                self._on_failure(entry.name, error)
        for name, line, record in self.reading.last_records():
            yield Block(name, [line], [encode(record)])

    def unused_columns(self) -> list[str]:
        """The `--column` flags that fitted no table. It is known once every file has been read."""
        return self.reading.shared(ColumnChoices).unused(self._settings.columns)

    @contextmanager
    def open(self, name: str) -> Iterator[Source]:
        with self._opened(entry_of(name)) as source:
            yield source

    def read(self, source: Source) -> Iterator[Block]:
        """Recognises a file's format from its first bytes, and yields its records."""
        found = format_of(source)
        source.describe(format=found.name)
        yield from found.read(source)

    @contextmanager
    def _opened(self, entry: Entry) -> Iterator[Source]:
        # A zip has used up part of the limit, so a compressed file inside it gets the rest.
        settings = self._settings
        if entry.ratio > 1:
            rest_of_limit = max(int(settings.max_unpack_ratio / entry.ratio), 1)
            settings = settings.model_copy(update={"max_unpack_ratio": rest_of_limit})
        try:
            with entry.open() as stream:
                head, rest = unpacked(stream, entry.name, settings.max_unpack_ratio, self._count)
                yield Source(entry.name, settings, self._refuse, self._note, head, rest, self.reading)
        except UNPACKING_ERRORS as error:
            raise RatefixError(f"{entry.name}: its compression is damaged or cut short: {error}") from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise RatefixError(f"{entry.name}: {error.strerror or error}") from None

    def _goes_first(self, entry: Entry) -> bool:
        # A pipe can be read only once, so we do not look into it. Errors are ignored here, as the real read
        # reports them.
        if entry.size is not None:
            with suppress(RatefixError), self._opened(entry) as source:
                return goes_first(source)
        return False

    def _count(self, size: int) -> None:
        self.done += size
