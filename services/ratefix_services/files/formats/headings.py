"""What the columns of a table are, going by their headings."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, field

from ratefix.catalog import SCHEDULE_OF
from ratefix.symbols import parse_symbol
from ratefix.timestamps import LAST_DAY
from ratefix_services.files.formats.cells import key
from ratefix_services.files.formats.vendor_symbols import exchange_symbol

SETTLEMENT_HEADINGS = ("settlement", "settle", "settlementprice", "settleprice", "pxsettle", "settlepx")
PUBLICATION_HEADINGS = ("publicationday", "publicationdate", "publishdate", "releasedate")
# Each field, with the other headings that it may have. If several columns match, the field's own name wins,
# and then the heading that is listed first.
_FIELDS = {
    "type": "recordtype",
    "ts": "timestamp datetime tradetime executiontime executed time ttime",
    "date": f"observationdate effectivedate {' '.join(PUBLICATION_HEADINGS)} tradedate asofdate dates day "
    "settlementdate valuedate businessdate bizdt tdate",
    # These two matter to SOFR alone, which is dated by the day that it is for.
    "value_date": "effectivedate observationdate",
    "published_on": "",
    "symbol": "contract ticker instrument rawsymbol ric sym productsymbol productcode product",
    "month": "mmy contractmonth contractdelivery deliverymonth delivery",
    "year": "contractyear deliveryyear",
    "instrument_type": "sectyp cpf futureoptionindicator",
    "strike": "strikeprice strkpx",
    "quote_flag": "ab",
    "indicative_flag": "ind",
    "cancel_flag": "cc can",
    "event": "eventtype condition",
    "field": "",
    "id": "tradeid",
    "price": f"{' '.join(SETTLEMENT_HEADINGS)} tradeprice tprice pxlast last lastprice close",
    "high": "hi highprice pxhigh dayhigh sessionhigh highpx high1",
    "low": "lo lowprice pxlow daylow sessionlow lowpx low1",
    "vwap": "wap average",
    "size": "quantity qty lots tradesize tradequantity tradevolume volume vol",
    "bid": "bidprice bidpx",
    "ask": "askprice askpx offer",
    "bid_size": "bidqty bidsz",
    "ask_size": "askqty asksz",
    "seq": "sequence",
    "name": "benchmark ratetype series",
    "value": "published indexlevel",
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
    # An export has these beside each value, and `compare` shows them.
    "uncertainty_bp": "",
    "rests_on": "",
    "warning": "",
}
FIELD_NAMES = frozenset(_FIELDS)
# The New York Fed's headings, FRED's series and Bloomberg's tickers.
_RATE_ALIASES = {
    "SOFR": "sofr sofrrate sofrpercent securedovernightfinancingrate",
    "SOFR-INDEX": "sofrindx",
    **{
        f"SOFR-AVG-{days}D": f"{days}dayaveragesofr average{days}day sofr{days}dayavg sofr{days}a"
        for days in (30, 90, 180)
    },
    **{
        f"TERM-SOFR-{months}M": f"tsfr{months}m {months}mtermsofr {months}monthtermsofr"
        for months in (1, 3, 6, 12)
    },
}
_RATES = {key(name): name for name in SCHEDULE_OF}
_RATES |= {alias: name for name, aliases in _RATE_ALIASES.items() for alias in aliases.split()}
# In brackets after a rate's name, these make it another series, where a unit or a source does not.
_QUALIFIER = re.compile(
    r"\d|month|week|year|term|av(era)?g|index|compound|\bbps?\b|basis|volume|percentile|change|spread|swap|ois",
    re.IGNORECASE,
)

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
Kind = str
"""One of typed, repo, ticks, bars, settlements, named rates and history, or the name of a vendor's layout."""


def rate_name(text: str) -> str | None:
    name = _RATES.get(key(text)) or _RATES.get(key(text).removesuffix("index"))
    for aside in re.findall(r"\((.*?)\)", text[:200]):
        if _QUALIFIER.search(aside) and (not name or _RATES.get(key(aside)) != name):
            return _RATES.get(key(text.replace("(", "").replace(")", "")))
    return name


def series_name(text: str) -> str | None:
    """The rate or futures contract that a column heading names, or None if it names neither."""
    if name := rate_name(text):
        return name
    symbol = exchange_symbol(text)
    instrument = parse_symbol(symbol, LAST_DAY)
    return symbol if instrument and instrument.is_outright else None


def is_contract(series: str) -> bool:
    return series != "SOFR" and series not in SCHEDULE_OF


