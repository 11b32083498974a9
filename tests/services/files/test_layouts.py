"""Futures and SOFR in the layouts of other vendors, each against the plain records that it stands for."""

import json
from datetime import UTC, date, datetime

import pyarrow
import pyarrow.parquet
import pytest

from ratefix.errors import RatefixError
from ratefix.timestamps import parse_instant
from ratefix_services.files.formats.vendor_symbols import exchange_symbol, with_delivery
from tests.support.files import parquet, read, records_of, saved, zipped

CHICAGO = {"timezone": "America/Chicago"}
NINE = parse_instant("2026-10-06T14:00:00Z")


@pytest.fixture
def brief(tmp_path):
    """Reads some text or bytes, and gives each record without its id."""

    def of(content, *columns, **settings):
        found = records_of(saved(tmp_path / "f", content), columns=list(columns), **settings)
        return [
            (
                "bar" if each.get("bar") else each["type"],
                each.get("date") or parse_instant(each["ts"]),
                each.get("symbol") or each["name"],
                *(float(each[name]) for name in ("value", "price", "size", "bid", "ask") if name in each),
            )
            for each in found
        ]

    return of


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        *((each, "SR3Z26") for each in ("CME:SR3Z2026", "SR3Z26.CME", "sqz26", "SRAZ26", "1SRAZ6^2")),
        *((each, "SR1V26") for each in ("SR1V2026", "SLV26", "S1RV6^2")),
        *((each, each) for each in ("SR3Z6", "SR31!", "ESZ2026", "SR3=F")),
    ],
)
def test_vendors_symbols(given, meant):
    assert exchange_symbol(given) == meant


@pytest.mark.parametrize(
    "month", ["202607", "202607.0", "2607", "JUL 26", "JLY 26", "July-2026", "2026-07", "N26", "7 2026"]
)
def test_a_product_and_a_delivery_month(month):
    assert with_delivery("SR1", month) == "SR1N26"


SETTLED = [("settlement", "2026-10-06", "SR3Z26", 96.1)]


@pytest.mark.parametrize(
    "content",
    [
        "Date,Symbol,Open,High,Low,Close,Volume\n2026-10-06,SQZ26,1,2,3,96.1,50\n",
        "timestamp,symbol,open,close,volume\n2026-10-06 00:00:00-05:00,SR3Z26.CME,1,96.1,50\n",
        "date,time,symbol,last,settle,volume\n2026-10-06,16:05,SR3Z26,96.2,96.1,9\n",
        "BizDt,Sym,StrkPx,SecTyp,MMY,SettlePrice\n2026-10-06,SR3,,FUT,202612,96.1\n2026-10-06,SR3,96,OOF,202612,.2\n",
        "date,CME:SR3Z2026\n2026-10-06,96.1\n",
        ",SR3Z26,\nDates,PX_OPEN,PX_SETTLE\n2026-10-06,96.3,96.1\n",
        ",SR3Z26,SR3Z26\n,px_open,px_last\n2026-10-06,96.3,96.1\n",
        ",SR3Z26,\n,Open Price,Last Price\nDates,PX_OPEN,PX_LAST\n2026-10-06,96.3,96.1\n",
        "Date,SRAZ26,SRAZ26\n,TRDPRC_1,SETTLE\n2026-10-06,96.3,96.1\n",
        "Price,Open,Close\nTicker,SR3Z26.CME,SR3Z26.CME\nDate,,\n2026-10-06,96.3,96.1\n",
        json.dumps({"data": [{"date": "2026-10-06", "symbol": "SQZ26", "settle": 96.1}]}, indent=2),
        '{"date": "2026-10-06", "symbol": "SQZ26", "settle": 96.1}\n',
        parquet(date=[date(2026, 10, 6)], symbol=["SR3Z26"], price=pyarrow.array([96.1], pyarrow.float32())),
    ],
    ids=range(13),
)
def test_settlements(brief, content):
    assert brief(content) == SETTLED


