"""Finds the rows that state a term which `accrue` does not apply, and so would get wrong interest."""

import re
from collections.abc import Iterable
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
        heading, column = book.headings[at], book.columns[at]
        for term in (each for each in _TERMS if re.fullmatch(f"({each.headings})(bps?)?", key(heading))):
            stated = {
                text
                for text in set(column)
                if not is_missing(clean(text))
                and not re.fullmatch(term.harmless_values, key(text) or clean(text).strip("$"))
            }
            remedy = f"accrue {term.limit}: change it, or give --ignore-column {quoted(heading)}"
            faults |= {
                row: f"its {quoted(heading)} is {quoted(str(text))}, but {remedy}"
                for row, text in enumerate(column)
                if text in stated
            }
    return faults
