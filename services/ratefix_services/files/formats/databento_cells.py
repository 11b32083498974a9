"""The cells of Databento's tables. A price is a raw integer or a decimal, by the export's `pretty` option."""

from collections.abc import Set
from decimal import Decimal

import databento_dbn as dbn

from ratefix_services.files.formats.cells import Unclear, small_number
from ratefix_services.files.formats.dbn_runs import INTERVAL_RTYPES

NO_TIME = ("", "NaT", str(dbn.UNDEF_TIMESTAMP))


def whole_in(text: str) -> int:
    return int(small_number(text or "0"))


def price_in(text: str) -> int:
    """In billionths. A number of a million or more is in billionths already."""
    number = Decimal(dbn.UNDEF_PRICE) if text.lower() in ("", "nan") else small_number(text)
    return round(number if abs(number) >= 10**6 else number * 10**9)


def action_of(keys: Set[str], rtype: int, text: str) -> str:
    """A row's action, which a table with these headings may not state. A sampled book has none."""
    if rtype in INTERVAL_RTYPES:
        return ""
    if "action" in keys:
        return text
    if "price" in keys and ("bidpx00" in keys or "size" not in keys):
        raise Unclear("its rows may or may not be trades: save it again with `action` and `size`")
    return "M" if "bidpx00" in keys else "T"
