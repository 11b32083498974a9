"""The list of benchmarks."""

import json
import re

from ratefix.catalog import SCHEDULES
from tests.support.pipeline import ratefix


def test_ids_are_those_printed_in_the_methodologies(reference):
    texts = reference.parent / "methodology"
    tickers = set(re.findall(r"\bTSF\d*I\d+", (texts / "return-indices.txt").read_text()))
    rics = set(re.findall(r"\b[A-Z0-9]{7,}=", (texts / "ibor-cash-fallbacks.txt").read_text()))
    listed = [json.loads(line) for line in ratefix("benchmarks", "--json").stdout.splitlines()]
    floored = {f"USDCFCFCADA{tenor}-FLOORED" for tenor in ("1W", "1M", "2M", "3M", "6M")}
    assert {row["benchmark"] for row in listed if row["family"] == "return-indices"} == tickers
    assert {row["benchmark"] for row in listed if row["family"].startswith("fallbacks")} == rics | floored
    assert (len(tickers), len(SCHEDULES["fallbacks-arrears"].benchmarks)) == (92, 2 * 103)
    assert len({row["description"] for row in listed}) == len(listed) == 4 + 13 + 4 + 92 + len(rics | floored)
