"""The errors that ratefix raises on purpose."""

from collections.abc import Sequence
from datetime import date


class RatefixError(Exception):
    """A failure whose message is fit to show to a user as it stands."""


class BadRecord(RatefixError):
    """An input record that must be refused. `reason` is one of a fixed set, so it can label a metric."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class LaterFormat(BadRecord):
    """A record that a later release wrote, in a format that this one cannot read."""

    def __init__(self, message: str) -> None:
        super().__init__("later_format", message)


class UnknownState(RatefixError):
    """Saved state that this release cannot take up whole. A service stops rather than do without it."""


class BadConventions(RatefixError, ValueError):
    """Overrides of the conventions that have an unknown name or a wrong value."""


class BadRate(RatefixError):
    """A daily rate that cannot be true, as when it is a fraction where percent was meant."""


class RatefixWarning(UserWarning):
    """A result was made, and there is a reason to doubt it."""


class MissingInput(RatefixError):
    """A calculation lacks an input, which the message names."""


class MissingRate(MissingInput):
    """A daily rate is not in the history."""

    def __init__(self, name: str, day: date) -> None:
        super().__init__(f"{name} for {day} is missing")
        self.name = name
        self.day = day

    def __reduce__(self) -> tuple[object, ...]:
        """So that it can come back from another process."""
        return type(self), (self.name, self.day)


class FitFailed(RatefixError):
    """The curve fit had its inputs and reached no usable minimum."""


def quoted(text: object, limit: int = 60) -> str:
    """Outside text for a message: short, in quotes, with control characters escaped."""
    shown = repr(text)
    return shown if len(shown) <= limit else shown[: limit - 1] + "…"


def listed(names: Sequence[str], most: int = 11) -> str:
    """Names for a message, with a count in place of those past the first `most`."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
