"""`ratefix accrue`."""

import gc
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from ratefix.accrual.history import SofrHistory
from ratefix.errors import RatefixError, listed, quoted
from ratefix_services.cli import common, display, text
from ratefix_services.files.export import format_of, output_stream
from ratefix_services.files.formats.cells import MARKS, Style, Unclear
from ratefix_services.files.inputs import InputFiles
from ratefix_services.files.sofr import read_sofr
from ratefix_services.loans.book import Book, read_book
from ratefix_services.loans.headings import TERMS, check_no_term, column_named, columns_of
from ratefix_services.loans.interest import Accrued, accrue_all, daily_table
from ratefix_services.loans.other_terms import faults_of
from ratefix_services.loans.output import Table, write_table
from ratefix_services.loans.terms import Loan, empty_lines, read_loans, readers
from ratefix_services.settings import BadSettings, Settings
from ratefix_services.terminal.messages import note, printable, say

_ADDED = ("rate", "interest")
# In percent. A book whose margins are all smaller may have them as fractions.
_SMALL_MARGIN = Decimal("0.1")


@click.command()
@click.argument("book_file", metavar="BOOK", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@common.files_argument
@click.option("--out", type=Path, metavar="FILE", help="Write CSV, XLSX, Parquet or JSON Lines.")
@common.json_option
@click.option("--principal", metavar="AMOUNT", help="In dollars.")
@click.option("--margin", metavar="PERCENT", help="Added to SOFR once that is rounded.  [default: 0]")
@click.option("--lookback", metavar="DAYS", help="Take each SOFR from this many business days earlier.")
@click.option(
    "--observation-shift/--no-observation-shift", default=None, help="Look back for the weights too."
)
@click.option("--lockout", metavar="DAYS", help="Repeat one SOFR for this many business days at the end.")
@click.option("--compounded/--simple", default=None, help="How SOFR is averaged.  [default: compounded]")
@click.option("--floor", metavar="PERCENT", help="The least that a day's SOFR counts as.")
@click.option("--as-of", metavar="DATE", help="Accrue up to this day only.")
@click.option(
    "--ignore-column", "ignored", metavar="HEADING", multiple=True, help="Only copy this column of BOOK."
)
@click.option("--daily", is_flag=True, help="Give one period's daily accruals instead.")
@click.option("--line", type=int, metavar="N", help="With --daily, the line of BOOK that has the period.")
@common.reading_options
@common.with_settings
def accrue(
    settings: Settings,
    book_file: str,
    files: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    ignored: tuple[str, ...],
    daily: bool,
    line: int | None,
    **terms: str | bool | None,
) -> None:
    """Add a rate and an interest amount to each period in BOOK, from the SOFR in FILE.

    BOOK is a table with the columns start and end. It may have principal, margin, lookback,
    observation_shift, lockout, compounded, floor and as_of. The flags of those names stand in
    for a column that it lacks, and for an empty cell. --column also names a column of BOOK.
    """
    form = "jsonl" if as_json else "csv"
    if out:
        form = format_of(out, None)
    if out and out.exists() and any(name != "-" and out.samefile(name) for name in (book_file, *files)):
        raise click.UsageError(f"{out} is an input, and would be overwritten")
    # A book is millions of objects in no cycle, and collecting among them would take a third of the time.
    gc.disable()
    click.get_current_context().call_on_close(_collect_again)
    flags = _flags(terms, settings)
    chosen, settings = _own_columns(settings)
    book, columns = _book(book_file, chosen, ignored, flags, settings)
    loans = read_loans(book, columns, flags, settings)
    refusals = display.Refusals()
    inputs = InputFiles(files, settings, refusals, note)
    sofr = read_sofr(inputs, refusals, lambda doubt: say(f"warning: {doubt}"), settings.rulebook)
    if unused := inputs.unused_columns():
        raise BadSettings(f"--column {quoted(unused[0])} fits no table of SOFR")
    if daily or line is not None:
        _write(_daily(book, loans, line, sofr, settings), form, out)
        sys.exit(1 if refusals.count else 0)
    results = accrue_all(loans, sofr, settings.rulebook)
    _write(_with_results(book, columns, results), form, out)
    rejected_lines = _name_rejects(book, results)
    _warn_of_margins(book, columns, flags, rejected_lines)
    _warn_of_terms([loan for loan in loans if isinstance(loan, Loan)], columns)
    total = sum(Decimal(result.interest) for result in results if result.interest)
    rejected = len(rejected_lines)
    say(f"periods: {len(results) - rejected:,}; rejected: {rejected:,}; interest: {total:,.2f}")
    sys.exit(1 if rejected or refusals.count else 0)


def _collect_again() -> None:
    """Turns the garbage collector on. Freezing keeps its last pass, at exit, from visiting the whole book."""
    gc.freeze()
    gc.enable()


def _flags(terms: Mapping[str, str | bool | None], settings: Settings) -> dict[str, Any]:
    flags: dict[str, Any] = {}
    read = readers(Style(settings.date_order, MARKS[settings.decimal_mark or "point"]), {})
    for term, given in terms.items():
        if given is None:
            continue
        try:
            flags[term] = read[term](str(given))
        except (RatefixError, ArithmeticError) as error:
            raise click.BadParameter(str(error), param_hint=f"--{term.replace('_', '-')}") from None
    return flags


def _own_columns(settings: Settings) -> tuple[dict[str, str], Settings]:
    """Splits --column into the book's headings, by term, and settings that have those for the SOFR files."""
    chosen = {}
    rest = []
    for given in settings.columns:
        name, equals, heading = given.partition("=")
        term = name.strip().lower().replace("-", "_")
        if equals and term in TERMS:
            chosen[term] = heading.strip()
        else:
            rest.append(given)
    return chosen, settings.model_copy(update={"columns": rest})


def _book(
    name: str, chosen: Mapping[str, str], ignored: Sequence[str], flags: Mapping[str, Any], settings: Settings
) -> tuple[Book, dict[str, int]]:
    with InputFiles([], settings, display.Refusals()).open(name) as source:
        book = read_book(source, chosen)
    try:
        passed_over = [column_named(book.headings, heading) for heading in ignored]
        columns = columns_of(book.headings, chosen, passed_over)
        unused = [at for at in range(len(book.headings)) if at not in (*columns.values(), *passed_over)]
        lacking = [term for term in TERMS if term not in (*columns, *chosen, *flags)]
        for at in unused:
            check_no_term(book.headings[at], book.columns[at], lacking)
    except Unclear as error:
        raise RatefixError(f"{book.name}: {error}") from None
    if not book.lines or not {"start", "end"} <= columns.keys():
        raise RatefixError(f"{book.name}: the book has no periods")
    book.faults = faults_of(book, unused) | book.faults
    _note_columns(book, columns, unused, flags)
    return book, columns


def _note_columns(
    book: Book, columns: Mapping[str, int], unused: Sequence[int], flags: Mapping[str, Any]
) -> None:
    headings = {term: book.headings[at] for term, at in columns.items()}
    renamed = [f"{quoted(heading)} is {term}" for term, heading in headings.items() if heading != term]
    if renamed:
        note(f"{book.name}: {', '.join(renamed)}")
    copied = [quoted(book.headings[at]) for at in unused if book.headings[at]]
    if copied:
        note(f"{book.name}: only copied: {listed(copied)}")
    for term in sorted(flags.keys() & columns.keys()):
        note(f"{book.name} has its own {term}, so the flag counts only where a cell is empty")


def _daily(
    book: Book, loans: Sequence[Loan | RatefixError], line: int | None, sofr: SofrHistory, settings: Settings
) -> Table:
    if line is None and len(book.lines) == 1:
        line = book.lines[0]
    if line is None or line not in book.lines:
        raise click.UsageError(
            f"give --line with a line of the book, from {book.lines[0]} to {book.lines[-1]}"
        )
    loan = loans[book.lines.index(line)]
    try:
        if not isinstance(loan, Loan):
            raise loan
        days = list(daily_table(loan, sofr, settings.rulebook))
    except RatefixError as error:
        raise RatefixError(f"{book.name}:{line}: {error}") from None
    names = list(days[0])
    columns: list[Sequence[str]] = [[day[name] for day in days] for name in names]
    # The first three columns are dates, and the rest are numbers.
    return Table(names, columns, results=range(3, len(names)), numeric=range(3))


def _with_results(book: Book, columns: Mapping[str, int], results: Sequence[Accrued]) -> Table:
    headings = list(book.headings)
    for at, heading in enumerate(headings):
        if heading.strip().lower() in _ADDED:
            while headings[at] in book.headings:
                headings[at] = f"book_{headings[at]}"
            note(f"{book.name} has a column {quoted(heading)}, which is written as {quoted(headings[at])}")
    added = [[result.rate for result in results], [result.interest for result in results]]
    places = range(len(headings), len(headings) + len(added))
    return Table([*headings, *_ADDED], [*book.columns, *added], places, set(columns.values()), book.table)


def _write(table: Table, form: str, out: Path | None) -> None:
    if not out and form == "csv" and sys.stdout.isatty():
        grid = [list(map(printable, row)) for row in (table.headings, *zip(*table.columns, strict=True))]
        for line in text.aligned(grid):
            click.echo(line)
        return
    with output_stream(out or Path("-")) as stream:
        write_table(table, form, stream)
        stream.flush()


def _name_rejects(book: Book, results: Sequence[Accrued]) -> list[int]:
    """Tells the user of each row that was not done, and returns their lines."""
    lines = []
    for line, result in zip(book.lines, results, strict=True):
        if result.error:
            say(f"{book.name}:{line}: rejected: {result.error}")
            lines.append(line)
    return lines


def _warn_of_margins(
    book: Book, columns: Mapping[str, int], flags: Mapping[str, Any], rejected_lines: Sequence[int]
) -> None:
    if "margin" in flags:
        return
    if "margin" not in columns:
        note("there is no margin, so each rate is SOFR alone")
        return
    lines = sorted(set(empty_lines(book, columns["margin"])) - set(rejected_lines))
    if lines:
        say(f"warning: the margin is empty, and counts as 0, on line {listed([*map(str, lines)], 5)}")


def _warn_of_terms(loans: Sequence[Loan], columns: Mapping[str, int]) -> None:
    largest_margin = max((abs(loan.margin) for loan in loans), default=0)
    if 0 < largest_margin < _SMALL_MARGIN:
        say(f"warning: every margin is under {_SMALL_MARGIN}%: write 1.5% as 1.5, and not as 0.015")
    all_terms = [loan.period.terms for loan in loans]
    unshifted = [terms for terms in all_terms if terms.observation_shift and not terms.lookback]
    if unshifted:
        count = len(unshifted)
        say(f"warning: {count:,} periods have an observation shift and no lookback, so nothing is shifted")
    without_principal = [loan for loan in loans if loan.principal is None]
    if without_principal:
        remedy = "" if "principal" in columns else ": give --principal, or --column principal=HEADING"
        note(f"{len(without_principal):,} periods have no principal, and so no interest{remedy}")
