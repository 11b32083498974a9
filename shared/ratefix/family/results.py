"""What a family returns for a day. None of it has been published yet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from msgspec import Struct

from ratefix.events.outputs import Indicative, Severity, Status

# These checks find fault with one benchmark, and not with the input. So they mark no other of its family.
MARKS_ALONE = ("wide_range",)


class Draft(Struct, gc=False):
    """A value that has been calculated and not yet published.

    `day` is the fixing's own date. `slack` is how far an official value may differ in the last place.
    """

    benchmark: str
    day: date
    value: str
    status: Status
    detail: dict[str, Any]
    slack: int = 0


class Check(Struct):
    """A pre-publication check of one benchmark, with the figures that decided it.

    `passed` is None where the check lacked the data to run, and `result` says the same in words. `finding`
    tells a person what failed. It can be shown before the publication time, so it holds no value of a fixing.
    `disclosure` is a further sentence that does.
    """

    benchmark: str
    name: str
    passed: bool | None
    figures: dict[str, Any]
    finding: str = ""
    disclosure: str = ""
    result: str = ""

    def __post_init__(self) -> None:
        self.result = result_in_words(self.passed)
        if self.passed is not False:
            self.finding = ""


def inherited_warning(name: str, day: date) -> dict[str, str]:
    """The mark of a fixing that is made from a marked one."""
    return {"warning": f"made from {name} for {day}, which may be wrong"}


def result_in_words(passed: bool | None) -> str:
    if passed is None:
        return "not run"
    return "passed" if passed else "failed"


@dataclass(frozen=True, slots=True)
class DraftNotice:
    """A notice that has not been sent yet. The publisher adds its time, family and day."""

    code: str
    severity: Severity
    message: str
    benchmarks: Sequence[str] = ()
    detail: dict[str, Any] = field(default_factory=dict)
    fixings: Sequence[str] = ()


@dataclass(slots=True)
class Determination:
    """A family's results for one day, under the conventions of `version`.

    `workings` and `indicative` cost time, so they are functions that the publisher calls only if it needs
    them; `indicative` is given the time. `for_later_days` has figures that later days start from or are
    compared with. The scheduler hands them back to `Family.remember`.
    """

    version: str
    drafts: list[Draft] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    notices: list[DraftNotice] = field(default_factory=list)
    workings: Callable[[], dict[str, Any]] | None = None
    indicative: Callable[[int], Indicative] | None = None
    for_later_days: dict[str, Any] = field(default_factory=dict)
