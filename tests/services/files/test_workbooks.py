"""A formula whose value was never stored is not taken for an empty cell."""

import io
import zipfile

import pytest

from ratefix_services.files.formats import sheets
from tests.support.files import read, saved, workbook, zipped

ROWS = [["date", "SOFR"], ["2024-09-12", 5.33], ["2024-09-13", "=B2"], ["2024-09-16", 5.38]]


def with_formula_as(xml):
    """The workbook of ROWS, with its one formula written as another program would."""
    with zipfile.ZipFile(io.BytesIO(workbook(ROWS))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    before, _, rest = members["xl/worksheets/sheet1.xml"].partition(b"<f>")
    members["xl/worksheets/sheet1.xml"] = before + xml + rest[rest.index(b"</c>") :]
    return zipped(**members)


@pytest.mark.parametrize(
    "xml",
    [
        b"<f>B2</f>",
        b"<f>B2</f><v/>",
        b"<f>B2</f><v></v>",
        b"\n <f>B2</f>\n <v />\n",
        b'<f t="shared" si="0"/>',
    ],
)
def test_a_formula_with_no_value_is_rejected_on_its_own_line(tmp_path, monkeypatch, xml):
    # Chunks this small cut every formula in two.
    monkeypatch.setattr(sheets, "CHUNK_BYTES", 3)
    found = read(saved(tmp_path / "f", with_formula_as(xml)))
    assert len(found.raw) == 2
    (rejected,) = found.rejected
    assert rejected.startswith("3: bad SOFR: '=")


def test_a_formula_with_a_value_gives_that_value(tmp_path):
    found = read(saved(tmp_path / "f", with_formula_as(b"<f>B2</f><v>5.33</v>")))
    assert found.rejected == []
    assert b'"2024-09-13","value":5.33' in found.raw[1].replace(b'"5.33"', b"5.33")


def test_a_formula_is_found_on_a_later_sheet_and_below_a_cell_with_only_a_style(tmp_path):
    rows = [ROWS[0], ["2024-09-11", None], [], *ROWS[1:]]
    found = read(saved(tmp_path / "f", workbook([["Read me"]], rows, formats={"B": "0.00"})))
    assert len(found.raw) == 2
    assert found.rejected == ["5: bad SOFR: '=B2' is not a number"]


def test_a_workbook_with_no_blank_cell_is_unpacked_once(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "_has_uncalculated_formula", lambda _: pytest.fail("unpacked again"))
    rows = [["date", "note", "SOFR"], ["2024-09-12", None, 5.33]]
    assert len(read(saved(tmp_path / "f", workbook(rows))).raw) == 1
