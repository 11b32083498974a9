"""Reading a file as columns gives what reading it row by row does: records, lines, rejects and errors."""

import io
import json
from collections import Counter
from datetime import UTC, datetime
from functools import cache
from random import Random
from zoneinfo import ZoneInfo

import databento_dbn as dbn
import pyarrow
import pyarrow.csv
import pytest

from ratefix.errors import RatefixError
from ratefix.timestamps import parse_instant
from ratefix_services.files.formats import dbn_runs, pieces, sheets
from ratefix_services.files.inputs import InputFiles
from ratefix_services.files.records import JoinedRecords
from ratefix_services.replay.minute_buckets import price_minutes
from ratefix_services.settings import Settings
from tests.support import files
from tests.support.records import simulated

SEEDS = range(4)
ODD_CELLS = [
    *(
        "",
        " ",
        "NA",
        "-",
        "0",
        "0.0",
        "00",
        "-1",
        "1e3",
        "95,5",
        " 95.5 ",
        "1,000",
        "12%",
        "x",
        "9" * 30,
        "é",
    ),
    *("#", "\\", "2024-09-17", "12:00:01", "2024-02-30T12:00:00Z", "2024-09-17T12:00Z", "1726574401", "rate"),
    *("2024-09-17T12:00:60Z", "2024-09-17 07:00:01.25-05", "2099-01-01T00:00:00Z", "SR3Z4", "bust", "\uff11"),
]


def outcome(path, settings):
    """What was read, and the share of the records that came in bulk."""
    records, rejects, in_bulk = [], [], 0
    refuse = lambda position, raw, error: rejects.append((position.line, raw, error.reason, str(error)))  # noqa: E731
    try:
        for block in InputFiles([str(path)], Settings(**settings), refuse):
            records += zip(block.lines, block.records, strict=True)
            if isinstance(block.records, JoinedRecords):
                in_bulk += len(block.records)
                assert block.records.minutes.tolist() == price_minutes(list(block.records)).tolist()
    except RatefixError as error:
        return (str(error), rejects), None
    return (records, rejects), in_bulk / max(len(records), 1)


@pytest.fixture
def both_ways(tmp_path, monkeypatch):
    """Asserts that the two ways agree, and gives the share that was read in bulk, or None after an error."""

    def compare(content, **settings):
        found = []
        for fewest, large in ((10**9, 10**9), (20, 0)):
            for module in (pieces, dbn_runs):
                monkeypatch.setattr(module, "FEWEST_ROWS", fewest)
            for module in (sheets, dbn_runs):
                monkeypatch.setattr(module, "PIECE_BYTES", 60_000)
            monkeypatch.setattr(sheets, "_LARGE_BYTES", large)
            monkeypatch.setattr(sheets, "_OPENING_BYTES", 2000)
            monkeypatch.setattr("ratefix_services.files.formats.source.CHUNK_BYTES", 50_001)
            found.append(outcome(files.saved(tmp_path / "file", content), settings))
        (plain, none), (bulk, share) = found
        assert not none
        assert bulk == plain
        return share

    return compare


@cache
def market(*types):
    """A simulated day in four symbols and one country, so that a short file has many rows of a kind."""
    records = map(json.loads, simulated("2024-09-17", 1, 20_000))
    kept = ("SR1V4", "SR3Z4", "SR3H5", "SR3U4-SR3Z4", "DE", None)
    return [r for r in records if r["type"] in types and r.get("symbol", r.get("country")) in kept][-1500:]


def spoiled(rows, random, count=8):
    rows = [list(row) for row in rows]
    for _ in range(count):
        row = random.choice(rows[40:])
        row[random.randrange(len(row))] = random.choice(ODD_CELLS)
    return rows


