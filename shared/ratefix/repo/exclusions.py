"""Names the repo inputs that an operator can exclude, and leaves them out."""

import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from fractions import Fraction

from msgspec.structs import replace

from ratefix.decimals import NANO, short_text
from ratefix.events.journal import Ladder, Sums
from ratefix.repo.ladder import without_general

_NAME = re.compile(
    r"(?P<pool>(?P<country>[A-Z]{2})(?:@general)?)(?:@(?P<rate>-?[0-9]{1,2}(?:\.[0-9]{1,9})?))?"
)


def input_name(name: str, countries: Collection[str], takes_general_rates: bool) -> str | None:
    """Normalises the name of an input that an operator wants to exclude. Returns None if it is invalid.

    `COUNTRY` is all of a country's trades, and `COUNTRY@general` its general collateral. `COUNTRY@RATE` is
    its specials at one rate, and `COUNTRY@general@RATE` its general collateral at one rate.
    """
    match = _NAME.fullmatch(name)
    if match is None or match["country"] not in countries:
        return None
    if match["rate"] is None:
        return name
    is_special = match["pool"] == match["country"]
    if not is_special and not takes_general_rates:
        return None
    return f"{match['pool']}@{short_text(Decimal(match['rate']))}"


def level_name(country: str, special: bool, rate: int) -> str:
    """`rate` is in billionths of a percent."""
    pool = country if special else f"{country}@general"
    return f"{pool}@{short_text(Fraction(rate, NANO))}"


def without(excluded: Collection[str], country: str, ladder: Ladder) -> Ladder:
    """A country's ladder, less the inputs that are named in `excluded`."""
    if not excluded:
        return ladder
    if country in excluded:
        return Ladder()

    def kept(specials: Mapping[int, Sums]) -> dict[int, Sums]:
        return {
            rate: sums for rate, sums in specials.items() if level_name(country, True, rate) not in excluded
        }

    by_start = {start: kept(specials) for start, specials in ladder.specials_by_start.items()}
    rest = replace(ladder, specials=kept(ladder.specials), specials_by_start=by_start)
    if f"{country}@general" in excluded:
        return replace(rest, general=Sums(), generals={})
    rates = [rate for rate in ladder.generals if level_name(country, False, rate) in excluded]
    return without_general(rest, rates)
