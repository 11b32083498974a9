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
# The terms that `period_of` takes, in its order.
_PERIOD_TERMS = (
    "start",
    "end",
    "compounded",
    "lookback",
    "observation_shift",
    "lockout",
    "spread",
    "floor",
    "as_of",
)
# Beside a margin in basis points, a floor of this much may be in basis points too.
_DOUBTFUL_FLOOR = 10
_LARGEST_PRINCIPAL = 10**15
# What a spreadsheet or a program writes for a value that was never there. An error such as #N/A is not that.
_EMPTY = frozenset(["", "-", "nan", "nat", "null", "none", "n/a", "na", "<na>"])
_USUAL_AMOUNT = re.compile(r"\d{1,15}(\.\d\d?)?", re.ASCII)
_THOUSANDS = re.compile(r",\d{3}")
_STRAY_COMMA = re.compile(r",(?!\d{3}(\D|$))")
_EPOCH_MILLISECONDS = re.compile(r"\d{12,13}", re.ASCII)
_A_DAY_IN_MILLISECONDS = 86_400_000
_DOLLARS = re.compile(r"(US)?\$ ?|USD ?| ?USD$")


class Loan(Struct, gc=False):
    """One row. Its margin is added after SOFR is rounded, so it is no part of the `period`."""

    period: Period
    margin: Decimal
    principal: Decimal | None


def _percent(text: str, is_in_bp: bool) -> Decimal:
    """`is_in_bp` is the column's unit. A cell that states its own unit overrules it."""
    number = re.sub(r"(?i) ?bps?$", "", text)
    if number != text:
        is_in_bp = True
    elif text.endswith("%"):
        is_in_bp = False
    return small_number(number).scaleb(-2 if is_in_bp else 0)


def _check_no_comma(text: str, style: Style) -> None:
    if "," in text and style.mark == ".":
        raise RatefixError(
            f"{quoted(text)} has a comma where a point is the decimal mark: see --decimal-mark"
        )


def _floor(text: str, heading: str, is_margin_in_bp: bool) -> Decimal | None:
    floor = round(_percent(text, is_in_basis_points(heading)), 10).normalize()
    is_bare = not has_unit(heading) and not text.lower().endswith(("%", "bp", "bps"))
    if is_bare and floor >= (_DOUBTFUL_FLOOR if is_margin_in_bp else LARGEST_SPREAD):
        raise RatefixError(
            f"{quoted(text)} may be in basis points: write % or bp after it, or in the heading"
        )
    # Adding 0 turns 1E+1, which `normalize` makes of 10, back into 10.
    return as_floor(floor + 0)


def as_margin(text: str, is_in_bp: bool = False) -> Decimal:
    margin = _percent(text, is_in_bp)
    if abs(margin) >= LARGEST_SPREAD:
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
    # With a dollar sign, a comma separates thousands, unless the user has said otherwise.
    if digits != text and _THOUSANDS.search(digits):
        style = replace(style, mark=style.mark or ".")
    if _STRAY_COMMA.search(digits):
        _check_no_comma(text, style)
    unsigned = _without_minus(digits)
    is_negative = unsigned != digits
    amount = style.amount(unsigned)
    if text.endswith("%") or not 0 <= amount < _LARGEST_PRINCIPAL:
        raise RatefixError(f"{quoted(text)} is not an amount")
    return -amount if is_negative else amount


def _without_minus(amount: str) -> str:
    """Accounting systems write a negative amount as -5, (5) or 5-."""
    if amount.startswith("(") and amount.endswith(")"):
        return amount.strip("()").removeprefix("-")
    if amount.startswith("-"):
        return amount.removeprefix("-")
    return amount.removesuffix("-")


