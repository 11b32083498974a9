"""Reads each row of a loan book as a period with its terms."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from ratefix.accrual.history import Period
from ratefix.accrual.periods import as_floor, period_of
from ratefix.accrual.terms import MOST_DAYS
from ratefix.arguments import as_count
from ratefix.calendars import covered_day
from ratefix.errors import RatefixError, quoted
from ratefix_services.gateways.formats import cells
from ratefix_services.gateways.formats.cells import Style, Unclear, clean, small_number
from ratefix_services.loans.book import Book
from ratefix_services.loans.headings import is_in_basis_points
from ratefix_services.settings import Settings

DEFAULTS: dict[str, Any] = {
    "principal": None,
    "margin": Decimal(0),
    "lookback": 0,
    "observation_shift": False,
    "lockout": 0,
    "compounded": True,
    "floor": None,
    "as_of": date.max,
}
# In percent. A larger margin is surely in basis points.
_LARGEST_MARGIN = 25
_LARGEST_PRINCIPAL = 10**15
# What a spreadsheet or a program writes for a value that was never there. An error such as #N/A is not that.
_EMPTY = frozenset(["", "-", "nan", "nat", "null", "none", "n/a", "na", "<na>"])
_USUAL_AMOUNT = re.compile(r"\d{1,15}(\.\d\d?)?", re.ASCII)
_DOLLARS = re.compile(r"(US)?\$ ?|USD ?| ?USD$")


class Loan(NamedTuple):
    """One row. Its margin is added after SOFR is rounded, so it is no part of the `period`."""

    period: Period
    margin: Decimal
    principal: Decimal | None


def _percent(text: str, is_in_bp: bool) -> Decimal:
    number = re.sub(r"(?i) ?bps?$", "", text)
    return small_number(number).scaleb(-2 * (number != text or (is_in_bp and not text.endswith("%"))))


def as_margin(text: str, is_in_bp: bool = False) -> Decimal:
    if abs(margin := _percent(text, is_in_bp)) >= _LARGEST_MARGIN:
        raise RatefixError(
            f"{quoted(text)} is too large for percent: write basis points as 150bp, or put bp in the heading"
        )
    # Digits past the tenth place are the noise of a binary float, and a zero at the end says nothing.
    return round(margin, 10).normalize()


def as_principal(text: str, style: Style) -> Decimal:
    if _USUAL_AMOUNT.fullmatch(text):
        return Decimal(text)
    digits = _DOLLARS.sub("", text)
    if is_negative := digits.startswith("-") or (digits.startswith("(") and digits.endswith(")")):
        digits = digits.strip("()").removeprefix("-")
    amount = style.amount(digits)
    if text.endswith("%") or not 0 <= amount < _LARGEST_PRINCIPAL:
        raise RatefixError(f"{quoted(text)} is not an amount")
    return -amount if is_negative else amount


def readers(style: Style, headings: Mapping[str, str]) -> dict[str, Callable[[str], Any]]:
    """How the text of each term is read. `headings` may say that a term is in basis points."""

    def day(text: str) -> date:
        return covered_day(style.day(text), "the day")

    def count(text: str) -> int:
        return as_count(small_number(text), "it", 0, MOST_DAYS)

    def switch(text: str) -> bool:
        return cells.truth(text.removesuffix(".0"))

    def compounded(text: str) -> bool:
        return switch({"simple": "no", "compound": "yes", "compounded": "yes"}.get(text.lower(), text))

    in_bp = {term for term, heading in headings.items() if is_in_basis_points(heading)}
    return {
        "start": day,
        "end": day,
        "as_of": day,
        "principal": lambda text: as_principal(text, style),
        "margin": lambda text: as_margin(text, "margin" in in_bp),
        "floor": lambda text: as_floor(round(_percent(text, "floor" in in_bp), 10)),
        "lookback": count,
        "lockout": count,
        "observation_shift": switch,
        "compounded": compounded,
    }


def read_loans(
    book: Book, columns: Mapping[str, int], flags: Mapping[str, Any], settings: Settings
) -> list[Loan | RatefixError]:
    """`flags` stand in for a column that the book lacks, and for an empty cell."""
    texts = {term: book.columns[at] for term, at in columns.items()}
    read = readers(_style(book, texts, settings), {term: book.headings[at] for term, at in columns.items()})
    defaults = DEFAULTS | dict(flags)
    faults = {row: RatefixError(fault) for row, fault in book.faults.items()}
    values = {
        term: [default] * len(book.lines) for term, default in (defaults | {"spread": Decimal(0)}).items()
    }
    for term, column in texts.items():
        known = {
            text: _value(book, column, text, term, read[term], defaults) for text in dict.fromkeys(column)
        }
        values[term] = [known[text] for text in column]
        if any(isinstance(each, RatefixError) for each in known.values()):
            faults = {
                row: each for row, each in enumerate(values[term]) if isinstance(each, RatefixError)
            } | faults
    order = "start end compounded lookback observation_shift lockout spread floor as_of margin principal"
    rulebook = settings.rulebook
    return [
        faults.get(row) or Loan(period_of(rulebook, *period), margin, principal)
        for row, (*period, margin, principal) in enumerate(
            zip(*map(values.__getitem__, order.split()), strict=True)
        )
    ]


def _value(
    book: Book,
    column: Sequence[str],
    text: str,
    term: str,
    read: Callable[[str], Any],
    defaults: Mapping[str, Any],
) -> Any:
    """A cell's value, or the error that it is. A cell that could mean two things refuses the whole book."""
    if (cleaned := clean(text)).lower() in _EMPTY:
        return defaults[term] if term in defaults else RatefixError(f"the row has no {term}")
    try:
        return read(cleaned)
    except Unclear as error:
        raise RatefixError(f"{book.name}:{book.lines[column.index(text)]}: {error}") from None
    except (RatefixError, ArithmeticError) as error:
        cause = error if isinstance(error, RatefixError) else f"{quoted(cleaned)} is too large"
        return RatefixError(f"bad `{term}`: {cause}")


def _style(book: Book, texts: Mapping[str, Sequence[str]], settings: Settings) -> Style:
    def distinct(*terms: str) -> set[str]:
        return set(map(clean, set().union(*(texts.get(term, ()) for term in terms))))

    try:
        order = settings.date_order or cells.date_order(distinct("start", "end", "as_of"))
    except Unclear as error:
        raise RatefixError(f"{book.name}: {error}") from None
    mark = cells.MARKS.get(settings.decimal_mark or ("point" if book.has_plain_numbers else ""))
    return Style(order, mark or cells.decimal_mark(distinct("margin", "floor")), settings.timezone)
