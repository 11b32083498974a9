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
    is_contract,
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
    found = () if column is None else (row[column] for row in rows if column < len(row))
    return [text for text in found if not is_missing(text)]


def in_blocks(tickers: Sequence[str], labels: Sequence[str]) -> Header | None:
    """Reads a row of tickers above a row of fields, as Bloomberg writes them.

    A ticker heads a block of columns.
    """
    keys, starts = [key(label) for label in labels], [column for column, text in enumerate(tickers) if text]
    if not any(each.startswith(_FIELD_STARTS) or each in _DATES for each in keys) or any(
        map(series_name, labels)
    ):
        return None
    blocks: dict[str, list[int]] = defaultdict(list)
    for start, end in pairwise([*starts, len(keys)]):
        if name := series_name(tickers[start]):
            blocks[name] += range(start, min(end, len(keys)))
    series = []
    for name, columns in blocks.items():
        if (best := next((c for each in _BLOCK_VALUES for c in columns if keys[c] == each), None)) is None:
            raise Unclear(f"the columns of {name} have no PX_SETTLE or PX_LAST: download one of those")
        series.append((name, best))
    dated = [column for column, each in enumerate(keys) if each in _DATES] or [0] * (
        not series_name(tickers[0])
    )
    if not series or not dated:
        return None
    headings = list(labels)
    for start, end in pairwise([*starts, len(keys)]):
        for column in (
            each for each in range(start, min(end, len(keys))) if labels[each] and each not in dated
        ):
            headings[column] = f"{tickers[start]} {labels[column]}"
    return Header("history", headings, {"date": dated[0]}, series)


def with_own_dates(header: Header, rows: Rows) -> Header:
    """Gives each series the nearest column of dates on its left, where a history has several."""
    dated = [
        column
        for column, text in enumerate(header.cells)
        if key(text).rstrip("0123456789") in _DATES
        or (not text and any(map(looks_like_a_date, texts_in(rows[:20], column))))
    ]
    if len(dated) < 2:
        return header
    if header.series[0][1] < dated[0] or header.series[-1][1] < dated[-1]:
        raise Unclear("its several date columns are not each before their rates: save each as a file")
    return replace(header, dates={c: max(each for each in dated if each < c) for _, c in header.series})


def check_sofr_dates(header: Header, rows: Rows) -> None:
    """SOFR is published a business day after the day that it is for, which is its date."""
    names = [name for name, _ in header.series] + texts_in(rows, header.fields.get("name"))
    is_settled = (
        header.given & {"date", "published_on"} or "value_date" in header.fields or "status" in header.cells
    )
    if (
        header.key_of("date") in PUBLICATION_HEADINGS
        and "SOFR" in map(series_name, set(names))
        and not is_settled
    ):
        heading = quoted(header.cells[header.fields["date"]])
        raise Unclear(
            f"SOFR is dated by {heading}: give --column published_on={heading} if each is for the "
            f"business day before, or --column date={heading} if it is for that day"
        )


def by_times_of_day(header: Header, rows: Rows) -> Header:
    """Tells settlements, ticks and bars apart. Prices with times of day are never settlements."""
    contracts = [(name, column) for name, column in header.series if is_contract(name)]
    if not rows or not (header.kind in ("ticks", "settlements") or (header.kind == "history" and contracts)):
        return header
    fields, keys = dict(header.fields), set(map(key, header.cells))
    if len(set(texts_in(rows, fields.get("field")))) > 1:
        raise Unclear("its rows are of several fields: keep only those of the settlement price")
    if (timed := _timed_field(header, rows)) is None:
        is_daily = header.kind == "settlements" or header.key_of("price") in (*SETTLEMENT_HEADINGS, "close")
        if header.kind == "history" or not (is_daily or "open" in keys) or "price" not in fields:
            if header.kind != "history" and "price" not in fields and "vwap" in fields:
                raise Unclear("a day's VWAP is no settlement price: give --column price=HEADING")
            return header
        fields.setdefault("date", fields.pop("ts", 0))
        return replace(header, kind="settlements", fields=fields)
    if timed == "date":
        fields["ts"] = fields.pop("date")
    if header.kind == "history":
        if len(header.series) > 1 or "size" not in fields:
            raise _no_size(header, timed)
        fields["price"] = contracts[0][1]
        header = replace(header, symbol=contracts[0][0], series=[])
    header = replace(header, fields=fields)
    is_bars = "vwap" in fields or header.key_of("price") == "close" or {"high", "low"} <= keys
    if "size" not in fields and (is_bars or not fields.keys() & {"bid", "ask"}):
        raise _no_size(header, "ts")
    is_volume = header.key_of("size").startswith("vol") and "size" not in header.given
    if not is_bars and is_volume and header.key_of("price") in _SNAPSHOT_PRICES:
        heading = quoted(header.cells[fields["size"]])
        raise Unclear(
            f"{heading} may be a running total: if each row is a trade, give --column size={heading}"
        )
    return replace(header, kind="bars" if is_bars else "ticks")


def _timed_field(header: Header, rows: Rows) -> str | None:
    """The field that has the prices' times of day, if any has."""
    stamps, days = (texts_in(rows, header.fields.get(name)) for name in ("ts", "date"))
    if not all(map(is_day, set(stamps))):
        # Beside a date and a column that calls itself the settlement, a time only says when that was written.
        is_aside = days and header.key_of("price") in SETTLEMENT_HEADINGS and all(map(is_day, set(days)))
        return None if is_aside else "ts"
    if all(map(is_day, set(days))):
        return None
    # The user may call a column a date in spite of its times, so long as no day has two of them.
    by_day = {text.replace("T", " ").rpartition(":")[0].rpartition(" ")[0] for text in days}
    return None if "date" in header.given and len(by_day) == len(set(days)) else "date"


def _no_size(header: Header, timed: str) -> Unclear:
    heading = quoted(header.cells[header.fields[timed]])
    return Unclear(
        f"{heading} has times of day, so these are no settlements, and trades or bars need a size: "
        f"give --column size=HEADING, or --column date={heading} if each row is a settlement"
    )


def check_bar_length(stamps: Sequence[str], style: Style, given: int | None) -> None:
    """A longer bar would put a whole interval's trades into the one before it."""
    instants = set()
    for text in set(stamps):
        with suppress(BadRecord):
            instants.add(style.instant(text))
    steps = [after - before for before, after in pairwise(sorted(instants))]
    minutes = given or (gcd(*steps) / MINUTE if steps[1:] or sum(steps) >= _A_SHORT_DAY else 0)
    if minutes > LONGEST_BAR_MINUTES:
        raise Unclear(
            f"its bars are {minutes:g} minutes apart, and a bar may last {LONGEST_BAR_MINUTES} at most: "
            "download shorter ones, or give --set bar_minutes=N if they are shorter but sparse"
        )
