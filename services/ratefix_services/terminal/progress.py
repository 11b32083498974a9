"""A progress bar on standard error, at a terminal only."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")

_REDRAW_SECONDS = 0.1
_shown: "Progress | None" = None


def tracked(items: Iterable[T], label: str, total: int | None, done: Callable[[T], int]) -> Iterator[T]:
    """Yields the items and shows a progress bar. `done(item)` is the progress so far, out of `total`."""
    global _shown
    if not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task(label, total=total)
    redraw_at = 0.0
    try:
        for item in items:
            if time.monotonic() >= redraw_at:
                bar.update(task, completed=done(item))
                bar.start()
                bar.refresh()
                _shown = bar
                redraw_at = time.monotonic() + _REDRAW_SECONDS
            yield item
    finally:
        clear_bar()


def clear_bar() -> None:
    """Makes room for other output. The bar comes back when it is next drawn."""
    global _shown
    if _shown:
        _shown.stop()
        _shown = None
