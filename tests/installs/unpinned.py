"""The wheel works with the lowest versions that pyproject.toml allows, and with the newest.

`make unpinned` runs these tests. `make test` leaves them out, as their outcome depends on the day's index.
The pinned environment makes the input and reads the output. Only ratefix runs in the new environment.
"""

import csv
import gzip
import json
import subprocess
import sys
from decimal import Decimal

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from ratefix.events import topics
from ratefix_services.services import SERVICES
from tests.installs.environments import Environment
from tests.installs.pins import OLDEST_PYTHON, ROOT
from tests.support import files
from tests.support.cluster import address_of, get
from tests.support.databento_live import KEY, live_server, mapping
from tests.support.fed import fed_server, rates
from tests.support.pipeline import replay
from tests.support.records import chicago, flat_sofr, flat_trades, write_lines
from tests.support.tools import eventually

# Each install has a worker to itself.
RESOLUTIONS = [
    pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("lowest-direct", "highest")
]
DAY = "2024-09-17"
PUBLISHED = "2024-09-18"
SOFR = flat_sofr(PUBLISHED, days=95)
# Each contract has a price of its own, so that a reader cannot mix them up unnoticed.
TRADES = [trade | {"price": round(96 + n / 200, 3)} for n, trade in enumerate(flat_trades(DAY))]


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, ROOT], check=True
    )
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="session", params=RESOLUTIONS)
def resolution(request):
    return request.param


@pytest.fixture(scope="session")
def installed(wheel, resolution, tmp_path_factory):
    return Environment(tmp_path_factory.mktemp(resolution), wheel, resolution)


@pytest.fixture(scope="session")
def expected():
    """Term SOFR as the pinned versions give it."""
    values = term_sofr(replay([*SOFR, *TRADES]).fixings())
    assert len(values) == 4
    return values


@pytest.fixture
def sofr(tmp_path):
    return write_lines(tmp_path / "sofr.jsonl", SOFR)


def term_sofr(rows):
    values = {}
    for row in rows:
        if row["benchmark"].startswith("TERM-SOFR-") and str(row["date"]).startswith(PUBLISHED):
            values[row["benchmark"]] = Decimal(str(row["value"]))
    return values


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def in_format(records, suffix):
    header, *rows = files.table(records)
    match suffix:
        case "jsonl":
            return json_lines(records)
        case "json":
            return json.dumps(records)
        case "csv":
            return files.delimited([header, *rows])
        case "xlsx":
            return files.workbook([header, *rows])
        case "parquet":
            return files.parquet(**{name: [record[name] for record in records] for name in header})
        case "jsonl.gz":
            return gzip.compress(json_lines(records))
        case "jsonl.zst":
            return pyarrow.compress(json_lines(records), "zstd", asbytes=True)
        case "zip":
            return files.zipped(records=json_lines(records))
        case "dbn":
            messages = [files.trade_message(trade, n) for n, trade in enumerate(records)]
            return files.dbn_file("trades", messages, [trade["symbol"] for trade in records])
        case "databento.csv":
            return files.databento_csv(in_format(records, "dbn"), pretty=True)


def rows_of(path):
    match path.suffix:
        case ".jsonl":
            return [json.loads(line) for line in path.read_text("utf-8").splitlines()]
        case ".csv":
            return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        case ".xlsx":
            header, *rows = openpyxl.load_workbook(path).active.values
            return [dict(zip(header, row, strict=True)) for row in rows]
        case ".parquet":
            return pyarrow.parquet.read_table(path).to_pylist()


def test_every_module_imports_from_the_new_environment(installed):
    code = """if True:
        import importlib, pkgutil, ratefix, ratefix_services
        for package in (ratefix, ratefix_services):
            for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
                if not found.name.endswith("__main__") and "databento_live" not in found.name:
                    print(importlib.import_module(found.name).__file__)
    """
    paths = installed.evaluate(code).splitlines()
    assert paths
    assert [path for path in paths if not path.startswith(str(installed.folder))] == []


def test_each_lower_bound_is_the_version_that_was_tried(installed, resolution):
    if resolution == "highest" or not sys.version.startswith(f"{OLDEST_PYTHON}."):
        pytest.skip("only the lowest versions on the oldest Python can be the bounds")
    requirements = [Requirement(line) for line in installed.requirements]
    code = "import importlib.metadata, sys; print(*map(importlib.metadata.version, sys.argv[1:]))"
    versions = installed.evaluate(code, *(requirement.name for requirement in requirements)).split()
    for requirement, version in zip(requirements, versions, strict=True):
        (bound,) = [clause.version for clause in requirement.specifier if clause.operator == ">="]
        assert version in SpecifierSet(f"=={bound}.*"), requirement


