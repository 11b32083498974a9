"""The files that some names stand for: each file itself, those in a folder, and those in a zip."""

import io
import os
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple, cast

from ratefix.errors import RatefixError
from ratefix_services.files.formats.source import FREE_BYTES

MOST_FILES = 10_000
# What zipfile raises for damage, a password or a method that it lacks.
_ZIP_ERRORS = (zipfile.BadZipFile, NotImplementedError, RuntimeError, ValueError, OverflowError)


class Entry(NamedTuple):
    """`size` is None for a pipe, which can be read only once.

    `ratio` is how far a zip has already packed it.
    """

    name: str
    size: int | None
    open: Callable[[], AbstractContextManager[io.BufferedIOBase]]
    ratio: float = 1


def entry_of(name: str) -> Entry:
    if name == "-":
        return Entry("<stdin>", None, lambda: nullcontext(cast(io.BufferedIOBase, sys.stdin.buffer)))
    size = os.path.getsize(name) if os.path.isfile(name) else None
    return Entry(name.encode(errors="replace").decode(), size, lambda: open(name, "rb"))


def entries_of(names: Iterable[str], max_ratio: int) -> Iterator[Entry]:
    for name in names:
        for path in _files_in(name) if os.path.isdir(name) else [name]:
            yield from _members(path, max_ratio) or [entry_of(path)]


def _is_hidden(path: PurePosixPath | Path) -> bool:
    """Such files are a system's or a spreadsheet's own, and not the user's."""
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


def _files_in(folder: str) -> list[str]:
    found = []
    for path in Path(folder).rglob("*"):
        if not path.is_dir() and not _is_hidden(path.relative_to(folder)):
            found.append(str(path))
            _check_count(folder, len(found))
    _check_count(folder, len(found))
    return sorted(found)


def _check_count(name: str, count: int) -> None:
    if not 0 < count <= MOST_FILES:
        raise RatefixError(f"{name}: it holds {f'over {MOST_FILES:,}' if count else 'no'} files")


def _members(path: str, max_ratio: int) -> list[Entry] | None:
    """None for anything but a sound zip that is no workbook.

    The reader of workbooks reports a damaged one.
    """
    if not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as stream:
            if stream.read(2) != b"PK":
                return None
            listed = zipfile.ZipFile(stream).infolist()
    except (OSError, *_ZIP_ERRORS):
        return None
    if any(
        each.filename.startswith("xl/") or each.filename in ("mimetype", "[Content_Types].xml")
        for each in listed
    ):
        return None
    name, total = entry_of(path).name, sum(each.file_size for each in listed)
    if total > max(FREE_BYTES, max_ratio * os.path.getsize(path)):
        raise RatefixError(f"{name}: it unpacks to over {max_ratio} times its size, past max_unpack_ratio")
    files = [
        each
        for each in listed
        if not each.filename.endswith("/") and not _is_hidden(PurePosixPath(each.filename))
    ]
    _check_count(name, len(files))
    return [
        Entry(
            f"{name}/{each.filename}",
            each.file_size,
            partial(_opened, path, each),
            each.file_size / max(each.compress_size, 1),
        )
        for each in sorted(files, key=lambda each: each.filename)
    ]


@contextmanager
def _opened(path: str, member: zipfile.ZipInfo) -> Iterator[io.BufferedIOBase]:
    with zipfile.ZipFile(path) as archive:
        try:
            stream = archive.open(member)
        except _ZIP_ERRORS as error:
            raise zipfile.BadZipFile(str(error)) from None
        with stream:
            yield cast(io.BufferedIOBase, stream)