@pytest.mark.parametrize(
    "head",
    [
        ",SR3Z6,,,SR3H7\nDate,PX_LAST,,Date,PX_LAST",
        "SR3Z6,,,SR3H7,\nDate,PX_LAST,,Date,PX_LAST",
        ",SR3Z6,,,SR3H7",
        "Date,SR3Z6,,Date,SR3H7",
    ],
)
def test_each_block_keeps_its_own_dates(brief, head):
    assert brief(f"{head}\n2026-10-05,96.1,,2026-10-06,96.2\n,,,2026-10-07,96.3\n") == [
        ("settlement", "2026-10-05", "SR3Z6", 96.1),
        ("settlement", "2026-10-06", "SR3H7", 96.2),
        ("settlement", "2026-10-07", "SR3H7", 96.3),
    ]


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("trade", "Date,Time,Symbol,Price,Volume\n2026-10-06,09:00:00,SR3Z26,96.1,7\n"),
        ("trade", "Date,Symbol,Price,Volume\n2026-10-06 09:00,SR3Z26,96.1,7\n"),
        (
            "trade",
            "T.Date,T.Time,Symbol,C/P/F,Contract Delivery,Volume,T.Price,A/B\n"
            "20261006,090000,SR3,F,2612,7,96.1,\n20261006,090000,SR3,F,2612,0,96.2,B\n20261006,090000,SR3,C,2612,5,.2,\n",
        ),
        ("trade", "ts_event,symbol,price,size\n2026-10-06 09:00:00,SR3Z26,96.1,7\n"),
        (
            "trade",
            json.dumps(
                {
                    "hd": {"ts_event": str(NINE), "instrument_id": 1},
                    "price": "96100000000",
                    "size": 7,
                    "symbol": "SR3Z26",
                }
            ),
        ),
        (
            "trade",
            parquet(
                ts_event=[datetime(2026, 10, 6, 14, tzinfo=UTC)], symbol=["SR3Z26"], price=[96.1], size=[7]
            ),
        ),
        (
            "bar",
            "Date,Symbol,Open,High,Low,Close,Volume\n2026-10-06 09:00,SR3Z26,1,2,3,96.1,7\n"
            "2026-10-06 09:01,SR3Z26,1,2,3,4,0\n",
        ),
        ("bar", "time,symbol,close,vwap,volume\n2026-10-06T14:00:00Z,SR3Z26,96.3,96.1,7\n"),
        ("bar", f"ts_event,rtype,instrument_id,open,close,volume,symbol\n{NINE},33,1,96,96.1,7,SR3Z26\n"),
    ],
    ids=range(9),
)
def test_times_of_day_are_trades_or_bars_in_the_zone_given(brief, kind, content):
    assert brief(content, **CHICAGO) == [(kind, NINE, "SR3Z26", 96.1, 7)]


@pytest.mark.parametrize(("heading", "text"), [("CAN", "X"), ("condition", "Cancelled"), ("event", "BID")])
def test_a_row_that_is_no_trade_is_rejected(tmp_path, heading, text):
    found = read(saved(tmp_path / "f", f"ts,symbol,price,size,{heading}\n{NINE},SR3Z6,96,7,{text}\n"))
    assert (found.raw, len(found.rejected)) == ([], 1)


def test_a_frame_of_quotes_with_no_sizes_keeps_its_prices(brief):
    content = f"ts_recv,symbol,bid_px_00,ask_px_00\n{NINE},SR3Z26,96.1,96.105\n"
    assert brief(content) == [("quote", NINE, "SR3Z26", 96.1, 96.105)]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("Publication Date,Value Date,SOFR (%)\n2026-10-05,2026-10-02,3.9\n", []),
        ("Publication Date,SOFR\n2026-10-05,3.9\n", ["published_on=publication date"]),
        ("DATE,OPEN,CLOSE\n20261002,1,3.9\n", ["SOFR=CLOSE"]),
        ("Tag,Satz\n2026-10-02,3.9\n", ["date=Tag", "sofr=f:Satz"]),
        ("effectiveDate,type,percentRate\n2026-10-02,SOFR,3.9\n2026-10-02,EFFR,3.8\n", []),
        ('[{"effectiveDate": "2026-10-02", "type": "SOFR", "percentRate": 3.9}]', []),
        (
            '{"units": "lin", "observations": [{"date": "2026-10-02", "value": "3.9"},'
            ' {"date": "2026-10-03", "value": "."}]}',
            ["SOFR=value"],
        ),
        ("Security,SOFRRATE Index\n\nDate,PX_LAST,PX_BID\n2026-10-02,3.9,3.8\n", []),
        ("Date,SOFR (3M),SOFR (NY Fed)\n2026-10-02,3.7,3.9\n", []),
    ],
)
def test_sofr(brief, content, columns):
    assert brief(content, *columns) == [("rate", "2026-10-02", "SOFR", 3.9)]


