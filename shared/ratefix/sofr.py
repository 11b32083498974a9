"""What is known of SOFR itself: its name, when it is released, and how a loan counts Good Friday."""

from collections.abc import Iterator, Mapping
from datetime import date, time
from decimal import Decimal

from ratefix.daily_rates import FRACTION_BELOW, SOFR, looks_like_a_fraction
from ratefix.rulebook import Rulebook
from ratefix.timestamps import NEW_YORK, instant_at

__all__ = ["FRACTION_BELOW", "SOFR", "WithGoodFriday", "looks_like_a_fraction", "sofr_release"]

_SOFR_RELEASE = time(8)


def sofr_release(day: date, rulebook: Rulebook) -> int:
    """When the New York Fed publishes the SOFR of `day`."""
    return instant_at(rulebook.sofr.after(day), _SOFR_RELEASE, NEW_YORK)


class WithGoodFriday(Mapping[date, Decimal]):
    """A view of SOFR in which a day that has no fixing of its own, such as Good Friday, has the last one."""

    def __init__(self, sofr: Mapping[date, Decimal], rulebook: Rulebook) -> None:
        self._sofr = sofr
        self._fixing_day = rulebook.sofr.preceding

    def __getitem__(self, day: date) -> Decimal:
        return self._sofr[self._fixing_day(day)]

    def __iter__(self) -> Iterator[date]:
        return iter(self._sofr)

    def __len__(self) -> int:
        return len(self._sofr)