def readers(style: Style, headings: Mapping[str, str]) -> dict[str, Callable[[str], Any]]:
    """How the text of each term is read. `headings` may give a term's unit."""
    is_margin_in_bp = is_in_basis_points(headings.get("margin", ""))
    scale = scale_of(headings.get("principal", ""))

    def day(text: str) -> date:
        # This is how pandas writes a date in JSON.
        if _EPOCH_MILLISECONDS.fullmatch(text) and int(text) % _A_DAY_IN_MILLISECONDS == 0:
            text = str(date(1970, 1, 1) + timedelta(milliseconds=int(text)))
        return covered_day(style.day(text), "the day")

    def count(text: str) -> int:
        return as_count(small_number(text), "it", 0, MOST_DAYS)

    def switch(text: str) -> bool:
        return cells.truth(text.removesuffix(".0"))

    def compounded(text: str) -> bool:
        in_words = is_compounded(text)
        return switch(text) if in_words is None else in_words

    def principal(text: str) -> Decimal:
        amount = as_principal(text, style)
        return amount.scaleb(scale) if scale else amount

    def margin(text: str) -> Decimal:
        _check_no_comma(text, style)
        return as_margin(text, is_margin_in_bp)

    def floor(text: str) -> Decimal | None:
        _check_no_comma(text, style)
        return _floor(text, headings.get("floor", ""), is_margin_in_bp)

    return {
        "start": day,
        "end": day,
        "as_of": day,
        "principal": principal,
        "margin": margin,
        "floor": floor,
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
    headings = {term: book.headings[at] for term, at in columns.items()}
    try:
        read = readers(_style(book, texts, settings), headings)
    except Unclear as error:
        raise RatefixError(f"{book.name}: {error}") from None
    # A period has no spread, as the margin is added after rounding.
    defaults = {**DEFAULTS, **flags, "spread": Decimal(0)}
    values = {term: [default] * len(book.lines) for term, default in defaults.items()}
    faults = _faults_of_rows(book, last_column=max(columns.values()))
    for term, column in texts.items():
        if term == "principal" and _are_plain_amounts(headings[term], column):
            values[term] = list(map(Decimal, column))
            continue
        # Each different text is read once, as a book repeats its dates and terms many times.
        known = {
            text: _value(book, column, text, term, read[term], defaults) for text in dict.fromkeys(column)
        }
        values[term] = [known[text] for text in column]
        if any(isinstance(value, RatefixError) for value in known.values()):
            for row, value in enumerate(values[term]):
                if isinstance(value, RatefixError):
                    faults.setdefault(row, value)
    rulebook = settings.rulebook
    periods = zip(*(values[term] for term in _PERIOD_TERMS), strict=True)
    rows = zip(periods, values["margin"], values["principal"], strict=True)
    return [
        faults[row] if row in faults else Loan(period_of(rulebook, *period), margin, principal)
        for row, (period, margin, principal) in enumerate(rows)
    ]


def _faults_of_rows(book: Book, last_column: int) -> dict[int, RatefixError]:
    """The rows that are bad whatever their terms say. `last_column` is the last that holds a term."""
    faults = {row: RatefixError(fault) for row, fault in book.faults.items()}
    for row, width in book.short_rows.items():
        if width <= last_column and row not in faults:
            faults[row] = RatefixError("the row has fewer cells than the header; is the file cut short?")
    return faults


def _are_plain_amounts(heading: str, column: Sequence[str]) -> bool:
    """The test for a fast path: nearly every principal is different, and most books write them plainly."""
    return scale_of(heading) == 0 and all(map(_USUAL_AMOUNT.fullmatch, column))


def _value(
    book: Book,
    column: Sequence[str],
    text: str,
    term: str,
    read: Callable[[str], Any],
    defaults: Mapping[str, Any],
) -> Any:
    """A cell's value, or the error that it is. A cell that could mean two things refuses the whole book."""
    if _is_empty(text):
        return defaults[term] if term in defaults else RatefixError(f"the row has no {term}")
    cleaned = clean(text)
    try:
        return read(cleaned)
    except Unclear as error:
        line = book.lines[column.index(text)]
        raise RatefixError(f"{book.name}:{line}: {error}") from None
    except RatefixError as error:
        return RatefixError(f"bad `{term}`: {error}")
    except ArithmeticError:
        return RatefixError(f"bad `{term}`: {quoted(cleaned)} is too large")


def _style(book: Book, texts: Mapping[str, Sequence[str]], settings: Settings) -> Style:
    order = settings.date_order or cells.date_order(_distinct(texts, "start", "end", "as_of"))
    return Style(order, _decimal_mark(book, texts, settings), settings.timezone)


def _distinct(texts: Mapping[str, Sequence[str]], *terms: str) -> set[str]:
    """The different texts in the columns of some terms."""
    found: set[str] = set()
    for term in terms:
        found.update(texts.get(term, ()))
    return {clean(text) for text in found}


def _decimal_mark(book: Book, texts: Mapping[str, Sequence[str]], settings: Settings) -> str | None:
    if settings.decimal_mark:
        return cells.MARKS[settings.decimal_mark]
    if book.has_plain_numbers:
        return "."
    mark = cells.decimal_mark(_distinct(texts, "margin", "floor"))
    if mark:
        # Dollars do not have three decimals, so one mistyped margin must not turn 250,000 into 250.
        like_thousands = re.compile(rf"\D*[1-9]\d{{0,2}}{re.escape(mark)}\d{{3}}\D*")
        for principal in texts.get("principal", ()):
            if like_thousands.fullmatch(principal):
                raise Unclear(
                    f"{quoted(principal)} may have decimals or thousands: give --decimal-mark point or comma"
                )
    return mark


def _is_empty(text: str) -> bool:
    return clean(text).lower() in _EMPTY


def empty_lines(book: Book, at: int) -> list[int]:
    """The lines on which a column is empty."""
    column = book.columns[at]
    empty = {text for text in set(column) if _is_empty(text)}
    return [line for line, text in zip(book.lines, column, strict=True) if text in empty]
