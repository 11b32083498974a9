"""Finds the rows that state a term which `accrue` does not apply, and so would get wrong interest."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ratefix.errors import quoted
from ratefix_services.files.formats.cells import clean, is_missing, key
from ratefix_services.loans.book import Book


class _Term(NamedTuple):
    """Both patterns are of text without case, spaces or punctuation."""

    headings: str
    harmless_values: str
    limit: str


_NONE = "0*(bps?)?|no|n|false"
_TERMS = (
    _Term(
        "daycount|daycount(basis|convention)|dcc|(accrual|interest|day)?basis",
        "(a|act|actual)?360",
        "counts days as Actual/360",
    ),
    _Term("currency|ccy|currencycode", "usd?|usdollars?|dollars?|", "is for US dollars"),
    _Term("(rate|sofr|interestrate)?(cap|ceiling)|caprate|max(imum)?rate", _NONE, "applies no cap"),
    _Term("csa|(credit)?spreadadj(ustment)?", _NONE, "adds no spread but the margin"),
)


def faults_of(book: Book, unused: Iterable[int]) -> dict[int, str]:
    """By row. `unused` are the columns that are only copied."""
    faults: dict[int, str] = {}
    for at in unused:
        heading = book.headings[at]
        for term in _TERMS:
            if re.fullmatch(f"({term.headings})(bps?)?", key(heading)):
                faults |= _faults_in(book.columns[at], heading, term)
    return faults


def _faults_in(column: Sequence[str], heading: str, term: _Term) -> dict[int, str]:
    harmful = {text for text in set(column) if not _is_harmless(text, term)}
    remedy = f"accrue {term.limit}: change it, or give --ignore-column {quoted(heading)}"
    return {
        row: f"its {quoted(heading)} is {quoted(str(text))}, but {remedy}"
        for row, text in enumerate(column)
        if text in harmful
    }


def _is_harmless(text: str, term: _Term) -> bool:
    if is_missing(clean(text)):
        return True
    # A currency sign has no letters, and so no key. Of such signs, only the dollar's is harmless.
    spelling = key(text) or clean(text).strip("$")
    return bool(re.fullmatch(term.harmless_values, spelling))
