"""Writes input records as the files that people have, and reads files back."""

import csv
import io
import json
import zipfile
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace
from zlib import crc32

import databento_dbn as dbn
import openpyxl
import pyarrow
import pyarrow.parquet

from ratefix.timestamps import SECOND, parse_instant
from ratefix_services.files.inputs import InputFiles
from ratefix_services.settings import Settings


def read(*paths, **settings):
    """The files' records, what was rejected as "line: cause", and the notes."""
    found = SimpleNamespace(rejected=[], notes=[])
    files = InputFiles(
        map(str, paths),
        Settings(**settings),
        lambda position, _, error: found.rejected.append(f"{position.line}: {error}"),
        found.notes.append,
    )
    found.raw = [raw for block in files for raw in block.records if raw.strip()]
    return found


def records_of(*paths, **settings):
    found = read(*paths, **settings)
    assert found.rejected == []
    return [json.loads(raw) for raw in found.raw]


def table(records, leave_out=("type",)):
    """A header and rows of text."""
    names = [
        name for name in dict.fromkeys(name for each in records for name in each) if name not in leave_out
    ]
    return [
        names,
        *(["" if each.get(name) is None else str(each[name]) for name in names] for each in records),
    ]


def delimited(rows, delimiter=",", end="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return text.getvalue()


def workbook(*sheets, formats=None):
    """`formats` gives the number format of some columns, by their letters."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        for letter, number_format in (formats or {}).items():
            for cell in sheet[letter]:
                cell.number_format = number_format
    book.save(content)
    return content.getvalue()


def parquet(**columns):
    content = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), content)
    return content.getvalue()


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def instrument_id(symbol):
    return crc32(symbol.encode()) >> 1


def nanos(price):
    return dbn.UNDEF_PRICE if price is None else round(price * 1e9)


def _header(symbol, ts):
    stamp = parse_instant(ts)
    return {
        "publisher_id": 1,
        "instrument_id": instrument_id(symbol),
        "ts_event": stamp,
        "ts_recv": stamp + 900,
    }


def level(bid, ask, bid_size=5, ask_size=5):
    sizes = {"bid_sz": 0 if bid is None else bid_size, "ask_sz": 0 if ask is None else ask_size}
    return dbn.BidAskPair(bid_px=nanos(bid), ask_px=nanos(ask), **sizes)


def trade_message(trade, sequence, book=None):
    """Of the trades schema, or with a `book` of tbbo and mbp-1."""
    terms = {"price": nanos(trade["price"]), "size": trade["size"], "sequence": sequence, "depth": 0}
    terms |= {"action": dbn.Action.TRADE, "side": dbn.Side.BID, **_header(trade["symbol"], trade["ts"])}
    return dbn.MBP1Msg(levels=book, **terms) if book else dbn.TradeMsg(**terms)


def quote_message(quote, sequence):
    book = level(quote["bid"], quote["ask"], quote.get("bid_size", 5), quote.get("ask_size", 5))
    terms = {"price": book.bid_px, "size": 1, "action": dbn.Action.MODIFY, "side": dbn.Side.BID, "depth": 0}
    return dbn.MBP1Msg(levels=book, sequence=sequence, **terms, **_header(quote["symbol"], quote["ts"]))


def statistic(symbol, published, session, price, flags=3, kind=dbn.StatType.SETTLEMENT_PRICE):
    reference = int(datetime.fromisoformat(session).replace(tzinfo=UTC).timestamp()) * SECOND
    terms = {
        "ts_ref": reference,
        "price": nanos(price),
        "quantity": 0,
        "stat_type": kind,
        "stat_flags": flags,
    }
    return dbn.StatMsg(**terms, **_header(symbol, published))


def definition(symbol, ts, instrument=None):
    return dbn.InstrumentDefMsg(
        **_header(symbol, ts) | {"instrument_id": instrument_id(instrument or symbol)},
        raw_symbol=symbol,
        min_price_increment=2_500_000,
        display_factor=10_000_000,
        asset=symbol[:3],
        security_type="FUT",
        instrument_class=dbn.InstrumentClass.FUTURE,
        security_update_action=dbn.SecurityUpdateAction.ADD,
    )


def dbn_file(schema, messages, symbols=(), day=date(2024, 9, 17)):
    """`symbols` are mapped in the metadata, as in a download by raw or parent symbol."""
    span = {"start_date": day - timedelta(days=3), "end_date": day + timedelta(days=3)}
    mappings = [
        SimpleNamespace(raw_symbol=each, intervals=[SimpleNamespace(symbol=str(instrument_id(each)), **span)])
        for each in symbols
    ]
    metadata = dbn.Metadata(
        "GLBX.MDP3",
        start=1,
        stype_in=dbn.SType.RAW_SYMBOL,
        stype_out=dbn.SType.INSTRUMENT_ID,
        schema=dbn.Schema.from_str(schema),
        symbols=list(symbols),
        mappings=mappings,
    )
    return metadata.encode() + b"".join(map(bytes, messages))


def databento_csv(content, pretty, symbols=True):
    """By Databento's own encoder."""
    text = io.BytesIO()
    encoder = dbn.Transcoder(
        text, dbn.Encoding.CSV, dbn.Compression.NONE, pretty_px=pretty, pretty_ts=pretty, map_symbols=symbols
    )
    encoder.write(content)
    encoder.flush()
    return text.getvalue()