@dataclass(frozen=True, slots=True)
class Header:
    """A recognised header row, and the kind of table that it begins.

    `fields` maps each field to its column. `series` lists each rate or contract that has a column of its own,
    and `dates` gives the column of dates for each such column that has its own. `given` has the fields that
    the user chose. `symbol` is set where all rows are of one contract. `ranges` gives the columns of the
    day's high and low for a contract that has a column of its own.
    """

    kind: Kind
    cells: Sequence[str]
    fields: dict[str, int]
    series: list[tuple[str, int]]
    dates: dict[int, int] = field(default_factory=dict)
    given: frozenset[str] = frozenset()
    symbol: str = ""
    ranges: dict[str, dict[str, int]] = field(default_factory=dict)

    def key_of(self, name: str) -> str:
        """The heading of a field as `key` spells it, or nothing if the table lacks the field."""
        return key(self.cells[self.fields[name]]) if name in self.fields else ""


def fields_in(cells: Sequence[str], chosen: Sequence[tuple[str, int]] = ()) -> dict[str, int]:
    """`chosen` has the names and columns that the user gave, and those columns mean nothing else."""
    taken = {column for _, column in chosen}
    keys = ["" if column in taken else key(cell) for column, cell in enumerate(cells)]
    fields = {}
    for name, aliases in _FIELDS.items():
        for heading in (key(name), *aliases.split()):
            if heading in keys:
                fields[name] = keys.index(heading)
                break
    # The New York Fed's API names each rate under `type`, and CME's index file under `productCode`.
    for sign, names in (("percentrate", "type"), ("average30day", "type"), ("indexlevel", "symbol")):
        if sign in keys and names in fields and "name" not in fields:
            fields["name"] = fields.pop(names)
    return fields | {name: column for name, column in chosen if name in FIELD_NAMES}


def recognise(
    cells: Sequence[str], titled: str | None, chosen: Sequence[tuple[str, int]] = ()
) -> Header | None:
    """Reads a row as a header, or returns None if it fits no known kind of table.

    `titled` is a series that was named above the table, as Bloomberg does above `Date` and `PX_LAST`.
    """
    fields = fields_in(cells, chosen)
    series = _series_in(cells, chosen)
    if titled and not series and "symbol" not in fields and "name" not in fields:
        headings = [cell for cell in cells if cell]
        if len(headings) == 2 or is_contract(titled) or "pxlast" in map(key, cells):
            series = [(titled, fields[name]) for name in ("price", "value", "rate") if name in fields]
    if "date" not in fields and "published_on" in fields:
        fields["date"] = fields["published_on"]
    if series and "date" not in fields:
        _, first_column = series[0]
        if "ts" in fields:
            fields["date"] = fields.pop("ts")
        elif first_column > 0 and not cells[first_column - 1]:
            # The dates have no heading, as when pandas writes its index.
            fields["date"] = first_column - 1
    kind = _kind_of(fields.keys(), bool(series))
    if kind is None:
        return None
    # With several contracts in a row, a lone high or low could be of any of them.
    ranges = {name: range_columns(fields) for name, _ in series if len(series) == 1 and is_contract(name)}
    return Header(kind, cells, fields, series, given=frozenset(name for name, _ in chosen), ranges=ranges)


def range_columns(fields: dict[str, int]) -> dict[str, int]:
    return {bound: fields[bound] for bound in ("high", "low") if bound in fields}


def _series_in(cells: Sequence[str], chosen: Sequence[tuple[str, int]]) -> list[tuple[str, int]]:
    """Each rate or contract that has a column. The user's choice displaces any other column of that name."""
    names = [series_name(cell) for cell in cells]
    if "average30day" in map(key, cells) and "index" in cells:
        names[list(cells).index("index")] = "SOFR-INDEX"
    for chosen_name, column in chosen:
        names = [None if name == chosen_name else name for name in names]
        names[column] = None if chosen_name in FIELD_NAMES else chosen_name
    return [(name, column) for column, name in enumerate(names) if name]


def _kind_of(fields: Set[str], has_series: bool) -> Kind | None:
    def has_any(*names: str) -> bool:
        return not fields.isdisjoint(names)

    if "venue" in fields and has_any("rate", "nominal") and "symbol" not in fields:
        return "repo"
    if "type" in fields and has_any("ts", "date") and has_any("symbol", "name", "venue"):
        return "typed"
    if {"ts", "symbol"} <= fields and has_any("size", "bid", "ask"):
        return "ticks"
    if has_any("date", "ts") and "symbol" in fields and has_any("price", "vwap"):
        return "settlements"
    if {"date", "symbol", "bid", "ask"} <= fields:
        return "ticks"
    if {"date", "name"} <= fields and (has_any("value", "rate") or has_series):
        return "named rates"
    if "date" in fields and has_series:
        return "history"
    return None
