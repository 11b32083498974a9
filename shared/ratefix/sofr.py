"""What is known of SOFR itself: its name, when it is released, and which values are in the wrong unit."""

from datetime import date, time
from decimal import Decimal

from ratefix.rulebook import Rulebook
from ratefix.timestamps import NEW_YORK, instant_at

SOFR = "SOFR"
# A dollar rate under this many percent may be a fraction, which is a hundredth of what was meant.
FRACTION_BELOW = Decimal("0.2")
# From the first SOFR to the end of 2026, dollar rates were that low only between these days.
_NEAR_ZERO, _KNOWN_TO = (date(2020, 3, 1), date(2022, 9, 30)), date(2026, 12, 31)
_SOFR_RELEASE = time(8)


def sofr_release(day: date, rulebook: Rulebook) -> int:
    """When the New York Fed publishes the SOFR of `day`."""
    return instant_at(rulebook.sofr.after(day), _SOFR_RELEASE, NEW_YORK)


def looks_like_a_fraction(name: str, day: date, value: Decimal) -> bool:
    is_dollar_rate = name == SOFR or name.startswith(("SOFR-AVG-", "TERM-SOFR-"))
    rates_were_high = day <= _KNOWN_TO and not _NEAR_ZERO[0] <= day <= _NEAR_ZERO[1]
    return is_dollar_rate and rates_were_high and 0 < value < FRACTION_BELOW
