"""Nested plain data as text: aligned tables for lists of rows, and indented names for the rest."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

from ratefix_services.terminal.messages import printable


def cell(value: Any) -> str:
    if isinstance(value, Mapping):
        parts = []
        for name, item in value.items():
            parts.append(f"{name} ({cell(item)})" if isinstance(item, Mapping) else f"{name} {cell(item)}")
        return ", ".join(parts)
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else str(value)


def table(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    grid = [
        [name.replace("_", " ") for name in columns],
        *([cell(row.get(name)) for name in columns] for row in rows),
    ]
    return aligned(grid)


def aligned(grid: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    for line in grid:
        yield "  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip()


def _is_row(value: Any) -> bool:
    return isinstance(value, Mapping) and not any(isinstance(item, Mapping | list) for item in value.values())


def outline(data: Mapping[str, Any]) -> Iterator[str]:
    """Yields the lines that show nested data, with a table for each collection of rows."""
    for name, value in data.items():
        title = name.replace("_", " ")
        if isinstance(value, Mapping) and value and all(map(_is_row, value.values())):
            value = [{"": key, **row} for key, row in value.items()]
        if isinstance(value, Mapping) and value:
            yield from (f"{title}:", *(f"  {line}" for line in outline(value)))
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from (f"{title}:", *(f"  {line}" for line in table(value)))
        else:
            yield f"{title}: {cell(value) or 'none'}"


def show(data: Mapping[str, Any]) -> None:
    for line in outline(data):
        click.echo(printable(line))