def test_trades_in_any_format_give_the_same_fixings(installed, expected, sofr, tmp_path):
    suffixes = [
        "jsonl",
        "json",
        "csv",
        "xlsx",
        "parquet",
        "jsonl.gz",
        "jsonl.zst",
        "zip",
        "dbn",
        "databento.csv",
    ]
    paths = [files.saved(tmp_path / f"trades.{suffix}", in_format(TRADES, suffix)) for suffix in suffixes]
    code = """if True:
        import json, sys
        from ratefix_services import api
        for trades in sys.argv[2:]:
            print(json.dumps(list(api.run(sys.argv[1], trades, only="TERM-*")), default=str))
    """
    lines = installed.evaluate(code, sofr, *paths).splitlines()
    for suffix, line in zip(suffixes, lines, strict=True):
        assert term_sofr(json.loads(line)) == expected, suffix


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "jsonl"])
def test_fixings_are_written(installed, expected, sofr, tmp_path, suffix):
    trades = write_lines(tmp_path / "trades.jsonl", TRADES)
    out = tmp_path / f"fixings.{suffix}"
    installed.run("run", sofr, trades, "--only", "TERM-*", "--out", out)
    assert term_sofr(rows_of(out)) == expected


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "jsonl"])
def test_a_loan_book_is_read_and_written(installed, sofr, tmp_path, suffix):
    # One day at 4% and a margin of 1.4%: 1,000,000 × 5.4 / 36,000 = 150.
    loan = {"start": "2024-09-10", "end": "2024-09-11", "principal": 1_000_000, "margin": 1.4}
    book = files.saved(tmp_path / f"book.{suffix}", in_format([loan], suffix))
    out = tmp_path / f"accrued.{suffix}"
    installed.run("accrue", book, sofr, "--out", out)
    (row,) = rows_of(out)
    assert (Decimal(str(row["rate"])), Decimal(str(row["interest"]))) == (Decimal("5.4"), 150)


def test_an_archive_is_written_verified_and_drawn(installed, sofr, tmp_path):
    trades = write_lines(tmp_path / "trades.jsonl", TRADES)
    archive = tmp_path / "archive.jsonl.gz"
    installed.run("run", sofr, trades, "--only", "TERM-*", "--archive", archive)
    assert "verified 4 fixings" in installed.run("verify", archive, "--ticks")
    for name, start in {"fit.png": b"\x89PNG", "fit.svg": b"<?xml", "fit.pdf": b"%PDF"}.items():
        installed.run("explain", "TERM-SOFR-3M", PUBLISHED, archive, "--plot", tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)


def wait_until_ready(process):
    def is_ready():
        assert process.poll() is None, process.log.read_text()
        try:
            return (
                "http://127.0.0.1" in process.log.read_text()
                and get(f"{address_of(process)}/readyz")[0] == 200
            )
        except OSError:
            return False

    eventually(is_ready, what=f"{process.log.stem} being ready")


@pytest.mark.kafka
def test_every_service_gets_ready_and_a_fixing_reaches_the_board(
    installed, expected, start_cluster, tmp_path
):
    cluster = start_cluster(partitions=1)
    services = {name: installed.spawn(cluster, "serve", name) for name in (*SERVICES, "board")}
    for process in services.values():
        wait_until_ready(process)
    day = write_lines(tmp_path / "day.jsonl", [*SOFR, *TRADES])
    feed = installed.spawn(cluster, "feed", "--replay", day)
    eventually(lambda: feed.poll() is not None, what="the end of the replay")
    assert feed.returncode == 0
    eventually(lambda: term_sofr(cluster.records()) == expected, what="Term SOFR on its topic")
    url = f"{address_of(services['board'])}/api/v1/fixings?date={PUBLISHED}&only=TERM-*"
    eventually(lambda: str(expected["TERM-SOFR-3M"]) in get(url)[1], what="Term SOFR on the board")


@pytest.mark.kafka
def test_the_clock_and_the_feds_gateway_get_ready_and_send(installed, start_cluster):
    cluster = start_cluster(partitions=1)
    with fed_server(rates((DAY, 5.38))) as fed:
        clock = installed.spawn(cluster, "serve", "clock")
        gateway = installed.spawn(cluster, "gateway", "nyfed", "--url", fed.url)
        wait_until_ready(clock)
        wait_until_ready(gateway)
        eventually(lambda: any(b"5.38" in raw for raw in cluster.raw(topics.RATES)), what="the Fed's rate")


@pytest.mark.kafka
def test_the_databento_gateway_gets_ready_and_sends(wheel, resolution, start_cluster, tmp_path):
    # The extra narrows other versions and brings pandas, so the other tests go without it.
    installed = Environment(tmp_path / "environment", wheel, resolution, extra="databento")
    cluster = start_cluster(partitions=1)
    trade = TRADES[1]
    with live_server() as feed:
        feed.publish(mapping(trade["symbol"]), files.trade_message(trade, 1, files.level(None, None)))
        options = ["--start", chicago("2024-09-16 17:00"), *feed.flags]
        wait_until_ready(installed.spawn(cluster, "gateway", "databento", *options, DATABENTO_API_KEY=KEY))
        price = str(trade["price"]).encode()
        eventually(lambda: any(price in raw for raw in cluster.raw(topics.TICKS)), what="the trade")
