"""Says why no row of a file is a header: what was seen, what is missing, and the flag that would help."""

from collections.abc import Iterable, Sequence

from ratefix.errors import RatefixError, listed, quoted
from ratefix_services.files.formats.cells import key
from ratefix_services.files.formats.headings import fields_in, series_name
from ratefix_services.files.formats.source import Source


def no_header(source: Source, rows: Iterable[Sequence[str]]) -> RatefixError:
    """`rows` are the file's first."""
    cells = max(rows, key=_likeness, default=())
    headings = [quoted(cell) for cell in cells if cell]
    if not headings or not all(map(str.isprintable, cells)):
        return source.failure("it is no table, JSON, Parquet or DBN")
    if _known_headings(cells) == 0 and any(cell[:1].isdigit() for cell in cells):
        return source.failure(f"it has no row of headings, only rows such as {listed(headings, 4)}: add one")
    if len(headings) > 1:
        seen = f"its headings are {listed(headings, 14)}"
    else:
        seen = f"its only heading is {headings[0]}"
    return source.failure(f"{seen}; it lacks {' and '.join(_lacking(cells))}")


def _likeness(cells: Sequence[str]) -> tuple[int, int]:
    """Ranks a row as a header: by its known headings, and then by its cells that are words."""
    words = [cell for cell in cells if cell[:1].isalpha()]
    return _known_headings(cells), len(words)


def _known_headings(cells: Sequence[str]) -> int:
    # A lone cell is a title.
    if len(cells) < 2:
        return 0
    series = [cell for cell in cells if series_name(cell)]
    return len(fields_in(cells)) + len(series)


def _lacking(cells: Sequence[str]) -> list[str]:
    fields = fields_in(cells)
    lacking = []
    if not fields.keys() & {"date", "ts"}:
        guess = next((cell for cell in cells if "date" in key(cell)), None)
        lacking.append(f"a date (--column date={quoted(guess) if guess else 'HEADING'})")
    if any(map(series_name, cells)):
        return lacking or ["a date beside its rates (--column date=HEADING)"]
    value = next(
        (quoted(cells[fields[name]]) for name in ("price", "value", "rate") if name in fields), "HEADING"
    )
    if not fields.keys() & {"symbol", "name"}:
        flags = f"--column SOFR={value}, a contract as in --column SR3Z6={value}, or --column symbol=HEADING"
        lacking.append(f"the name of a rate or contract ({flags})")
    elif "symbol" in fields and "price" not in fields:
        lacking.append("a price (--column price=HEADING)")
    elif "symbol" not in fields and not fields.keys() & {"value", "rate"}:
        lacking.append("a value (--column value=HEADING)")
    return lacking or ["a column that says what its rows are (--column NAME=HEADING)"]
