"""The rows of a table as input records."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal

from ratefix.calendars import Calendar
from ratefix.catalog import is_level
from ratefix.errors import BadRecord, quoted
from ratefix.symbols import short_symbol
from ratefix.timestamps import checked_day, format_instant, parse_instant
from ratefix_services.files.formats.cells import Style, Unclear, is_missing, key, small_number, truth
from ratefix_services.files.formats.headings import Header, is_contract, rate_name, series_name
from ratefix_services.files.formats.registry import Record
from ratefix_services.files.formats.vendor_symbols import exchange_symbol, with_delivery

# Rates that share the New York Fed's files with SOFR. SOFRAI rows have their values in other columns.
_OTHER_RATES = ("EFFR", "OBFR", "TGCR", "BGCR", "SOFRAI")
_NO_TRADE = re.compile(r"(best.?)?(bid|ask|offer)|quote|(cancel|bust|correct).*", re.IGNORECASE)
_COLLATERAL = {"gc": "general", "sc": "special", "specific": "special"}
_TYPES = {
    key(name): name
    for name in ["trade", "bust", "quote", "settlement", "rate", "repo", "repo_cancel", "heartbeat"]
}
_FIELDS_OF = {
    "trade": "ts symbol id price size",
    "bust": "ts symbol id",
    "quote": "ts symbol bid ask bid_size ask_size seq",
    "settlement": "date symbol price high low",
    "repo": "ts venue id country currency collateral isin security start end rate nominal "
    "cleared fixed_rate on_book",
    "repo_cancel": "ts venue id",
    "heartbeat": "ts source",
}
_FIELDS = {kind: [*names.split(), "received_at"] for kind, names in _FIELDS_OF.items()}
_SERIES_FIELDS = ["date", "value_date", "published_on", "received_at"]
_QUALITY_FIELDS = ["uncertainty_bp", "rests_on", "warning"]
_CME_FIELDS = ["month", "year", "instrument_type", "strike", "quote_flag", "indicative_flag", "cancel_flag"]
_FIELDS_USED = {
    "history": _SERIES_FIELDS,
    "named rates": [*_SERIES_FIELDS, "name", "value", "rate", *_QUALITY_FIELDS],
    "settlements": [*_FIELDS["settlement"], *_CME_FIELDS],
    "ticks": ["date", *_FIELDS["trade"], *_FIELDS["quote"], *_CME_FIELDS],
    "bars": ["date", "ts", "symbol", "price", "vwap", "size", "month", "year"],
}


def bar_record(start: int, symbol: object, price: object, volume: object) -> Record:
    """A bar counts as one trade at its start. Its id is its time, so overlapping files count it once."""
    return {
        "type": "trade",
        "ts": start,
        "symbol": symbol,
        "id": start,
        "price": price,
        "size": volume,
        "bar": True,
    }


def _whole(number: Decimal) -> int | Decimal:
    return int(number) if number == number.to_integral_value() and abs(number) < 10**18 else number


def _symbol(text: str) -> str:
    """Rejects a garbled symbol, which would otherwise be counted as another product's and go unnoticed."""
    text = exchange_symbol(text)
    if not re.fullmatch(r"[\w .:/+=^!-]+", text, re.ASCII):
        raise BadRecord("bad_value", f"{quoted(text)} is not a symbol")
    return text.upper()


def _bound(text: str) -> Decimal | str:
    """A day's high or low. One that is no number stays text, as it must not spoil the settlement price."""
    # CME writes A or B after a high or low that was an ask or a bid.
    try:
        return small_number(text.rstrip("AB"))
    except BadRecord:
        return text[:20]


