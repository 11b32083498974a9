"""Fixings as rows of a table, with no text that a spreadsheet could take for a formula."""

import csv
import io
from collections.abc import Iterable

from ratefix.events.outputs import Fixing

COLUMNS = ("benchmark", "date", "value", "revision", "status", "published_at", "reason", "settings")


def inert(text: str) -> str:
    """A leading apostrophe makes a cell text."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") or text[:1] in tuple("\t\r\n") else text


def row(fixing: Fixing) -> list[str]:
    """The value is left as it is if it is a number, which may be negative."""
    cells = ["" if (value := getattr(fixing, name)) is None else str(value) for name in COLUMNS]
    is_number = fixing.value.removeprefix("-").replace(".", "", 1).isdecimal()
    return [
        text if name == "value" and is_number else inert(text)
        for name, text in zip(COLUMNS, cells, strict=True)
    ]


def csv_text(fixings: Iterable[Fixing]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([COLUMNS, *map(row, fixings)])
    return text.getvalue()
