"""One rule keeps outside text from becoming a formula, in every format and for every caller."""

import csv
import io
import json

import openpyxl
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratefix.events.outputs import read_fixing
from ratefix_services.files import writers
from ratefix_services.files.export import COLUMNS, csv_text, exporter
from ratefix_services.loans.output import Table, write_table
from tests.support.pipeline import replay
from tests.support.records import flat_sofr

FORMULAS = ["=cmd", "-1+2", "@x", "+1", " =1", "-A1", "--5"]
HARMLESS = ["-5", "-0.560", "-1,250.5", "-1e-3", "-2%", "-", "5", "a=b", "#N/A"]
TEXTS = FORMULAS + HARMLESS
INERT = [f"'{text}" for text in FORMULAS] + HARMLESS


@pytest.fixture(scope="module")
def records():
    fixing = replay(flat_sofr("2024-09-17", days=45)).fixings()[0]
    return [json.dumps(fixing | {"reason": text}).encode() for text in TEXTS]


def exported(path, records):
    with exporter(path, path.suffix[1:]) as write:
        for record in records:
            write(record)
    return path


def book(path):
    with path.open("wb") as stream:
        write_table(Table(["reason"], [TEXTS], results=()), path.suffix[1:], stream)
    return path


def reasons(path):
    if path.suffix == ".csv":
        return [row["reason"] for row in csv.DictReader(path.read_text().splitlines())]
    if path.suffix == ".jsonl":
        return [json.loads(line)["reason"] for line in path.read_text().splitlines()]
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path)["reason"].to_pylist()
    (column,) = (cells for cells in openpyxl.load_workbook(path).active.columns if cells[0].value == "reason")
    assert {cell.data_type for cell in column} == {"s"}
    return [cell.value for cell in column[1:]]


@pytest.mark.parametrize(
    ("form", "expected"), [("csv", INERT), ("xlsx", INERT), ("jsonl", TEXTS), ("parquet", TEXTS)]
)
def test_an_export_has_no_formula_and_leaves_numbers_alone(tmp_path, records, form, expected):
    assert reasons(exported(tmp_path / f"out.{form}", records)) == expected


@pytest.mark.parametrize(
    ("form", "expected"), [("csv", INERT), ("xlsx", TEXTS), ("jsonl", TEXTS), ("parquet", TEXTS)]
)
def test_a_book_has_no_formula_and_leaves_numbers_alone(tmp_path, form, expected):
    assert reasons(book(tmp_path / f"out.{form}")) == expected


def test_the_boards_csv_is_that_of_an_export(tmp_path, records):
    assert (
        csv_text(map(read_fixing, records)).encode() == exported(tmp_path / "out.csv", records).read_bytes()
    )


CELLS = st.text('=+-@ ,"\t\r\n\x1b5.a€', max_size=4)


@given(st.lists(st.tuples(CELLS, CELLS), max_size=4))
def test_both_paths_write_what_the_csv_module_would(rows):
    expected = io.StringIO()
    csv.writer(expected, quoting=csv.QUOTE_ALL).writerows(map(writers.inert, row) for row in rows)
    assert "".join(map(writers.csv_row, rows)) == expected.getvalue()
    assert "".join(writers.csv_rows(list(zip(*rows, strict=True)))) == expected.getvalue()


def test_a_full_sheet_goes_on_in_the_next(tmp_path, records, monkeypatch):
    monkeypatch.setattr(writers, "SHEET_ROWS", 2)
    sheets = openpyxl.load_workbook(exported(tmp_path / "out.xlsx", records[:5]))
    assert [(sheet.title, sheet.max_row, next(sheet.values)) for sheet in sheets] == [
        ("fixings 1", 3, COLUMNS),
        ("fixings 2", 3, COLUMNS),
        ("fixings 3", 2, COLUMNS),
    ]
