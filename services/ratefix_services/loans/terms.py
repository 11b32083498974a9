"""Reads each row of a loan book as a period with its terms."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from msgspec import Struct

from ratefix.accrual.history import Period
from ratefix.accrual.periods import LARGEST_SPREAD, as_floor, period_of
from ratefix.accrual.terms import MOST_DAYS
from ratefix.arguments import as_count
from ratefix.calendars import covered_day
from ratefix.errors import RatefixError, quoted
from ratefix_services.files.formats import cells
from ratefix_services.files.formats.cells import Style, Unclear, clean, small_number
from ratefix_services.loans.book import Book
from ratefix_services.loans.headings import has_unit, is_compounded, is_in_basis_points, scale_of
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
# Beside a margin in basis points, a floor of this much may be in basis points too.
_DOUBTFUL_FLOOR = 10
_LARGEST_PRINCIPAL = 10**15
# What a spreadsheet or a program writes for a value that was never there. An error such as #N/A is not that.
_EMPTY = frozenset(["", "-", "nan", "nat", "null", "none", "n/a", "na", "<na>"])
_USUAL_AMOUNT = re.compile(r"\d{1,15}(\.\d\d?)?", re.ASCII)
_THOUSANDS, _STRAY_COMMA = re.compile(r",\d{3}"), re.compile(r",(?!\d{3}(\D|$))")
_EPOCH_MILLISECONDS, _A_DAY_IN_MILLISECONDS = re.compile(r"\d{12,13}", re.ASCII), 86_400_000
_DOLLARS = re.compile(r"(US)?\$ ?|USD ?| ?USD$")


class Loan(Struct, gc=False):
    """One row. Its margin is added after SOFR is rounded, so it is no part of the `period`."""

    period: Period
    margin: Decimal
    principal: Decimal | None


def _percent(text: str, is_in_bp: bool) -> Decimal:
    number = re.sub(r"(?i) ?bps?$", "", text)
    return small_number(number).scaleb(-2 * (number != text or (is_in_bp and not text.endswith("%"))))


def _without_stray_comma(text: str, style: Style) -> str:
    if "," in text and style.mark == ".":
        raise RatefixError(
            f"{quoted(text)} has a comma where a point is the decimal mark: see --decimal-mark"
        )
    return text


def _floor(text: str, heading: str, is_margin_in_bp: bool) -> Decimal | None:
    floor = round(_percent(text, is_in_basis_points(heading)), 10).normalize()
    is_bare = not has_unit(heading) and not text.lower().endswith(("%", "bp", "bps"))
    if is_bare and floor >= (_DOUBTFUL_FLOOR if is_margin_in_bp else LARGEST_SPREAD):
        raise RatefixError(
            f"{quoted(text)} may be in basis points: write % or bp after it, or in the heading"
        )
    return as_floor(floor + 0)


def as_margin(text: str, is_in_bp: bool = False) -> Decimal:
    if abs(margin := _percent(text, is_in_bp)) >= LARGEST_SPREAD:
        raise RatefixError(
            f"{quoted(text)} is too large for percent: write basis points as 150bp, or put bp in the heading"
        )
    # Digits past the tenth place are the noise of a binary float, and a zero at the end says nothing.
    return round(margin, 10).normalize()


def as_principal(text: str, style: Style) -> Decimal:
    if _USUAL_AMOUNT.fullmatch(text):
        return Decimal(text)
    digits = _DOLLARS.sub("", text)
    if digits.strip() == "-":
        return Decimal(0)
    if digits != text and _THOUSANDS.search(digits):
        style = replace(style, mark=style.mark or ".")
    if _STRAY_COMMA.search(digits):
        _without_stray_comma(text, style)
    if is_negative := digits.startswith("-") or (digits.startswith("(") and digits.endswith(")")):
        digits = digits.strip("()").removeprefix("-")
    amount = style.amount(digits)
    if text.endswith("%") or not 0 <= amount < _LARGEST_PRINCIPAL:
        raise RatefixError(f"{quoted(text)} is not an amount")
    return -amount if is_negative else amount


def readers(style: Style, headings: Mapping[str, str]) -> dict[str, Callable[[str], Any]]:
    """How the text of each term is read. `headings` may give a term's unit."""

    def day(text: str) -> date:
        # This is how pandas writes a date in JSON.
        if _EPOCH_MILLISECONDS.fullmatch(text) and not int(text) % _A_DAY_IN_MILLISECONDS:
            text = str(date(1970, 1, 1) + timedelta(milliseconds=int(text)))
        return covered_day(style.day(text), "the day")

    def count(text: str) -> int:
        return as_count(small_number(text), "it", 0, MOST_DAYS)

    def switch(text: str) -> bool:
        return cells.truth(text.removesuffix(".0"))

    def compounded(text: str) -> bool:
        return switch(text) if (worded := is_compounded(text)) is None else worded

    def principal(text: str) -> Decimal:
        return as_principal(text, style).scaleb(scale) if scale else as_principal(text, style)

    is_in_bp, scale = is_in_basis_points(headings.get("margin", "")), scale_of(headings.get("principal", ""))
    return {
        "start": day,
        "end": day,
        "as_of": day,
        "principal": principal,
        "margin": lambda text: as_margin(_without_stray_comma(text, style), is_in_bp),
        "floor": lambda text: _floor(_without_stray_comma(text, style), headings.get("floor", ""), is_in_bp),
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
    try:
        read = readers(
            _style(book, texts, settings), {term: book.headings[at] for term, at in columns.items()}
        )
    except Unclear as error:
        raise RatefixError(f"{book.name}: {error}") from None
    defaults = DEFAULTS | dict(flags)
    cut = [row for row, width in book.short_rows.items() if width <= max(columns.values())]
    stated = (
        dict.fromkeys(cut, "the row has fewer cells than the header; is the file cut short?") | book.faults
    )
    faults = {row: RatefixError(fault) for row, fault in stated.items()}
    values = {
        term: [default] * len(book.lines) for term, default in (defaults | {"spread": Decimal(0)}).items()
    }
    for term, column in texts.items():
        # Nearly every principal is different, and nearly every book writes them all plainly.
        if (
            term == "principal"
            and not scale_of(book.headings[columns[term]])
            and all(map(_USUAL_AMOUNT.fullmatch, column))
        ):
            values[term] = list(map(Decimal, column))
            continue
        known = {
            text: _value(book, column, text, term, read[term], defaults) for text in dict.fromkeys(column)
        }
        values[term] = list(map(known.__getitem__, column))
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

    order = settings.date_order or cells.date_order(distinct("start", "end", "as_of"))
    mark = cells.MARKS.get(settings.decimal_mark or ("point" if book.has_plain_numbers else ""))
    if mark is None and (mark := cells.decimal_mark(distinct("margin", "floor"))):
        # Dollars do not have three decimals, so one mistyped margin must not turn 250,000 into 250.
        like_thousands = re.compile(rf"\D*[1-9]\d{{0,2}}\{mark}\d{{3}}\D*").fullmatch
        if doubtful := next(filter(like_thousands, texts.get("principal", ())), None):
            raise Unclear(
                f"{quoted(doubtful)} may have decimals or thousands: give --decimal-mark point or comma"
            )
    return Style(order, mark, settings.timezone)


def empty_lines(book: Book, at: int) -> list[int]:
    empty = {text for text in set(book.columns[at]) if clean(text).lower() in _EMPTY}
    return (
        [line for line, text in zip(book.lines, book.columns[at], strict=True) if text in empty]
        if empty
        else []
    )