def in_chicago(stamp, pattern):
    moment = datetime.fromtimestamp(parse_instant(stamp) // 1000 / 1e6, UTC)
    return moment.astimezone(ZoneInfo("America/Chicago")).strftime(pattern)


def sales(**columns):
    """Trades with no id, each of which comes twice."""
    ticks = [each for each in market("quote")[:700] for _ in range(2)]
    made = {name: list(map(make, ticks)) for name, make in columns.items()}
    made = {"symbol": [t["symbol"] for t in ticks], "price": [t["bid"] for t in ticks]} | made
    made.setdefault("size", [t["bid_size"] % 5 for t in ticks])
    return [list(made), *([str(cell) for cell in row] for row in zip(*made.values(), strict=True))]


def bars():
    head = ["time", "symbol", "high", "low", "close", "vwap", "volume"]
    return [head] + [
        [
            f"2024-09-17T{n // 60:02}:{n % 60:02}:00Z",
            "SR3Z4",
            "96",
            "95",
            f"95.{n % 7}",
            "95.25" * (n % 3 > 0),
            str(n % 4),
        ]
        for n in range(1400)
    ]


TABLES = {
    "ticks": lambda: files.table(market("trade", "quote")),
    "typed": lambda: files.table(market("trade", "quote", "bust", "repo", "repo_cancel", "heartbeat"), ()),
    "both in a row": lambda: files.table(
        [
            each | {"price": each["bid"], "size": 2, "id": n, "seq": n}
            for n, each in enumerate(market("quote"))
        ]
    ),
    "repo": lambda: files.table([r | {"id": f"{r['id']}.{n}"} for n in range(6) for r in market("repo")]),
    "local times": lambda: sales(time=lambda t: in_chicago(t["ts"], "%m/%d/%Y %I:%M:%S.%f %p")),
    "milliseconds": lambda: sales(timestamp=lambda t: parse_instant(t["ts"]) // 10**6),
    "date and clock": lambda: sales(date=lambda t: "20240917", time=lambda t: in_chicago(t["ts"], "%H%M%S")),
    "bars": bars,
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", TABLES)
def test_delimited_text(both_ways, name, seed):
    rows = spoiled(TABLES[name](), Random(f"{name} {seed}"), 8 * seed)
    text = files.delimited(rows, ",;\t,"[seed], ["\n", "\r\n"][seed % 2], quoting=seed // 3)
    share = both_ways(text, timezone="America/Chicago", decimal_mark="point")
    assert seed or share > 0.7


@pytest.mark.parametrize(
    "line",
    [
        b"",
        b"# a note",
        b"a,b",
        b"1," * 12,
        b'"two\nlines",x',
        b'"open',
        b"x\ry",
        b"\xe9" + b"," * 8,
        b"x" * 70_000,
    ],
    ids=lambda line: repr(line[:12]),
)
def test_a_line_that_is_no_row_of_the_table(both_ways, line):
    lines = files.delimited(TABLES["ticks"]()).encode().split(b"\n")
    share = both_ways(b"\n".join([*lines[:1200], line, *lines[1200:-1]]))
    assert share is None or share > 0.3


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["ticks", "typed", "milliseconds", "bars"])
def test_parquet_with_typed_columns(both_ways, name, seed):
    text = files.delimited(spoiled(TABLES[name](), Random(seed), seed))
    table = pyarrow.csv.read_csv(io.BytesIO(text.encode()))
    share = both_ways(files.parquet(**dict(zip(table.column_names, table.columns, strict=True))))
    assert seed or share > 0.7


def messages(schema, random):
    """Packets of up to a dozen events, with equal trades, empty sides and bad books among them."""
    made, received = [], parse_instant("2024-09-17T23:59:59Z")
    for _ in range(1500):
        received += 10**6 * 3 * (random.random() < 0.3)
        terms = {
            "publisher_id": 1,
            "instrument_id": files.instrument_id(random.choice(["SR1V4", "SR3Z4"])),
            "ts_event": received - random.choice([5, 5, 7]),
            "ts_recv": received,
            "price": files.nanos(random.choice([95.5, 95.5, 95.505, -0.5])),
            "size": random.choice([1, 1, 2]),
            "side": random.choice([dbn.Side.BID, dbn.Side.NONE]),
            "sequence": received // 10**6 % 2**32,
            "flags": random.choice([0, 128, 128, 132]),
        }
        book = files.level(random.choice([95.5, 95.5, None]), random.choice([95.505, 95.51, None]))
        action = {"action": random.choice([dbn.Action.TRADE, dbn.Action.ADD]), "depth": 0}
        made.append(
            dbn.TradeMsg(**terms, **action | {"action": dbn.Action.TRADE})
            if schema == "trades"
            else dbn.BBOMsg(rtype=dbn.RType.BBO_1S, levels=book, **terms | {"ts_event": dbn.UNDEF_TIMESTAMP})
            if schema == "bbo-1s"
            else dbn.MBP1Msg(levels=book, **terms, **action)
            if schema == "mbp-1"
            else dbn.MBP10Msg(levels=[book] * 10, **terms, **action)
        )
    return made


SCHEMAS = ["trades", "mbp-1", "mbp-10", "bbo-1s"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("schema", SCHEMAS)
def test_dbn(both_ways, schema, seed):
    random = Random(seed)
    made = messages(schema, random)
    for _ in range(4 * seed):
        made.insert(random.randrange(1500), dbn.SystemMsg(ts_event=1, msg="Heartbeat"))
    assert both_ways(files.dbn_file(schema, made, ["SR1V4", "SR3Z4"])) > 0.7


def test_damaged_dbn(both_ways):
    content, random, ends = (
        files.dbn_file("mbp-1", messages("mbp-1", Random(1))[:150], ["SR1V4", "SR3Z4"]),
        Random(1),
        Counter(),
    )
    for place in range(80):
        damaged, at = bytearray(content), len(content) - 80 * 60 + place
        damaged[at] = random.choice([0, 255, damaged[at] ^ 1])
        ends[both_ways(bytes(damaged)) is None] += 1
    assert both_ways(content[:-7]) is None
    assert min(ends[True], ends[False]) > 5


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("schema", ["trades", "mbp-1", "bbo-1s"])
def test_databento_tables(both_ways, schema, seed):
    random = Random(seed)
    content = files.dbn_file(schema, messages(schema, random), ["SR1V4", "SR3Z4"])
    rows = [line.split(",") for line in files.databento_csv(content, seed % 2 == 0).decode().splitlines()]
    gone = [(), (), ("sequence", "bid_sz_00", "flags"), ("side", "ts_recv", "instrument_id")][seed]
    rows = [[cell for cell, name in zip(row, rows[0], strict=True) if name not in gone] for row in rows]
    share = both_ways(files.delimited(spoiled(rows, random, 3 * seed)))
    assert seed or share > 0.7
    table = pyarrow.csv.read_csv(io.BytesIO(files.delimited(rows).encode()))
    share = both_ways(files.parquet(**dict(zip(table.column_names, table.columns, strict=True))))
    assert seed or share > 0.7
