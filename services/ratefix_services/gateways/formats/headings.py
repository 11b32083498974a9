"""What the columns of a table are, going by their headings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ratefix.catalog import SCHEDULE_OF
from ratefix.symbols import parse_symbol
from ratefix.timestamps import LAST_DAY
from ratefix_services.gateways.formats.cells import key

# Each field, with the other headings that it may have. If several columns match, the field's own name wins,
# and then the heading that is listed first.
_FIELDS = {
    "type": "recordtype",
    "ts": "timestamp datetime tradetime executiontime executed time",
    "date": "observationdate effectivedate publicationday publicationdate tradedate asofdate dates day "
    "settlementdate",
    "symbol": "contract ticker instrument rawsymbol",
    "id": "tradeid",
    "price": "settlement settle settlementprice settleprice pxsettle tradeprice pxlast last lastprice close",
    "size": "quantity qty lots",
    "bid": "bidprice bidpx",
    "ask": "askprice askpx offer",
    "bid_size": "bidqty bidsz",
    "ask_size": "askqty asksz",
    "seq": "sequence",
    "name": "benchmark ratetype series",
    "value": "published",
    "venue": "",
    "country": "",
    "currency": "ccy",
    "collateral": "collateraltype",
    "isin": "",
    "security": "securitytype",
    "start": "startdate",
    "end": "enddate maturity maturitydate",
    "rate": "reporate percentrate",
    "nominal": "notional",
    "cleared": "",
    "fixed_rate": "",
    "on_book": "",
    "source": "",
    "received_at": "",
}
# The New York Fed's headings, FRED's series and Bloomberg's tickers.
_RATE_ALIASES = {
    "SOFR": "sofr sofrrate sofrpercent securedovernightfinancingrate",
    "SOFR-INDEX": "sofrindx",
    **{f"SOFR-AVG-{n}D": f"{n}dayaveragesofr average{n}day sofr{n}dayavg sofr{n}a" for n in (30, 90, 180)},
    **{f"TERM-SOFR-{n}M": f"tsfr{n}m {n}mtermsofr {n}monthtermsofr" for n in (1, 3, 6, 12)},
}
_RATES = {key(name): name for name in SCHEDULE_OF}
_RATES |= {alias: name for name, aliases in _RATE_ALIASES.items() for alias in aliases.split()}

REPO_FIELDS = [
    "ts",
    "venue",
    "id",
    "country",
    "currency",
    "collateral",
    "start",
    "end",
    "rate",
    "nominal",
    "cleared",
    "fixed_rate",
    "on_book",
]
Kind = Literal["databento", "typed", "repo", "ticks", "settlements", "named rates", "history"]


def rate_name(text: str) -> str | None:
    return _RATES.get(key(text)) or _RATES.get(key(text).removesuffix("index"))


def series_name(text: str) -> str | None:
    """The rate or futures contract that a column heading names, or None if it names neither."""
    instrument = None if rate_name(text) else parse_symbol(text, LAST_DAY)
    return text if instrument and instrument.is_outright else rate_name(text)


@dataclass(frozen=True, slots=True)
class Header:
    """A recognised header row, and the kind of table that it begins.

    `fields` maps each field to its column. `series` lists each rate or contract that has a column of its own.
    """

    kind: Kind
    cells: Sequence[str]
    fields: dict[str, int]
    series: list[tuple[str, int]]


def recognise(cells: Sequence[str], titled: str | None) -> Header | None:
    """Reads a row as a header, or returns None if it fits no known kind of table.

    `titled` is a series that was named above the table, as Bloomberg does above `Date` and `PX_LAST`.
    """
    keys = [key(cell) for cell in cells]
    if {"tsevent", "instrumentid"} <= set(keys):
        return Header("databento", cells, {name: column for column, name in enumerate(keys)}, [])
    fields = {}
    for field, aliases in _FIELDS.items():
        if heading := next((each for each in (key(field), *aliases.split()) if each in keys), None):
            fields[field] = keys.index(heading)
    series = [(name, column) for column, cell in enumerate(cells) if (name := series_name(cell))]
    has = fields.keys()
    if series and "date" not in has and ("ts" in has or (series[0][1] and not cells[series[0][1] - 1])):
        fields["date"] = fields.pop("ts", series[0][1] - 1)
    if titled and not series and "date" in has and len(list(filter(None, cells))) == 2:
        series = [(titled, fields[field]) for field in ("price", "value", "rate") if field in has]
    kinds: list[tuple[Kind, object]] = [
        ("repo", "venue" in has and has & {"rate", "nominal"} and "symbol" not in has),
        ("typed", "type" in has and has & {"ts", "date"} and has & {"symbol", "name", "venue"}),
        ("ticks", {"ts", "symbol"} <= has and has & {"size", "bid", "ask"}),
        ("settlements", {"date", "symbol", "price"} <= has),
        ("named rates", {"date", "name"} <= has and (has & {"value", "rate"} or series)),
        ("history", "date" in has and series),
    ]
    return next((Header(kind, cells, fields, series) for kind, fits in kinds if fits), None)
