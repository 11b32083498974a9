"""What a table's first rows add to its headings: its blocks of columns, and whether it has times of day."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from math import gcd

from ratefix.errors import BadRecord, quoted
from ratefix.timestamps import MINUTE
from ratefix_services.files.formats.cells import Style, Unclear, is_day, is_missing, key, looks_like_a_date
from ratefix_services.files.formats.headings import (
    PUBLICATION_HEADINGS,
    SETTLEMENT_HEADINGS,
    Header,
    fields_in,
    is_contract,
    range_columns,
    series_name,
)

Rows = Sequence[Sequence[str]]
LONGEST_BAR_MINUTES = 30
_A_SHORT_DAY = 23 * 60 * MINUTE
_DATES = ("date", "dates")
# The fields of a Bloomberg block that can be its value, the best first.
_BLOCK_VALUES = (*SETTLEMENT_HEADINGS, "pxlast", "trdprc1", "lastprice", "last", "close", "value", "rate")
_FIELD_STARTS = ("px", "open", "high", "low", "bid", "ask", "settle", "trdprc", "close")
_SNAPSHOT_PRICES = ("last", "lastprice", "pxlast")


def texts_in(rows: Rows, column: int | None) -> list[str]:
    """The cells of a column that hold something."""
    if column is None:
        return []
    return [row[column] for row in rows if column < len(row) and not is_missing(row[column])]


def in_blocks(tickers: Sequence[str], labels: Sequence[str]) -> Header | None:
    """Reads a row of tickers above a row of fields, as Bloomberg writes them.

    A ticker heads a block of columns, which runs up to the next ticker.
    """
    keys = [key(label) for label in labels]
    has_fields = any(heading.startswith(_FIELD_STARTS) or heading in _DATES for heading in keys)
    if not has_fields or any(map(series_name, labels)):
        return None
    blocks = _blocks(tickers, len(labels))
    columns_of: dict[str, list[int]] = defaultdict(list)
    for ticker, columns in blocks:
        if name := series_name(ticker):
            columns_of[name] += columns
    series = [(name, _value_column(name, columns, keys)) for name, columns in columns_of.items()]
    date_columns = [column for column, heading in enumerate(keys) if heading in _DATES]
    if not date_columns and not series_name(tickers[0]):
        # The dates have no heading, and are to the left of the first block.
        date_columns = [0]
    if not series or not date_columns:
        return None
    headings = list(labels)
    for ticker, columns in blocks:
        for column in columns:
            if labels[column] and column not in date_columns:
                headings[column] = f"{ticker} {labels[column]}"
    ranges = {name: _range_in(columns, labels) for name, columns in columns_of.items() if is_contract(name)}
    return Header("history", headings, {"date": date_columns[0]}, series, ranges=ranges)


def _range_in(columns: Sequence[int], labels: Sequence[str]) -> dict[str, int]:
    own_labels = [label if column in columns else "" for column, label in enumerate(labels)]
    return range_columns(fields_in(own_labels))


def _blocks(tickers: Sequence[str], width: int) -> list[tuple[str, range]]:
    """Each ticker, with its columns."""
    starts = [column for column, ticker in enumerate(tickers) if ticker]
    return [(tickers[start], range(start, min(end, width))) for start, end in pairwise([*starts, width])]


def _value_column(series: str, columns: Sequence[int], keys: Sequence[str]) -> int:
    for heading in _BLOCK_VALUES:
        for column in columns:
            if keys[column] == heading:
                return column
    raise Unclear(f"the columns of {series} have no PX_SETTLE or PX_LAST: download one of those")


def with_own_dates(header: Header, rows: Rows) -> Header:
    """Gives each series the nearest column of dates on its left, where a history has several."""
    date_columns = [column for column in range(len(header.cells)) if _holds_dates(header, rows, column)]
    if len(date_columns) < 2:
        return header
    value_columns = [column for _, column in header.series]
    if value_columns[0] < date_columns[0] or value_columns[-1] < date_columns[-1]:
        raise Unclear("its several date columns are not each before their rates: save each as a file")
    dates = {column: max(dated for dated in date_columns if dated < column) for column in value_columns}
    return replace(header, dates=dates)


def _holds_dates(header: Header, rows: Rows, column: int) -> bool:
    if heading := header.cells[column]:
        # pandas numbers the headings that repeat: `Date`, `Date.1`.
        return key(heading).rstrip("0123456789") in _DATES
    return any(map(looks_like_a_date, texts_in(rows[:20], column)))


def check_sofr_dates(header: Header, rows: Rows) -> None:
    """SOFR is published a business day after the day that it is for, which is its date."""
    if header.key_of("date") not in PUBLICATION_HEADINGS:
        return
    # The user or another column may say which day is meant. A table with a `status` lists fixings.
    if header.given & {"date", "published_on"} or "value_date" in header.fields or "status" in header.cells:
        return
    names = {name for name, _ in header.series}
    names.update(texts_in(rows, header.fields.get("name")))
    if "SOFR" in map(series_name, names):
        heading = quoted(header.cells[header.fields["date"]])
        raise Unclear(
            f"SOFR is dated by {heading}: give --column published_on={heading} if each is for the "
            f"business day before, or --column date={heading} if it is for that day"
        )


def by_times_of_day(header: Header, rows: Rows) -> Header:
    """Tells settlements, ticks and bars apart. Prices with times of day are never settlements."""
    has_contracts = header.kind == "history" and any(is_contract(name) for name, _ in header.series)
    has_prices = has_contracts or header.kind in ("ticks", "settlements")
    if not rows or not has_prices:
        return header
    if len(set(texts_in(rows, header.fields.get("field")))) > 1:
        raise Unclear("its rows are of several fields: keep only those of the settlement price")
    timed = _timed_field(header, rows)
    if timed is None:
        return _without_times(header)
    return _with_times(header, timed)


def _without_times(header: Header) -> Header:
    """A table of one price a day holds settlements, even if it has a volume as trades do."""
    if header.kind == "history":
        return header
    if "price" not in header.fields:
        if "vwap" in header.fields:
            raise Unclear("a day's VWAP is no settlement price: give --column price=HEADING")
        return header
    is_daily = (
        header.kind == "settlements"
        or header.key_of("price") in (*SETTLEMENT_HEADINGS, "close")
        or "open" in map(key, header.cells)
    )
    if not is_daily:
        return header
    fields = dict(header.fields)
    time_column = fields.pop("ts", 0)
    fields.setdefault("date", time_column)
    return replace(header, kind="settlements", fields=fields)


def _with_times(header: Header, timed: str) -> Header:
    """A table with times of day, in the field `timed`, holds ticks or bars."""
    fields = dict(header.fields)
    if timed == "date":
        fields["ts"] = fields.pop("date")
    if header.kind == "history":
        if len(header.series) > 1 or "size" not in fields:
            raise _no_size(header, timed)
        contract, column = header.series[0]
        fields["price"] = column
        header = replace(header, symbol=contract, series=[])
    header = replace(header, fields=fields)
    has_range = {"high", "low"} <= set(map(key, header.cells))
    is_bars = "vwap" in fields or header.key_of("price") == "close" or has_range
    has_quotes = "bid" in fields or "ask" in fields
    if "size" not in fields and (is_bars or not has_quotes):
        raise _no_size(header, "ts")
    if is_bars:
        return replace(header, kind="bars")
    is_volume = header.key_of("size").startswith("vol") and "size" not in header.given
    if is_volume and header.key_of("price") in _SNAPSHOT_PRICES:
        heading = quoted(header.cells[fields["size"]])
        raise Unclear(
            f"{heading} may be a running total: if each row is a trade, give --column size={heading}"
        )
    return replace(header, kind="ticks")


def _timed_field(header: Header, rows: Rows) -> str | None:
    """The field that has the prices' times of day, if any has."""
    stamps = set(texts_in(rows, header.fields.get("ts")))
    days = set(texts_in(rows, header.fields.get("date")))
    if not all(map(is_day, stamps)):
        # Beside a date and a column that calls itself the settlement, a time only says when that was written.
        if days and header.key_of("price") in SETTLEMENT_HEADINGS and all(map(is_day, days)):
            return None
        return "ts"
    if all(map(is_day, days)):
        return None
    # The user may call a column a date in spite of its times, so long as no day has two of them.
    if "date" in header.given and len(set(map(_before_the_time, days))) == len(days):
        return None
    return "date"


