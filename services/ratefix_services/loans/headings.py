"""Finds which columns of a loan book are its terms."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches

from ratefix.errors import listed, quoted
from ratefix_services.files.formats.cells import Unclear, key

# Each term's headings. Its own name is the first.
_SPELLINGS = {
    "start": "start periodstart accrualstart interestperiodstart from",
    "end": "end periodend accrualend interestperiodend to",
    "principal": "principal notional balance principalamount principalbalance notionalamount",
    "margin": "margin spread",
    "lookback": "lookback lookbackdays",
    "observation_shift": "observationshift obsshift shift",
    "lockout": "lockout lockoutdays ratecutoff cutoffdays",
    "compounded": "compounded compounding",
    "floor": "floor sofrfloor dailyfloor",
    "as_of": "asof",
}
TERMS = tuple(_SPELLINGS)
_TERM_OF = {spelling: term for term, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# A heading with one of these words in it may be that term, and to pass over it would give wrong interest.
_SIGNS = {
    "margin": r"margin|spread|\b(csa|sprd|spd|mgn|mrgn)\b|applicable.?rate",
    "lookback": r"look.?back|\blag\b",
    "observation_shift": "shift",
    "lockout": "lock.?out|cut.?off",
    "compounded": r"compound|simple|averaging",
    "floor": r"floor|\bmin(imum)?.?(rate|sofr)",
    "as_of": r"\bas.?of\b|accrue.?to",
}
_AVERAGING = re.compile(r"(daily )?(?P<method>simple|compound\w*)( \w+){0,2}", re.IGNORECASE)
# How alike a heading and a spelling must be for the one to be a typing error of the other.
_LIKENESS = 0.82
_SCALES = {
    r"(?<![\d,])000'?s?\b|thousands?|\bk\b": 3,
    r"millions?|\b(mm|mn|mio|mln)\b": 6,
    r"billions?|\bbn\b": 9,
}
_UNIT = re.compile(r"(in)?(bps?|basispoints|pct|percent|usd)$|date$")
_BASIS_POINTS = re.compile(r"(?<![a-z])(bps?|basis.?points)(?![a-z])|(margin|spread|floor)bps?$")


def is_in_basis_points(heading: str) -> bool:
    return bool(_BASIS_POINTS.search(heading.lower()))


def has_unit(heading: str) -> bool:
    return is_in_basis_points(heading) or bool(re.search("%|pct|percent", heading.lower()))


def scale_of(heading: str) -> int:
    """The power of ten by which the amounts under a heading such as `Principal ($000)` are multiplied."""
    words = heading.lower().replace("_", " ")
    if re.search(r"(?<!')\bm\b", words):
        raise Unclear(
            f"in {quoted(heading)}, m may be thousands or millions: write one of those in the heading"
        )
    for sign, power in _SCALES.items():
        if re.search(sign, words):
            return power
    return 0


def _spelling(heading: str) -> str:
    return _UNIT.sub("", key(heading))


def _term_of(heading: str) -> str | None:
    return _TERM_OF.get(_spelling(heading))


def is_header(cells: Sequence[str], chosen: Mapping[str, str]) -> bool:
    """`chosen` has the heading that the user gave for some terms."""
    found = set(map(_term_of, cells))
    for term, heading in chosen.items():
        if heading and _find_column(cells, heading) is not None:
            found.add(term)
    return {"start", "end"} <= found


def _find_column(cells: Sequence[str], heading: str) -> int | None:
    """The column with just this heading, or else the first that differs only in case and punctuation."""
    for at, cell in enumerate(cells):
        if cell.strip() == heading:
            return at
    if key(heading):
        for at, cell in enumerate(cells):
            if key(cell) == key(heading):
                return at
    return None


def columns_of(
    cells: Sequence[str], chosen: Mapping[str, str], ignored: Collection[int] = ()
) -> dict[str, int]:
    """Each term's column. `ignored` are the columns that the user has said are no term."""
    columns: dict[str, int] = {}
    for term, heading in chosen.items():
        if heading:
            columns[term] = column_named(cells, heading)
    free = [at for at in range(len(cells)) if at not in (*columns.values(), *ignored)]
    for term in TERMS:
        if term in chosen:
            continue
        found = [at for at in free if _term_of(cells[at]) == term]
        by_own_name = [at for at in found if key(cells[at]) == term]
        # A `spread` beside a `margin` may be part of the rate, so only these terms win by their own name.
        if by_own_name and term in ("start", "end", "principal"):
            found = by_own_name
        if len(found) > 1:
            headings = " or ".join(quoted(cells[at]) for at in found)
            raise Unclear(f"{term} may be {headings}: choose one with --column {term}=HEADING")
        if found:
            columns[term] = found[0]
    return columns


def column_named(cells: Sequence[str], heading: str) -> int:
    at = _find_column(cells, heading)
    if at is None:
        raise Unclear(f"it has no column {quoted(heading)}, only {listed([*map(quoted, cells)], 14)}")
    return at


def check_no_term(heading: str, values: Sequence[str], lacking: Iterable[str]) -> None:
    """Refuses a column that may be one of the terms that the book lacks."""
    for term in lacking:
        if term not in _SIGNS:
            continue
        is_typo = get_close_matches(_spelling(heading), _SPELLINGS[term].split(), n=1, cutoff=_LIKENESS)
        has_its_values = term == "compounded" and any(map(_is_simple, set(values[:1000])))
        if is_typo or has_its_values or re.search(_SIGNS[term], heading.lower().replace("_", " ")):
            raise Unclear(
                f"{quoted(heading)} may be the {term}: give --column {term}={quoted(heading)} "
                f"if it is, or --column {term}= if the book has none"
            )


def is_compounded(text: str) -> bool | None:
    """Reads words such as `Daily Simple SOFR`. Returns None for any other text."""
    match = _AVERAGING.fullmatch(text)
    if match is None:
        return None
    return match["method"].lower() != "simple"


def _is_simple(text: str) -> bool:
    return is_compounded(text.strip()) is False