def test_an_index_file_gives_levels_and_a_tenor_in_brackets_gives_term_sofr(brief):
    levels = "businessDate,productCode,rate,indexLevel\n2026-10-02,TSFI03,3.9,120.5\n"
    assert brief(levels) == [("rate", "2026-10-02", "TSFI03", 120.5)]
    assert brief("Date,Term SOFR (3M)\n2026-10-02,3.7\n") == [("rate", "2026-10-02", "TERM-SOFR-3M", 3.7)]


HOURLY = "time,symbol,close,volume\n" + "".join(f"2026-10-06T1{n}:30:00Z,SR3Z6,96,1\n" for n in range(3))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("date,symbol,price\n2026-10-06 09:00,SR3Z6,96\n", "no settlements.*--column size="),
        ("date,SR3Z6,SR3H7\n2026-10-06 09:00,96,96\n", "no settlements"),
        (
            "time,symbol,last,volume\n2026-10-06T14:00:00Z,SR3Z6,96,900\n",
            "running total.*--column size='volume'",
        ),
        ("Date,SRAZ6\n,OPEN_PRC\n2026-10-06,96\n", "no PX_SETTLE or PX_LAST"),
        ("Date,SR1Z6\n2026-10-06,96\n\nDate,SR3Z6\n2026-10-06,97\n", "f:4: another table begins here"),
        ("date,symbol,field,price\n2026-10-06,SR3Z6,LAST,96\n2026-10-06,SR3Z6,LOW,95\n", "several fields"),
        ("date,SOFR\n2026-10-05T23:00:00Z,3.9\n", "midnight of the next day"),
        (HOURLY, "60 minutes apart"),
        (f"ts_event,rtype,close,volume,symbol\n{NINE},35,96,7,SR3Z6\n", "bars last over 30 minutes"),
        ("ts_event,symbol,price,size\n2026-10-06 09:00:00,SR3Z6,96.1,7\n", "--timezone"),
        (
            f"ts_event,symbol,price,size,bid_px_00,ask_px_00\n{NINE},SR3Z6,96,7,96,97\n",
            "may or may not be trades",
        ),
        ("Publication Date,SOFR\n2026-10-05,3.9\n", "--column published_on='Publication Date'"),
        ("Date,SOFR (3M)\n2026-10-05,3.9\n", r"'SOFR \(3M\)'.*--column SOFR="),
        (",SR3Z6\nDates,PX_OPEN\n2026-10-06,96\n", "no PX_SETTLE or PX_LAST"),
        ("contract;last;old\nMar27;96;96\n", "'contract', 'last', 'old'; it lacks a date"),
        ("2026-10-02,3.9\n", "no row of headings"),
        ('{"units": "pch", "observations": [{"date": "2026-10-02", "value": "1"}]}', "units=lin"),
        ('{\n "a": [{"b": 1}],\n "c": [{"d": 1}]\n}', "its keys are 'a', 'c', and it has several lists"),
        ('{\n "a": ' + "[" * 40 + "]" * 40 + "\n}", "nests more than 32"),
        (parquet(date=[1])[:-9], "Parquet file is damaged"),
        (parquet(date=pyarrow.nulls(30_000_000, pyarrow.int8())), "past max_unpack_ratio"),
        (zipped(a="0" * 20_000_000), "past max_unpack_ratio"),
        (zipped(a=zipped(b="date,SOFR\n")), "f/a: it is a zip file"),
    ],
    ids=range(23),
)
def test_what_could_be_misread_is_refused_with_the_remedy(brief, content, cause):
    with pytest.raises(RatefixError, match=cause):
        brief(content)


