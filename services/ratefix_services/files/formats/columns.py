"""What the user has said of the columns, with `--column NAME=HEADING` or `NAME=FILE:HEADING`."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from ratefix.errors import quoted
from ratefix_services.files.formats.headings import FIELD_NAMES, rate_name, series_name
from ratefix_services.files.formats.source import Source
from ratefix_services.settings import BadSettings


class Choice(NamedTuple):
    text: str
    name: str
    heading: str


class ColumnChoices:
    """One run's choices. It remembers where each was used, so that none is ignored or overused in silence."""

    def __init__(self) -> None:
        self._used_in: dict[str, set[str]] = defaultdict(set)

    def find(self, source: Source, cells: Sequence[str]) -> list[tuple[Choice, int]]:
        """The choices that name a heading in this row, each with its column."""
        found = []
        for choice in parse_choices(source.settings.columns):
            headings = [choice.heading]
            file, _, heading = choice.heading.partition(":")
            if _is_file(file, source.name):
                headings.append(heading)
            column = _column_headed(headings, cells)
            if column is not None:
                found.append((choice, column))
        return found

    def use(self, source: Source, chosen: Iterable[tuple[Choice, int]]) -> None:
        """Raises RatefixError where one heading would be two series, or two files one contract."""
        series: dict[int, str] = {}
        for choice, column in chosen:
            self._used_in[choice.text].add(source.name)
            if choice.name in FIELD_NAMES:
                continue
            is_shared = len(self._used_in[choice.text]) > 1 and not rate_name(choice.name)
            if is_shared or series.setdefault(column, choice.name) != choice.name:
                example = f"--column NAME={PurePath(source.name).name}:{choice.heading.rpartition(':')[2]}"
                raise source.failure(
                    f"{quoted(choice.heading)} may be another series here: say which file, as in {example}"
                )

    def unused(self, given: Iterable[str]) -> list[str]:
        return [text for text in given if text not in self._used_in]


def parse_choices(given: Iterable[str]) -> Iterator[Choice]:
    for text in given:
        name, _, heading = (part.strip() for part in text.partition("="))
        field = {"time": "ts", "volume": "size"}.get(name.lower(), name.lower())
        meant = field if field in FIELD_NAMES else series_name(name)
        if not heading or not meant:
            names = "a field such as date, ts, symbol, price or size, a rate such as SOFR, or a contract"
            raise BadSettings(f"--column {quoted(text)} is not NAME=HEADING, where NAME is {names}")
        yield Choice(text, meant, heading)


def _column_headed(headings: Sequence[str], cells: Sequence[str]) -> int | None:
    """The exact heading comes before one that differs only in case or punctuation."""
    for spell in (str, _loosely):
        wanted = set(map(spell, headings))
        for column, cell in enumerate(cells):
            if spell(cell) in wanted:
                return column
    return None


def _loosely(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold()) or text


def _is_file(given: str, name: str) -> bool:
    """A sheet is named `FILE[SHEET]`, and matches its own name, or its workbook's."""
    workbook = name.partition("[")[0]
    return given in (name, PurePath(name).name, workbook, PurePath(workbook).name)
