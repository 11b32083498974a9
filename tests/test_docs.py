"""The manual has to name everything that the code has."""

import re
from pathlib import Path

from ratefix.publication.restatement import Verdict
from ratefix.publication.shortfalls import AWAITED, TOO_SHORT

ROOT = Path(__file__).parent.parent
SOURCE = "\n".join(
    path.read_text("utf-8") for top in ("shared", "services") for path in (ROOT / top).rglob("*.py")
)


def first_cells(page):
    return set(re.findall(r"^\| `([^`]+)` \|", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE))


def test_runbook_has_every_notice_and_no_other():
    spelled_out = set(re.findall(r'Remark\(\s*"(\w+)"', SOURCE))
    assert first_cells("runbook.md") == spelled_out | {each.value for each in Verdict} | {
        AWAITED,
        TOO_SHORT,
        "shifted",
    }
