"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ratefix.errors import RatefixError


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Opens a temporary file for writing, and renames it to `path` once the block succeeds.

    A failure therefore leaves an existing file as it was. A device or pipe is written directly.
    """
    is_device = path.exists() and not path.is_file()
    unfinished = path if is_device else path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as stream:
            yield stream
        if not is_device:
            unfinished.replace(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RatefixError(f"{path}: {error.strerror or error}") from None
    finally:
        if not is_device and unfinished.parent.is_dir():
            unfinished.unlink(missing_ok=True)