class RowReader:
    """Turns the rows of one table into input records."""

    def __init__(self, header: Header, style: Style, sofr_days: Calendar) -> None:
        self._header = header
        self._style = style
        self._sofr_days = sofr_days
        self._unnamed_trades: Counter[str] = Counter()
        self._readers: dict[str, Callable[[str], object]] = {
            **dict.fromkeys(("ts", "received_at"), lambda text: format_instant(style.instant(text))),
            **dict.fromkeys(("date", "start", "end"), style.day),
            **dict.fromkeys(("price", "bid", "ask"), small_number),
            **dict.fromkeys(
                ("size", "bid_size", "ask_size", "nominal", "seq"), lambda text: _whole(style.amount(text))
            ),
            **dict.fromkeys(("venue", "country", "currency", "isin"), str.upper),
            **dict.fromkeys(("high", "low"), _bound),
            "symbol": _symbol,
            **dict.fromkeys(("cleared", "fixed_rate", "on_book"), truth),
            "collateral": lambda text: _COLLATERAL.get(text.lower(), text.lower()),
            "security": str.lower,
            "rate": style.rate,
        }

    def fresh(self) -> "RowReader":
        """A reader of the same table that has read no row."""
        return RowReader(self._header, self._style, self._sofr_days)

    def cell_reader(self, field: str) -> Callable[[str], object]:
        return self._readers.get(field, str)

    def made_up_id(self, trade: Record) -> str:
        """An id from a trade's terms and a count.

        Reading the file again gives the same ids, and identical trades at one instant still count separately.
        """
        terms = f"{trade.get('ts')}/{float(trade.get('price', 0))}/{trade.get('size')}"
        alike = short_symbol(trade.get("symbol", "")) + terms
        self._unnamed_trades[alike] += 1
        return f"{terms}/{self._unnamed_trades[alike]}"

    def columns_used(self) -> dict[int, str]:
        """What each column that is read is taken as."""
        header = self._header
        wanted = _FIELDS_USED.get(header.kind, header.fields)
        used = {column: name for name, column in reversed(header.fields.items()) if name in wanted}
        if "value" in header.fields and header.kind == "named rates":
            used.pop(header.fields.get("rate", -1), None)
        for column in header.dates.values():
            used[column] = "date"
        for name, column in header.series:
            used[column] = name
            if header.kind == "history":
                used |= {at: f"{bound} of {name}" for bound, at in header.ranges.get(name, {}).items()}
        if header.symbol:
            used[header.fields["price"]] = f"price of {header.symbol}"
        return used

    def stamps_in(self, rows: Sequence[Sequence[str]]) -> list[str]:
        stamps = []
        for cells in rows:
            with suppress(BadRecord, IndexError, KeyError):
                stamps.append(self._fields(cells)["ts"])
        return stamps

    def records(self, cells: Sequence[str]) -> Iterator[Record | BadRecord]:
        """Yields the records in a row.

        A row may hold several rates. A bad rate is yielded as a BadRecord, so that the others are still read.
        """
        row = self._fields(cells)
        kind = self._header.kind
        if kind in ("settlements", "ticks", "bars") and not self._is_of_a_future(row):
            return
        if kind == "history" or kind == "named rates" or key(row.get("type", "")) == "rate":
            yield from self._rates(row, cells)
        elif kind == "settlements":
            if "price" in row:
                yield self._record("settlement", row)
        elif kind == "bars":
            yield from self._bar(row)
        elif kind == "ticks" or (kind == "typed" and "type" not in row):
            yield from self._ticks(row)
        else:
            yield self._record(self._type_of(row), row)

    def _ticks(self, row: dict[str, str]) -> Iterator[Record]:
        """A row may hold a trade, a quote or both. One with neither is an empty quote."""
        has_trade = "price" in row or "size" in row
        table_has_quotes = "bid" in self._header.fields or "ask" in self._header.fields
        if has_trade or not table_has_quotes:
            yield self._record("trade", row)
        if "bid" in row or "ask" in row or not has_trade:
            yield self._record("quote", row)

    def _type_of(self, row: dict[str, str]) -> str:
        named = _TYPES.get(key(row.get("type", "repo")))
        if named is None:
            raise BadRecord("unknown_type", f"unknown type {quoted(row['type'])}")
        if self._header.kind == "repo" and named == "trade":
            return "repo"
        return named

    def _fields(self, cells: Sequence[str]) -> dict[str, str]:
        fields = self._header.fields
        row = {field: cells[column] for field, column in fields.items() if not is_missing(cells[column])}
        if "ts" in row and "date" in row:
            clock = re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", row["ts"])
            if ":" in clock[:3]:
                row["ts"] = f"{self._style.day(row['date'])} {clock}"
        if self._header.symbol:
            row["symbol"] = self._header.symbol
        return row

    def _is_of_a_future(self, row: dict[str, str]) -> bool:
        """Leaves out the options and quotes in CME's files, and joins a row's product and month."""
        if _NO_TRADE.fullmatch(row.get("event", "")) and not row.keys() & {"bid", "ask"}:
            raise BadRecord(
                "bad_value", f"the row is {quoted(row['event'])} and no trade: take such rows out"
            )
        if "month" not in self._header.fields and "cancel_flag" not in row:
            return True
        is_option = row.get("instrument_type", "F")[0].upper() != "F" or row.get("strike", "0").strip("0.,")
        is_no_trade = self._header.kind == "ticks" and (
            row.keys() & {"quote_flag", "indicative_flag"} or row.get("size") == "0"
        )
        if is_option or is_no_trade:
            return False
        if "cancel_flag" in row:
            raise BadRecord(
                "bad_value", "the row cancels or corrects a trade: take that trade out of the file"
            )
        if "symbol" in row:
            delivery = f"{row.get('month', '')} {row.get('year', '')}".strip()
            row["symbol"] = with_delivery(row["symbol"], delivery)
        return True

    def _bar(self, row: dict[str, str]) -> Iterator[Record]:
        if "size" in row and not self._readers["size"](row["size"]):
            return
        if "vwap" in row:
            row = row | {"price": row["vwap"]}
        found = self._record("trade", row)
        if absent := [name for name in ("ts", "symbol", "price", "size") if name not in found]:
            if "price" in absent and "size" in absent:
                return
            raise BadRecord("missing_field", f"missing field `{absent[0]}`")
        yield bar_record(parse_instant(found["ts"]), found["symbol"], found["price"], found["size"])

    def _names_other_series(self, cells: Sequence[str]) -> bool:
        if any(text[:1].isdigit() for text in cells):
            return False
        names = [name for name in map(series_name, cells) if name]
        return bool(names) and names != [name for name, _ in self._header.series]

    def _day_of(self, name: str, row: dict[str, str], own_date: str | None) -> date:
        if own_date is None and name == "SOFR":
            given = self._header.given
            if "published_on" in given and "published_on" in row:
                return self._sofr_days.before(checked_day(self._style.day(row["published_on"])))
            if "value_date" in self._header.fields and "date" not in given:
                own_date = row.get("value_date", "")
        text = row.get("date", "") if own_date is None else own_date
        if is_missing(text):
            raise BadRecord("missing_field", "the row has no date")
        return self._style.day(text)

    def _record(self, kind: str, row: dict[str, str]) -> Record:
        record: Record = {"type": kind}
        for field in _FIELDS[kind]:
            if field in row:
                try:
                    record[field] = self.cell_reader(field)(row[field])
                except BadRecord as error:
                    raise BadRecord(error.reason, f"bad `{field}`: {error}") from None
            elif field in ("bid", "ask") and field in self._header.fields:
                record[field] = None
        if kind == "trade" and "id" not in self._header.fields and self._header.kind != "bars":
            record["id"] = self.made_up_id(record)
        return record

    def _rates(self, row: dict[str, str], cells: Sequence[str]) -> Iterator[Record | BadRecord]:
        dates = self._header.dates
        if self._header.kind == "history" and self._names_other_series(cells):
            raise Unclear("another table begins here, below the first: save each as a file or a sheet")
        found = [
            (name, cells[column], cells[dates[column]] if column in dates else None)
            for name, column in self._header.series
            if not is_missing(cells[column])
        ]
        # Beside an index level, a `rate` is the Term SOFR that the index accrues.
        text = row.get("value")
        if not text and self._header.key_of("value") != "indexlevel":
            text = row.get("rate")
        if self._header.kind != "history" and text:
            given = row.get("name", "")
            if name := rate_name(given):
                found.append((name, text, None))
            elif given.upper() not in _OTHER_RATES:
                yield BadRecord("unknown_rate", f"{quoted(given)} is neither SOFR nor a benchmark id")
        for name, text, own_date in found:
            day = self._day_of(name, row, own_date)
            try:
                yield self._value_record(name, day, text, row) | self._range(name, cells)
            except BadRecord as error:
                yield BadRecord(error.reason, f"bad {name}: {error}")

    def _range(self, name: str, cells: Sequence[str]) -> Record:
        columns = self._header.ranges.get(name, {})
        return {bound: _bound(cells[at]) for bound, at in columns.items() if not is_missing(cells[at])}

    def _value_record(self, name: str, day: date, text: str, row: dict[str, str]) -> Record:
        """One day's value of a series: a contract's settlement price, an index level or a rate."""
        if is_contract(name):
            return {"type": "settlement", "date": day, "symbol": name, "price": small_number(text)}
        value = small_number(text) if is_level(name) else self._style.rate(text)
        record: Record = {"type": "rate", "name": name, "date": day, "value": value}
        if "received_at" in row:
            record["received_at"] = self._style.instant(row["received_at"])
        if self._header.kind == "named rates":
            record |= {field: row[field][:100] for field in _QUALITY_FIELDS if field in row}
        return record
