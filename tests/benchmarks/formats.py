"""Writes one simulated day of ticks in each format, a piece at a time."""

import json
from itertools import islice

import databento_dbn as dbn
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from tests.support import files

_COLUMNS = pyarrow.schema(
    {"ts": pyarrow.string(), "symbol": pyarrow.string(), "id": pyarrow.string()}
    | dict.fromkeys(("price", "bid", "ask"), pyarrow.float64())
    | dict.fromkeys(("size", "bid_size", "ask_size"), pyarrow.int64())
)
NAMES = {
    "JSON Lines": "jsonl",
    "DBN": "dbn",
    "CSV": "csv",
    "Databento's CSV": "databento.csv",
    "Parquet": "parquet",
}


def write_formats(simulated):
    """Gives the file of rates, and each format's file of the same quotes and trades.

    In Databento's formats, which are `mbp-1`, each trade also carries a quote.
    """
    paths = {name: simulated.with_suffix(f".ticks.{suffix}") for name, suffix in NAMES.items()}
    rates, typed = (
        simulated.with_suffix(".rates.jsonl"),
        _COLUMNS.set(0, pyarrow.field("ts", pyarrow.timestamp("ns", "UTC"))),
    )
    with (
        simulated.open("rb") as lines,
        rates.open("wb") as rate_file,
        paths["JSON Lines"].open("wb") as json_file,
        paths["DBN"].open("wb") as dbn_file,
        pyarrow.csv.CSVWriter(
            paths["CSV"], _COLUMNS, write_options=pyarrow.csv.WriteOptions(quoting_style="none")
        ) as csv_file,
        pyarrow.parquet.ParquetWriter(paths["Parquet"], typed) as parquet_file,
    ):
        books, sequence = {}, 0
        while some := list(islice(lines, 200_000)):
            rate_file.writelines(line for line in some if b'"rate"' in line)
            json_file.writelines(some := [line for line in some if b'"quote"' in line or b'"trade"' in line])
            ticks = list(map(json.loads, some))
            csv_file.write(table := pyarrow.Table.from_pylist(ticks, _COLUMNS))
            parquet_file.write(table.cast(typed))
            if not sequence:
                dbn_file.write(files.dbn_file("mbp-1", [], sorted({tick["symbol"] for tick in ticks})))
            for sequence, tick in enumerate(ticks, sequence + 1):  # noqa: B020
                if tick["type"] == "quote":
                    message = books[tick["symbol"]] = files.quote_message(tick, sequence)
                else:
                    message = files.trade_message(tick, sequence, books[tick["symbol"]].levels[0])
                dbn_file.write(bytes(message))
    with paths["DBN"].open("rb") as source, paths["Databento's CSV"].open("wb") as target:
        encoder = dbn.Transcoder(target, dbn.Encoding.CSV, dbn.Compression.NONE, map_symbols=True)
        while chunk := source.read(1 << 20):
            encoder.write(chunk)
        encoder.flush()
    return rates, paths


def with_ten_times_the_quotes(simulated):
    path = simulated.with_suffix(".quotes.jsonl")
    with simulated.open("rb") as lines, path.open("wb") as target:
        target.writelines(line * (10 if b'"quote"' in line else 1) for line in lines)
    return path
