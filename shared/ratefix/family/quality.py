"""What is known of a published value's quality, and how that is handed on to what is made from it."""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from ratefix.events.outputs import FALLBACK_STATUSES, GROUNDS, Status
from ratefix.family.results import inherited_warning
from ratefix.machine.store import State

# The fields of `detail` that describe a calculated value, and so go when an operator replaces that value.
QUALITY_FIELDS = ("warning", "rests_on_fallback", "rests_on", "uncertainty_bp", "unchecked_prices")


class Doubt(State, omit_defaults=True):
    """All that may be unsound about a value that we published. Releases before 0.3 kept the first two."""

    marked: bool
    fallback: bool
    status: Status = "calculated"
    rests_on: tuple[str, ...] = ()
    uncertainty_bp: float | None = None

    @property
    def is_standard(self) -> bool:
        """Whether the value is the market's own, so that the next day's change may be measured from it."""
        return not (self.marked or self.fallback or self.status == "overridden")

    @property
    def passed_as_standard(self) -> bool:
        """As `is_standard`, for a value that also passed its checks with no need of an approval."""
        return self.is_standard and "approved" not in self.rests_on

    @property
    def grounds(self) -> set[str]:
        """What a fixing rests on if it is made from this value."""
        own = "fallback" if self.status in FALLBACK_STATUSES else self.status
        return {*self.rests_on, own}.intersection(GROUNDS)

    def carried(self, name: str, day: date) -> dict[str, Any]:
        """The `detail` of a fallback value that starts from this value, which is `name` for `day`."""
        mark = inherited_warning(name, day) if self.marked else {}
        return resting_on(mark, self.grounds)

    def derived(self, name: str, day: date) -> dict[str, Any]:
        """The `detail` of another benchmark that is made from this value."""
        detail = self.carried(name, day)
        if self.fallback:
            detail["rests_on_fallback"] = f"{name} for {day}"
        return detail


NO_DOUBT = Doubt(marked=False, fallback=False)


class Replacement(NamedTuple):
    """The value that an operator has put in the place of a calculated one, and its quality."""

    value: Decimal
    doubt: Doubt


def resting_on(detail: Mapping[str, Any], grounds: Iterable[str]) -> dict[str, Any]:
    """A copy of a fixing's `detail` whose `rests_on` also has these grounds."""
    every = {*detail.get("rests_on", ()), *grounds}
    if not every:
        return dict(detail)
    return {**detail, "rests_on": [ground for ground in GROUNDS if ground in every]}


def without_quality(detail: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a fixing's `detail` for another value, to which its quality does not apply."""
    return {name: value for name, value in detail.items() if name not in QUALITY_FIELDS}


def joined(detail: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """The `detail` of a fixing that is made from two values. It rests on all that either rests on."""
    return resting_on({**detail, **more}, detail.get("rests_on", ()))