def test_one_contract_to_a_file_needs_the_file_named_where_there_are_two(tmp_path):
    paths = [
        saved(tmp_path / name, f"date,close\n2026-10-06,{price}\n") for name, price in (("z", 96), ("h", 97))
    ]
    found = records_of(*paths, columns=["SR3Z6=z:close", "SR3H7=h:close"])
    assert [(each["symbol"], each["price"]) for each in found] == [("SR3Z6", "96"), ("SR3H7", "97")]
    for columns in (["SR3Z6=close"], ["SR3Z6=close", "SR3H7=close"]):
        with pytest.raises(RatefixError, match="say which file"):
            read(*paths, columns=columns)


def test_a_batch_download_reads_alike_as_a_zip_and_as_a_folder(tmp_path):
    files = {
        "condition.json": '[{"date": "2026-10-06", "condition": "degraded"}]',
        "glbx.csv": f"ts_event,instrument_id,action,price,size\n{NINE},42,T,96.1,7\n",
        "metadata.json": '{"version": 1, "job_id": "A"}',
        "symbology.json": '{"result": {"SR3Z6": [{"d0": "2026-10-06", "d1": "2026-10-07", "s": "42"}]}}',
        ".DS_Store": "\0",
    }
    (tmp_path / "job").mkdir()
    for name, text in files.items():
        saved(tmp_path / "job" / name, text)
    for path in (tmp_path / "job", saved(tmp_path / "job.zip", zipped(**files))):
        found = read(path)
        assert [json.loads(raw)["symbol"] for raw in found.raw] == ["SR3Z6"]
        assert "2026-10-06 degraded" in found.notes[0]


def test_a_final_settlement_stands_before_a_later_preliminary_one_until_it_is_deleted(brief):
    head, session = "ts_recv,ts_ref,symbol,stat_type,price,update_action,stat_flags\n", "2026-10-06T00:00:00Z"
    rows = [
        f"{NINE + n},{session},SR3Z26,3,{terms}\n"
        for n, terms in enumerate(["96.1,1,3", "96.2,1,2", "96.1,2,3", ",2,3"])
    ]
    assert [[each[-1] for each in brief(head + "".join(rows[:n]))] for n in (2, 3, 4)] == [[96.1], [96.2], []]


def test_a_quote_from_a_bad_book_empties_both_sides(tmp_path):
    content = f"ts_event,symbol,action,flags,bid_px_00,ask_px_00\n{NINE},SR3Z6,A,132,96.1,96.2\n"
    (quote,) = records_of(saved(tmp_path / "f", content))
    assert (quote["bid"], quote["ask"]) == (None, None)


@pytest.mark.parametrize("kind", ["command", "rate", "trade"])
def test_a_lone_record_may_hold_a_list_of_objects(tmp_path, kind):
    record = {"type": kind, "date": "2026-10-06", "name": "SOFR", "value": 4.1, "seen_by": [{"desk": "a"}]}
    assert records_of(saved(tmp_path / "f", json.dumps(record))) == [record]


@pytest.mark.parametrize("outer", [{}, {"type": "history"}, {"type": ["rate"]}])
def test_a_document_on_one_line_is_a_table_whatever_type_its_rows_have(brief, outer):
    rows = [{"type": "rate", "name": "SOFR", "date": "2026-10-06", "value": 4.1}]
    assert brief(json.dumps(outer | {"data": rows})) == [("rate", "2026-10-06", "SOFR", 4.1)]


def test_a_history_with_no_values_says_so(tmp_path):
    found = read(saved(tmp_path / "f", "Date,SOFR\n2026-10-05,\n2026-10-06,n/a\n"))
    assert found.raw == []
    assert found.notes == [f"{tmp_path / 'f'}: no value of SOFR is in the first 2 rows"]
