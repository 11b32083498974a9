"""DBN written by Databento's own library."""

import json
from collections import Counter

import databento_dbn as dbn
import pytest

from ratefix.errors import RatefixError
from ratefix.timestamps import parse_instant
from ratefix_services.files.formats.source import zstd
from tests.support import files
from tests.support.files import databento_csv, dbn_file, delimited, records_of, saved, table
from tests.support.pipeline import ratefix
from tests.support.records import chicago, quote, simulated, trade, write_lines

FORMS = {
    "dbn": bytes,
    "zstd": zstd.compress,
    "csv": lambda content: databento_csv(content, pretty=False),
    "pretty csv": lambda content: databento_csv(content, pretty=True),
}
TRADE = trade("2024-09-17 09:00:00.123456", "SR3Z4", 95.915, 7)


@pytest.fixture(params=FORMS)
def write(request, tmp_path):
    return lambda schema, *content: saved(tmp_path / schema, FORMS[request.param](dbn_file(schema, *content)))


def without(name, record):
    return {key: value for key, value in record.items() if key != name}


def test_trade(write):
    (found,) = records_of(write("trades", [files.trade_message(TRADE, 5)], ["SR3Z4"]))
    assert without("id", found) == without("id", TRADE) | {"ts": parse_instant(TRADE["ts"])}


def test_like_fills_of_one_message_count_each_and_once_whatever_the_files(write):
    trades = write("trades", [files.trade_message(TRADE, 5)] * 2, ["SR3Z4"])
    tbbo = write("tbbo", [files.trade_message(TRADE, 5, files.level(95.91, 95.915))] * 2, ["SR3Z4"])
    ids = Counter(each["id"] for each in records_of(trades, trades, tbbo) if each["type"] == "trade")
    assert list(ids.values()) == [3, 3]


def test_undefined_price_is_an_empty_side_and_a_spread_may_be_negative(write):
    spread = quote("2024-09-17 09:00", "SR3Z4-SR3H5", -69.5, None)
    (found,) = records_of(write("mbp-1", [files.quote_message(spread, 1)], [spread["symbol"]]))
    assert (found["symbol"], found["bid"], found["ask"]) == ("SR3Z4-SR3H5", -69.5, None)


def test_book_before_a_trade_loses_to_the_book_after_it(write):
    after = files.quote_message(TRADE | {"bid": 95.915, "ask": 95.92}, 5)
    path = write("mbp-1", [files.trade_message(TRADE, 5, files.level(95.91, 95.915)), after], ["SR3Z4"])
    quotes = [each for each in records_of(path)[::-1] if each["type"] == "quote"]
    assert max(quotes[::-1], key=lambda each: (each["ts"], each["seq"]))["bid"] == 95.915


def test_interval_book_is_dated_to_the_interval_s_end_and_its_last_sale_is_no_trade(write):
    sold, end = parse_instant(chicago("2024-09-17 08:41")), parse_instant(chicago("2024-09-17 09:00"))
    terms = {
        "price": files.nanos(95.9),
        "size": 3,
        "side": dbn.Side.BID,
        "levels": files.level(95.91, 95.915),
    }
    message = dbn.BBOMsg(195, 1, files.instrument_id("SR3Z4"), ts_event=sold, ts_recv=end, **terms)
    (found,) = records_of(write("bbo-1s", [message], ["SR3Z4"]))
    assert (found["type"], found["ts"], found["ask"]) == ("quote", end, 95.915)


def test_settlement_is_the_last_published_for_its_session(write):
    def published(when, price, **more):
        return files.statistic("SR3Z4", chicago(when), "2024-09-17", price, **more)

    messages = [
        published("2024-09-17 14:01", 95.91, flags=2),
        published("2024-09-18 01:00", 95.915),
        published("2024-09-18 02:00", 95.5, flags=8),
        published("2024-09-18 03:00", 95.6, kind=dbn.StatType.OPENING_PRICE),
        published("2024-09-18 04:00", None),
    ]
    assert records_of(write("statistics", messages, ["SR3Z4"])) == [
        {"type": "settlement", "date": "2024-09-17", "symbol": "SR3Z4", "price": 95.915}
    ]


def test_definitions_name_the_instruments_of_other_files_day_by_day(write):
    trades = write("trades", [files.trade_message(TRADE, 5)])
    with pytest.raises(RatefixError, match=r"no contract symbol on 2024-09-17: give its definition file"):
        records_of(trades)
    names = (("SR1X4", "2024-09-16"), ("SR3Z4", "2024-09-17"), ("SR3H5", "2024-09-18"))
    definitions = write(
        "definition", [files.definition(name, f"{day}T00:00:00Z", "SR3Z4") for name, day in names]
    )
    assert [each["symbol"] for each in records_of(trades, definitions)] == ["SR3Z4"]


def test_file_cut_short_or_of_another_schema_is_refused(tmp_path):
    content = dbn_file("trades", [files.trade_message(TRADE, n) for n in range(3)], ["SR3Z4"])
    with pytest.raises(RatefixError, match="cut short after record 2"):
        records_of(saved(tmp_path / "f", content[:-9]))
    bar = dbn.OHLCVMsg(35, 1, files.instrument_id("SR3Z4"), parse_instant(TRADE["ts"]), 1, 1, 1, 1, 1)
    for form in FORMS.values():
        with pytest.raises(RatefixError, match="bars last over 30 minutes"):
            records_of(saved(tmp_path / "f", form(dbn_file("ohlcv-1d", [bar], ["SR3Z4"]))))


def test_simulated_day_gives_the_same_fixings_from_every_format(tmp_path):
    # DBN has no busts or heartbeats, and no message twice.
    lines = dict.fromkeys(simulated("2024-09-17"))
    records = [each for each in map(json.loads, lines) if each["type"] not in ("bust", "heartbeat")]
    of_type = {kind: [each for each in records if each["type"] == kind] for kind in ("rate", "repo")}
    ticks = [each for each in records if each["type"] in ("trade", "quote")]
    assert len(ticks) + sum(map(len, of_type.values())) == len(records)
    symbols = sorted({each["symbol"] for each in ticks})
    book = [
        files.quote_message(each, n) if each["type"] == "quote" else files.trade_message(each, n)
        for n, each in enumerate(ticks)
    ]
    of_class = {
        kind: [each for each in book if isinstance(each, kind)] for kind in (dbn.TradeMsg, dbn.MBP1Msg)
    }
    market = [
        dbn_file("trades", of_class[dbn.TradeMsg], symbols),
        dbn_file("mbp-1", of_class[dbn.MBP1Msg], symbols),
    ]
    others = [delimited(table(each)) for each in of_type.values()]

    def fixings(*contents, status=0):
        done = ratefix("run", *(saved(tmp_path / str(n), each) for n, each in enumerate(contents)), "--json")
        assert done.returncode == status, done.stderr
        return done.stdout

    expected = fixings(write_lines(tmp_path / "day.jsonl", records).read_bytes())
    assert {"TERM-SOFR-12M", "RFR-EUR"} <= {json.loads(line)["benchmark"] for line in expected.splitlines()}
    assert fixings(delimited(table(ticks)), *others) == expected
    assert fixings(delimited(table(records, leave_out=()))) == expected
    assert fixings(*map(zstd.compress, market), *market, *others) == expected
    assert fixings(*(databento_csv(each, pretty=True) for each in market), *others) == expected
    assert fixings(market[0], *others, status=1) != expected
