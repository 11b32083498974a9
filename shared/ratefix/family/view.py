"""What a family may look at while it calculates. Nothing here can change anything."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Protocol

from ratefix.events.keys import FixingKey
from ratefix.family.quality import Doubt, Replacement
from ratefix.rulebook import Rulebook
from ratefix.series import SofrSeries


class RatesView(Protocol):
    """The conventions, and the rates that are known so far. A `name` is SOFR or a benchmark id."""

    @property
    def rulebook(self) -> Rulebook: ...

    @property
    def series(self) -> SofrSeries:
        """SOFR, ready to be compounded over any period."""

    @property
    def good_friday_series(self) -> SofrSeries:
        """The same, with Thursday's rate on a Good Friday that SIFMA keeps open."""

    @property
    def live(self) -> bool:
        """Whether a wall clock moves time. If so, a rate that is due today may yet come."""

    def wants(self, benchmark: str) -> bool:
        """Whether this run was asked for the benchmark."""

    def wants_date(self, day: date) -> bool:
        """Whether this run was asked for the fixings or the notices of this date."""

    def supplied(self, name: str) -> Mapping[date, Decimal]:
        """The official values that the user has supplied."""

    def recent_sofr(self, before: date, days: int) -> dict[date, Decimal]:
        """The SOFR of the `days` calendar days before a day, oldest first."""

    def input_rate(self, name: str, day: date) -> Decimal | None:
        """What other rates are made from: our value, or a supplied one if ours is missing or in doubt."""

    def accruing_rate(self, name: str, day: date) -> Decimal | None:
        """The same as `input_rate`, except that a skipped day has the rate before it."""

    def history_from(self, name: str) -> date | None:
        """The first day that has a value, ours or supplied."""

    def last_value(self, benchmark: str, before: date) -> tuple[date, Decimal] | None:
        """The latest value before a day, with its date. It is ours, unless a later one was supplied."""

    def published_rate(self, name: str, day: date) -> Decimal | None:
        """Our value whatever its quality, or else the same as `accruing_rate`."""

    def own_doubt(self, name: str, day: date) -> Doubt:
        """The quality of the value that we published, whatever has been supplied."""

    def input_doubt(self, name: str, day: date) -> Doubt:
        """The quality of `input_rate`. A supplied value is beyond doubt."""

    def last_doubt(self, name: str, day: date) -> Doubt:
        """The quality of what `last_value` gives for that day."""

    def doubtful_days(self, name: str) -> list[date]:
        """The days, in order, on which `input_rate` is marked or is a fallback."""

    def is_marked(self, name: str, day: date) -> bool:
        """Whether our value of that day has a warning, and no supplied value has taken its place."""

    def replacements(self, family: str, day: date) -> Mapping[FixingKey, Replacement]:
        """What operators have overridden or carried among a family's fixings of one publication day."""

    def overridden_levels(self, index: str) -> Mapping[date, Decimal]:
        """The levels of a return index that stand as an operator set them."""

    def is_held(self, name: str, day: date) -> bool:
        """Whether the fixing is waiting for an operator."""

    def is_skipped(self, name: str, day: date) -> bool:
        """Whether an operator ordered that the fixing is not published."""
