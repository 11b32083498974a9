"""Which fixings and notices a user asked for."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Notice


@dataclass(frozen=True, slots=True)
class Selection:
    """The benchmarks and dates that the user asked for. A field that is None sets no limit."""

    benchmarks: Collection[str] | None = None
    first: date | None = None
    last: date | None = None

    def has_day(self, day: date | None) -> bool:
        if day is None:
            return True
        return (self.first or date.min) <= day <= (self.last or date.max)

    def has_key(self, key: str) -> bool:
        """Whether the fixing with this message key (`benchmark|date`) was asked for."""
        fixing = FixingKey(key)
        if self.benchmarks is not None and fixing.benchmark not in self.benchmarks:
            return False
        return not (self.first or self.last) or self.has_day(fixing.day)

    def has_notice(self, notice: Notice) -> bool:
        if notice.fixings:
            return any(map(self.has_key, notice.fixings))
        if (
            self.benchmarks is not None
            and notice.benchmarks
            and set(notice.benchmarks).isdisjoint(self.benchmarks)
        ):
            return False
        # An input of another day can still be in the fixings that are wanted.
        return notice.code == "input_revised" or self.has_day(notice.date)
