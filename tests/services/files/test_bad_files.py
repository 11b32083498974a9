"""Whatever a file holds, it gives records or a clear error."""

import gzip
import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratefix.errors import RatefixError
from ratefix_services.files.formats.source import zstd
from tests.support import files
from tests.support.files import databento_csv, dbn_file, delimited, read, saved, table, workbook
from tests.support.pipeline import replay
from tests.support.records import chicago, repo, settlements, trade

TRADE = trade("2024-09-17 09:00", "SR3Z4", 95.915)
TBBO = dbn_file("tbbo", [files.trade_message(TRADE, 1, files.level(95.91, 95.915))] * 2, ["SR3Z4"])
STATISTICS = dbn_file(
    "statistics", [files.statistic("SR3Z4", chicago("2024-09-17 15:00"), "2024-09-17", 96)], ["SR3Z4"]
)
TABLES = [
    [["date", "SOFR", "TSFR3M Index", "SR3Z4"], ["09/16/2024", "5.38", "4.9", "96"]],
    [["Effective Date", "Rate Type", "Rate (%)"], ["09/03/2024", "SOFR", "5.3"]],
    table(settlements("2024-09-17")[:1]),
    table([TRADE | {"bid": 95.9, "ask": 96, "seq": 1, "received_at": TRADE["ts"]}], leave_out=()),
    table([TRADE | {"date": "2024-09-17", "ts": "09:00"}], leave_out=("type", "id")),
    table([repo("2024-09-17 09:00", "2024-09-17", "2024-09-18", 3.4)]),
    [
        ["Date", "Symbol", "High", "Low", "Close", "VWAP", "Volume"],
        ["2024-09-17 09:00Z", "SQZ24", "96", "96", "96", "96", "5"],
    ],
    [
        ["T.Date", "T.Time", "Sym", "MMY", "C/P/F", "StrkPx", "Volume", "Price"],
        ["20240917", "090000", "SR3", "2412", "F", "", "5", "96"],
    ],
    [["Value Date", "Publication Date", "SOFR"], ["2024-09-16", "2024-09-17", "5.38"]],
    [["Date", "SR3Z4", "Date", "SR3H5"], ["2024-09-17", "96", "2024-09-16", "96"]],
    [["ts_event", "rtype", "symbol", "close", "volume"], ["2024-09-17T14:00:00Z", "33", "SR3Z4", "96", "5"]],
    [["raw_symbol", "instrument_id", "date"], ["SR3Z4", "42", "2024-09-17"]],
    *([row.split(",") for row in databento_csv(each, False).decode().split()] for each in (TBBO, STATISTICS)),
]
WHOLE = [
    *(delimited(rows).encode() for rows in TABLES),
    delimited(TABLES[0]).encode("utf-16"),
    gzip.compress(delimited(TABLES[0]).encode(), mtime=0),
    workbook(TABLES[0]),
    TBBO,
    STATISTICS,
    dbn_file("definition", [files.definition("SR3Z4", TRADE["ts"])]),
    zstd.compress(TBBO),
    b",SR3Z4,,SR3H5\nDate,PX_LAST,Date,PX_LAST\n2024-09-17,96,2024-09-16,96\n",
    files.parquet(date=["2024-09-16"], SOFR=[5.38]),
    files.zipped(a=delimited(TABLES[0]), b=TBBO),
    b'{"hd":{"ts_event":"1726581600000000000"},"symbol":"SR3Z4","action":"A","levels":[{"bid_px":"96"}]}\n',
    b'{"data": [{"date": "2024-09-16", "SOFR": 5.38}]}',
    b'{"result": {"SR3Z4": [{"d0": "2024-09-16", "d1": "2024-09-18", "s": "42"}]}}',
    b'[{"date": "2024-09-17", "condition": "degraded"}]',
    b'{"refRates": [{"effectiveDate": "2024-09-16", "type": "SOFR", "percentRate": 5.38}]}',
    b'[{"type": "rate", "name": "SOFR", "date": "2024-09-16", "value": 5.38}]',
]
AWKWARD = [
    *[
        "NaN",
        "inf",
        "1e99",
        "-1e-99",
        "()",
        "-",
        "0",
        "-0",
        "١٢",
        "²",
        "0001-01-01",
        "9999-12-31",
        "00/00/00",
        "13/13/13",
        "69999.9",
        "1,000",
        "1.000",
    ],
    *(
        "9" * 19,
        "9" * 40,
        "9" * 5000,
        "2024-09-17 25:61",
        "2024-09-17 09:00+99",
        "1 Jan 0000",
        "0001-01-01 00:00",
    ),
]
CELLS = st.one_of(
    st.sampled_from(AWKWARD), st.text("0123456789-+.,:/ TZe%", max_size=24), st.text(max_size=8)
)


def read_or_refused(path, **options):
    try:
        found = read(path, **options)
    except RatefixError as error:
        assert str(error).startswith(str(path))
    else:
        output = replay(found.raw, {"SOFR-INDEX"})
        assert sum(output.tally.values()) + len(output.rejects()) >= len(found.raw)


@settings(max_examples=700)
@given(
    st.sampled_from(WHOLE),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), max_size=4),
    st.booleans(),
)
def test_damaged_file(tmp_path, content, edits, cut):
    for where, length, new in edits:
        at = int(where * len(content))
        content = content[:at] + (b"" if cut else new + content[at + length :])
    read_or_refused(saved(tmp_path / "f", content))


@settings(max_examples=700)
@given(
    st.sampled_from(TABLES),
    st.dictionaries(st.integers(0, 20), CELLS, max_size=3),
    st.sampled_from([None, "Asia/Tokyo"]),
)
def test_odd_cells(tmp_path, rows, cells, zone):
    row = list(rows[1])
    for column, text in cells.items():
        row[column % len(row)] = text
    read_or_refused(saved(tmp_path / "f", delimited([rows[0], row])), timezone=zone)


def zipped(name, content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return stream.getvalue()


HEADER = b"date,SOFR\n2024-09-16,5.38\n"
PAST_A_LIMIT = {
    "over 200 times its size": lambda: gzip.compress(b"{" + b" " * (30 << 20)),
    "limit of max_unpack_ratio": lambda: zstd.compress(b"{" + b" " * (30 << 20)),
    "more than 2 times over": lambda: gzip.compress(gzip.compress(gzip.compress(HEADER))),
    "unpacks to 30 MiB": lambda: zipped("xl/workbook.xml", b" " * (30 << 20)),
    "f:3: the line is over 64 KiB": lambda: HEADER + b"9" * 70_000,
    "nest": lambda: b'{"refRates":' + b"[" * 100_000,
    "none of its first 100 rows": lambda: b"title\n" * 100 + HEADER,
    "f:3: a quotation mark": lambda: HEADER + b'2024-09-17,"5.38\n2024-09-18,5.33\n',
    "compression is damaged or cut short": lambda: gzip.compress(HEADER)[:-6],
    "no XLSX workbook": lambda: gzip.compress(zipped("sofr.csv", HEADER)),
    "old XLS": lambda: b"\xd0\xcf\x11\xe0" + bytes(100),
    "two columns are SOFR": lambda: b"date,SOFR,SOFRRATE Index\n",
    "also needs the columns": lambda: b"ts,venue,rate\n",
}


@pytest.mark.parametrize("cause", PAST_A_LIMIT)
def test_refusal_names_its_cause(tmp_path, cause):
    with pytest.raises(RatefixError, match=cause):
        read(saved(tmp_path / "f", PAST_A_LIMIT[cause]()))
