"""Says why no row of a file is a header: what was seen, what is missing, and the flag that would help."""

from collections.abc import Iterable, Sequence

from ratefix.errors import RatefixError, listed, quoted
from ratefix_services.files.formats.cells import key
from ratefix_services.files.formats.headings import fields_in, series_name
from ratefix_services.files.formats.source import Source


def no_header(source: Source, rows: Iterable[Sequence[str]]) -> RatefixError:
    """`rows` are the file's first."""
    cells = max(rows, key=_likeness, default=())
    if not (headings := [quoted(cell) for cell in cells if cell]) or not all(map(str.isprintable, cells)):
        return source.failure("it is no table, JSON, Parquet or DBN")
    if _likeness(cells)[0] == 0 and any(cell[:1].isdigit() for cell in cells):
        return source.failure(f"it has no row of headings, only rows such as {listed(headings, 4)}: add one")
    seen = (
        f"its headings are {listed(headings, 14)}" if headings[1:] else f"its only heading is {headings[0]}"
    )
    return source.failure(f"{seen}; it lacks {' and '.join(_lacking(cells))}")


def _likeness(cells: Sequence[str]) -> tuple[int, int]:
    known = len(fields_in(cells)) + sum(bool(series_name(cell)) for cell in cells)
    return known * (len(cells) > 1), sum(cell[:1].isalpha() for cell in cells)


def _lacking(cells: Sequence[str]) -> list[str]:
    fields, lacking = fields_in(cells), []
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
