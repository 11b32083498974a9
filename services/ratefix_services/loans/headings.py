"""Finds which columns of a loan book are its terms."""

import re
from collections.abc import Collection, Mapping, Sequence

from ratefix.errors import listed, quoted
from ratefix_services.gateways.formats.cells import Unclear, key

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
    "margin": r"margin|spread|\bcsa\b",
    "lookback": r"look.?back|\blag\b",
    "observation_shift": "shift",
    "lockout": "lock.?out|cut.?off",
    "compounded": r"compound|simple|averaging",
    "floor": "floor",
    "as_of": r"\bas.?of\b|accrue.?to",
}
_UNIT = re.compile(r"(in)?(bps?|basispoints|pct|percent|usd)$|date$")
_BASIS_POINTS = re.compile(r"(?<![a-z])(bps?|basis.?points)(?![a-z])|(margin|spread|floor)bps?$")


def is_in_basis_points(heading: str) -> bool:
    return bool(_BASIS_POINTS.search(heading.lower()))


def _term_of(heading: str) -> str | None:
    return _TERM_OF.get(_UNIT.sub("", key(heading)))


def is_header(cells: Sequence[str], chosen: Mapping[str, str]) -> bool:
    """`chosen` has the heading that the user gave for some terms."""
    found = set(map(_term_of, cells)) | {
        term for term in chosen if chosen[term] and _chosen(cells, chosen[term]) is not None
    }
    return {"start", "end"} <= found


def _chosen(cells: Sequence[str], heading: str) -> int | None:
    exact = [at for at, cell in enumerate(cells) if cell.strip() == heading]
    return next(iter(exact or [at for at, cell in enumerate(cells) if key(cell) == key(heading) != ""]), None)


def columns_of(cells: Sequence[str], chosen: Mapping[str, str], flagged: Collection[str]) -> dict[str, int]:
    """Each term's column. `flagged` are the terms for which the user gave a flag."""
    columns: dict[str, int] = {}
    for term, heading in chosen.items():
        if not heading:
            continue
        if (at := _chosen(cells, heading)) is None:
            raise Unclear(f"it has no column {quoted(heading)}, only {listed([*map(quoted, cells)], 14)}")
        columns[term] = at
    free = [at for at in range(len(cells)) if at not in columns.values()]
    for term in (each for each in TERMS if each not in chosen):
        found = [at for at in free if _term_of(cells[at]) == term]
        if term in ("start", "end", "principal"):
            found = [at for at in found if key(cells[at]) == term] or found
        if found[1:]:
            headings = " or ".join(quoted(cells[at]) for at in found)
            raise Unclear(f"{term} may be {headings}: choose one with --column {term}=HEADING")
        if found:
            columns[term] = found[0]
    for term, sign in _SIGNS.items():
        for at in (
            at for at in free if at not in columns.values() and term not in (*columns, *chosen, *flagged)
        ):
            if re.search(sign, cells[at].lower().replace("_", " ")):
                raise Unclear(
                    f"{quoted(cells[at])} may be the {term}: give --column {term}={quoted(cells[at])} "
                    f"if it is, or --column {term}= if the book has none"
                )
    return columns
