"""The rows of a table as input records."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from ratefix.catalog import SCHEDULE_OF, is_level
from ratefix.errors import BadRecord, quoted
from ratefix.symbols import short_symbol
from ratefix.timestamps import format_instant
from ratefix_services.gateways.formats.cells import Style, is_missing, key, small_number, truth
from ratefix_services.gateways.formats.headings import Header, rate_name

Record = dict[str, Any]

# Rates that share the New York Fed's files with SOFR. SOFRAI rows have their values in other columns.
_OTHER_RATES = ("EFFR", "OBFR", "TGCR", "BGCR", "SOFRAI")
_COLLATERAL = {"gc": "general", "sc": "special", "specific": "special"}
_TYPES = {
    key(name): name
    for name in ["trade", "bust", "quote", "settlement", "rate", "repo", "repo_cancel", "heartbeat"]
}
_FIELDS_OF = {
    "trade": "ts symbol id price size",
    "bust": "ts symbol id",
    "quote": "ts symbol bid ask bid_size ask_size seq",
    "settlement": "date symbol price",
    "repo": "ts venue id country currency collateral isin security start end rate nominal "
    "cleared fixed_rate on_book",
    "repo_cancel": "ts venue id",
    "heartbeat": "ts source",
}
_FIELDS = {kind: [*names.split(), "received_at"] for kind, names in _FIELDS_OF.items()}


def _whole(number: Decimal) -> int | Decimal:
    return int(number) if number == number.to_integral_value() and abs(number) < 10**18 else number


def _symbol(text: str) -> str:
    """Rejects a garbled symbol, which would otherwise be counted as another product's and go unnoticed."""
    if not re.fullmatch(r"[\w .:/+=-]+", text, re.ASCII):
        raise BadRecord("bad_value", f"{quoted(text)} is not a symbol")
    return text.upper()


class RowReader:
    """Turns the rows of one table into input records."""

    def __init__(self, header: Header, style: Style) -> None:
        self._header, self._style = header, style
        self._unnamed_trades: Counter[str] = Counter()
        self._readers: dict[str, Callable[[str], object]] = {
            **dict.fromkeys(("ts", "received_at"), lambda text: format_instant(style.instant(text))),
            **dict.fromkeys(("date", "start", "end"), style.day),
            **dict.fromkeys(("price", "bid", "ask"), small_number),
            **dict.fromkeys(
                ("size", "bid_size", "ask_size", "nominal", "seq"), lambda text: _whole(style.amount(text))
            ),
            **dict.fromkeys(("venue", "country", "currency", "isin"), str.upper),
            "symbol": _symbol,
            **dict.fromkeys(("cleared", "fixed_rate", "on_book"), truth),
            "collateral": lambda text: _COLLATERAL.get(text.lower(), text.lower()),
            "security": str.lower,
            "rate": style.rate,
        }

    def records(self, cells: Sequence[str]) -> Iterator[Record | BadRecord]:
        """Yields the records in a row.

        A row may hold several rates. A bad rate is yielded as a BadRecord, so that the others are still read.
        """
        row = {
            field: cells[column]
            for field, column in self._header.fields.items()
            if not is_missing(cells[column])
        }
        if "ts" in row and "date" in row and ":" in row["ts"][:3]:
            row["ts"] = f"{self._style.day(row['date'])} {row['ts']}"
        kind = self._header.kind
        if kind == "history" or kind == "named rates" or key(row.get("type", "")) == "rate":
            yield from self._rates(row, cells)
        elif kind == "settlements":
            yield from [self._record("settlement", row)] if "price" in row else ()
        elif kind == "ticks" or (kind == "typed" and "type" not in row):
            if "price" in row or "size" in row or not self._header.fields.keys() & {"bid", "ask"}:
                yield self._record("trade", row)
            if "bid" in row or "ask" in row or not row.keys() & {"price", "size"}:
                yield self._record("quote", row)
        elif (named := _TYPES.get(key(row.get("type", "repo")))) is None:
            raise BadRecord("unknown_type", f"unknown type {quoted(row['type'])}")
        else:
            yield self._record("repo" if kind == "repo" and named == "trade" else named, row)

    def _record(self, kind: str, row: dict[str, str]) -> Record:
        record: Record = {"type": kind}
        for field in _FIELDS[kind]:
            if field in row:
                try:
                    record[field] = self._readers.get(field, str)(row[field])
                except BadRecord as error:
                    raise BadRecord(error.reason, f"bad `{field}`: {error}") from None
            elif field in ("bid", "ask") and field in self._header.fields:
                record[field] = None
        if kind == "trade" and "id" not in self._header.fields:
            # We make an id from the trade's terms and a count. Reading the file again gives the same ids, and
            # identical trades at one instant still count separately.
            terms = f"{record.get('ts')}/{float(record.get('price', 0))}/{record.get('size')}"
            self._unnamed_trades[alike := short_symbol(record.get("symbol", "")) + terms] += 1
            record["id"] = f"{terms}/{self._unnamed_trades[alike]}"
        return record

    def _rates(self, row: dict[str, str], cells: Sequence[str]) -> Iterator[Record | BadRecord]:
        found = [
            (name, cells[column]) for name, column in self._header.series if not is_missing(cells[column])
        ]
        if self._header.kind != "history" and (text := row.get("value") or row.get("rate")):
            given = row.get("name", "")
            if name := rate_name(given):
                found.append((name, text))
            elif given.upper() not in _OTHER_RATES:
                yield BadRecord("unknown_rate", f"{quoted(given)} is neither SOFR nor a benchmark id")
        if found and "date" not in row:
            raise BadRecord("missing_field", "the row has no date")
        for name, text in found:
            day = self._style.day(row["date"])
            try:
                if name != "SOFR" and name not in SCHEDULE_OF:
                    yield {"type": "settlement", "date": day, "symbol": name, "price": small_number(text)}
                    continue
                record = {
                    "type": "rate",
                    "name": name,
                    "date": day,
                    "value": (small_number if is_level(name) else self._style.rate)(text),
                }
                yield record | (
                    {"received_at": self._style.instant(row["received_at"])} if "received_at" in row else {}
                )
            except BadRecord as error:
                yield BadRecord(error.reason, f"bad {name}: {error}")
