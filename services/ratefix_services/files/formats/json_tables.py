"""JSON that is not ratefix's own records, as a table: a list of objects, or one object a line."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

from ratefix.errors import BadRecord, listed, quoted
from ratefix.family.quality_words import grounds_text
from ratefix_services.files.formats import documents
from ratefix_services.files.formats.registry import Evidence, Format
from ratefix_services.files.formats.sheets import MOST_COLUMNS
from ratefix_services.files.formats.source import Source
from ratefix_services.files.formats.tables import Row, filled, table_blocks
from ratefix_services.files.records import Block

# The keys of this many objects become the table's headings.
_SAMPLE_OBJECTS = 1000
_STARTS = re.compile(rb'\s*(\[\s*)?\{\s*"')


def _flat(fields: Mapping[str, Any]) -> dict[str, str]:
    """Lifts the fields of inner objects.

    Those of a list's first object get `_00`, as in Databento's tables.
    """
    found: dict[str, str] = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            found = _flat(value) | found
        elif isinstance(value, list):
            first = value[0] if value and isinstance(value[0], dict) else {}
            found |= {f"{inner}_00": text for inner, text in _flat(first).items()}
        else:
            found[name] = "" if value is None else str(value)
    return found


def _cells(fields: Mapping[str, Any]) -> dict[str, str]:
    """The `detail` of a fixing has the futures prices of another day, so only its quality is lifted."""
    detail = fields.get("detail")
    if "benchmark" not in fields or not isinstance(detail, dict):
        return _flat(fields)
    grounds = detail.get("rests_on")
    quality = {
        "warning": detail.get("warning"),
        "uncertainty_bp": detail.get("uncertainty_bp"),
        "rests_on": grounds_text([str(ground) for ground in grounds]) if isinstance(grounds, list) else None,
    }
    return _flat({**fields, "detail": quality})


def _as_rows(objects: Iterable[tuple[int, Mapping[str, Any]]]) -> Iterator[Row]:
    rows = ((number, _cells(fields)) for number, fields in objects)
    sample = list(islice(rows, _SAMPLE_OBJECTS))
    names = list(dict.fromkeys(name for _, row in sample for name in row))[:MOST_COLUMNS]
    yield Row(0, names)
    yield from (Row(number, [row.get(name, "") for name in names]) for number, row in chain(sample, rows))


def _lists_of_objects(value: Any) -> Iterator[list[dict[str, Any]]]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield value
    elif isinstance(value, dict):
        for inner in value.values():
            yield from _lists_of_objects(inner)


def _read_document(source: Source) -> Iterator[Block]:
    document = documents.parsed(source)
    outer = document if isinstance(document, dict) else {}
    if "observations" in outer and outer.get("units", "lin") != "lin":
        raise source.failure(
            f"FRED has transformed its values to {quoted(str(outer['units']))}: ask for units=lin"
        )
    tables = list(_lists_of_objects(document))
    if len(tables) != 1:
        keys = f"its keys are {listed([*map(quoted, outer)], 14)}, and " if outer else ""
        if tables:
            raise source.failure(f"{keys}it has several lists of objects: save each as a file")
        raise source.failure(f"{keys}it has no list of objects to read as a table")
    return table_blocks(source.with_plain_numbers(), filled(_as_rows(enumerate(tables[0], 1))))


def _objects_by_line(source: Source) -> Iterator[tuple[int, Mapping[str, Any]]]:
    for block in documents.json_lines(source):
        for line, raw in zip(block.lines, block.records, strict=True):
            try:
                if raw.strip():
                    yield line, documents.object_in(raw)
            except BadRecord as error:
                source.reject(line, raw.decode(errors="replace"), error)


def _is_foreign(source: Source) -> bool:
    return bool(_STARTS.match(source.head)) and not documents.has_own_records(source)


def _is_lines(source: Source) -> bool:
    """Whether the first line is a whole object that is a row, and not a document around a list of rows."""
    first, _, rest = source.head.lstrip().replace(b"\r", b"\n").partition(b"\n")
    try:
        fields = documents.object_in(first)
    except BadRecord:
        return False
    # A row of Databento's has its header under `hd`, and may have a list of levels.
    if rest.strip() or "hd" in fields:
        return True
    return not any(isinstance(value, list | dict) for value in fields.values())


FORMATS = [
    Format(
        "JSON, one object a line",
        Evidence.SYNTAX,
        lambda source: _is_foreign(source) and _is_lines(source),
        lambda source: table_blocks(source.with_plain_numbers(), filled(_as_rows(_objects_by_line(source)))),
    ),
    Format("a JSON document", Evidence.SYNTAX, _is_foreign, _read_document),
]
