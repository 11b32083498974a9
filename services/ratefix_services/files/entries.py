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
        paths = _files_in(name) if os.path.isdir(name) else [name]
        for path in paths:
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
    if count == 0:
        raise RatefixError(f"{name}: it holds no files")
    if count > MOST_FILES:
        raise RatefixError(f"{name}: it holds over {MOST_FILES:,} files")


def _members(path: str, max_ratio: int) -> list[Entry] | None:
    """The files in a zip. None for anything but a sound zip that is no workbook.

    The reader of workbooks reports a damaged one.
    """
    if not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as stream:
            if stream.read(2) != b"PK":
                return None
            members = zipfile.ZipFile(stream).infolist()
    except (OSError, *_ZIP_ERRORS):
        return None
    if any(_is_part_of_a_workbook(member.filename) for member in members):
        return None
    name = entry_of(path).name
    unpacked_size = sum(member.file_size for member in members)
    if unpacked_size > max(FREE_BYTES, max_ratio * os.path.getsize(path)):
        raise RatefixError(f"{name}: it unpacks to over {max_ratio} times its size, past max_unpack_ratio")
    entries = []
    for member in sorted(members, key=lambda member: member.filename):
        if member.filename.endswith("/") or _is_hidden(PurePosixPath(member.filename)):
            continue
        ratio = member.file_size / max(member.compress_size, 1)
        entries.append(
            Entry(f"{name}/{member.filename}", member.file_size, partial(_opened, path, member), ratio)
        )
    _check_count(name, len(entries))
    return entries


def _is_part_of_a_workbook(name: str) -> bool:
    return name.startswith("xl/") or name in ("mimetype", "[Content_Types].xml")


@contextmanager
def _opened(path: str, member: zipfile.ZipInfo) -> Iterator[io.BufferedIOBase]:
    with zipfile.ZipFile(path) as archive:
        try:
            stream = archive.open(member)
        except _ZIP_ERRORS as error:
            raise zipfile.BadZipFile(str(error)) from None
        with stream:
            yield cast(io.BufferedIOBase, stream)
