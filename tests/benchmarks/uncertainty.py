"""How far Term SOFR from real settlement prices is from the published rate, and how often within range."""

import os
from pathlib import Path
from statistics import mean

from ratefix.term_sofr.rates import TENOR_MONTHS
from tests.support.sample_days import INPUTS, misses_and_ranges


def run(*_):
    reference = os.environ.get("RATEFIX_REFERENCE")
    if not reference:
        yield "not run, as RATEFIX_REFERENCE does not name the folder of published data"
        return
    for title, choose in INPUTS.items():
        for name in TENOR_MONTHS:
            pairs = misses_and_ranges(Path(reference), choose)[name]
            inside = sum(miss <= width for miss, width in pairs)
            yield (
                f"{title}, {name}: mean miss {mean(miss for miss, _ in pairs):.2f} bp, "
                f"mean range {mean(width for _, width in pairs):.2f} bp, {inside} of {len(pairs)} inside"
            )
