"""Other vendors' names for the SOFR futures, and contracts that are given as a product and a month."""

import re
from calendar import month_abbr
from functools import lru_cache

from ratefix.contracts import MONTH_CODES
from ratefix.errors import BadRecord, quoted

_ROOTS = {"SR1": "SR1", "SL": "SR1", "S1R": "SR1", "SR3": "SR3", "SQ": "SR3", "SRA": "SR3"}
_MONTH = rf"(?P<month>[{MONTH_CODES}])"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        # TradingView: CME:SR3H2025
        rf"(?:CME(?:_[A-Z]+)?:)?(?P<root>SR[13]){_MONTH}20(?P<year>\d\d)",
        # Yahoo: SR3H25.CME
        rf"(?P<root>SR[13]){_MONTH}(?P<year>\d\d)\.CME",
        # Barchart: SQH25
        rf"(?P<root>S[LQ]){_MONTH}(?P<year>\d\d)",
        # Refinitiv: SRAH25, or SRAH5^2 once it has expired, where the last digit is the decade
        rf"1?(?P<root>SRA|S1R){_MONTH}(?P<year>\d\d?)(?:\^(?P<decade>\d))?",
    )
]
_NAMES = "|".join(name.upper() for name in month_abbr[1:])
_DELIVERIES = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"20(?P<year>\d\d)[-/ ]?(?P<month>\d\d?)(?:-?\d\d)?",
        r"(?P<year>\d\d)(?P<month>\d\d)",
        rf"(?P<month>{_NAMES}|JLY)[A-Z]*[-/ ]?(?:20)?(?P<year>\d\d)",
        rf"{_MONTH} ?(?:20)?(?P<year>\d\d?)",
        r"(?P<month>\d\d?)[-/ ]20(?P<year>\d\d)",
    )
]


@lru_cache(maxsize=4096)
def exchange_symbol(text: str) -> str:
    """The exchange's symbol for a vendor's. Any other text is given back as it is."""
    for pattern in _SPELLINGS:
        if match := pattern.fullmatch(text.upper()):
            decade = match.groupdict().get("decade") or ""
            return f"{_ROOTS[match['root']]}{match['month']}{(decade + match['year'])[-2:]}"
    return text


@lru_cache(maxsize=4096)
def with_delivery(product: str, delivery: str) -> str:
    """Joins a SOFR product and its delivery month.

    Another product, or a whole symbol, is given back as it is.
    """
    if (root := _ROOTS.get(product.upper())) is None:
        return product
    for pattern in _DELIVERIES:
        if match := pattern.fullmatch(delivery.upper().replace(".0", "")):
            month = match["month"].replace("JLY", "JUL")
            if len(month) == 3:
                month = str(_NAMES.split("|").index(month) + 1)
            if not month.isdigit():
                return f"{root}{month}{match['year']}"
            if 1 <= int(month) <= 12:
                return f"{root}{MONTH_CODES[int(month) - 1]}{match['year']}"
    raise BadRecord("bad_value", f"{quoted(delivery)} is not a delivery month")