def _before_the_time(text: str) -> str:
    up_to_the_clock = text.replace("T", " ").rpartition(":")[0]
    return up_to_the_clock.rpartition(" ")[0]


def _no_size(header: Header, timed: str) -> Unclear:
    heading = quoted(header.cells[header.fields[timed]])
    return Unclear(
        f"{heading} has times of day, so these are no settlements, and trades or bars need a size: "
        f"give --column size=HEADING, or --column date={heading} if each row is a settlement"
    )


def check_bar_length(stamps: Sequence[str], style: Style, given: int | None) -> None:
    """Refuses bars of over 30 minutes, which would put a whole interval's trades into the one before it."""
    minutes = given or _minutes_apart(stamps, style)
    if minutes > LONGEST_BAR_MINUTES:
        raise Unclear(
            f"its bars are {minutes:g} minutes apart, and a bar may last {LONGEST_BAR_MINUTES} at most: "
            "download shorter ones, or give --set bar_minutes=N if they are shorter but sparse"
        )


def _minutes_apart(stamps: Sequence[str], style: Style) -> float:
    """The longest bar that fits the steps between these times, or 0 if they are too few to tell."""
    instants = set()
    for text in set(stamps):
        with suppress(BadRecord):
            instants.add(style.instant(text))
    steps = [after - before for before, after in pairwise(sorted(instants))]
    if len(steps) < 2 and sum(steps) < _A_SHORT_DAY:
        return 0
    return gcd(*steps) / MINUTE
