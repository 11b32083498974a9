"""The publication days that an audit is about, and which records belong to them."""

from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from ratefix.calendars import ONE_DAY
from ratefix.events.outputs import Fixing, Notice
from ratefix.timestamps import DAY, LATEST, midnight

# A day's inputs begin up to this long before it: a spot-next trade, across the longest holiday.
LEAD = 14 * DAY
_UTC = ZoneInfo("UTC")


def time_range(first: date | None, last: date | None) -> tuple[int, int]:
    """From well before the first day's input, to when the last day has ended everywhere."""
    begins = midnight(first, _UTC) - LEAD if first else 0
    ends = midnight(last + 2 * ONE_DAY, _UTC) if last else LATEST
    return begins, ends


def publication_day(fixing: Fixing) -> str:
    """As ISO text. A rate in arrears is dated long before it is published."""
    return str(fixing.detail.get("publication_day", fixing.date))


@dataclass(frozen=True)
class Period:
    """A record belongs to it if it is about one of its days, however late it came, or came out on one."""

    first: date | None = None
    last: date | None = None

    @property
    def is_whole(self) -> bool:
        return self.first is None and self.last is None

    def has_day(self, day: date | str) -> bool:
        """A time in UTC, as text, stands for its day."""
        return str(self.first or "") <= str(day)[:10] <= str(self.last or "~")

    def has_fixing(self, fixing: Fixing) -> bool:
        return self.is_whole or self.has_day(publication_day(fixing)) or self.has_day(fixing.published_at)

    def has_notice(self, notice: Notice) -> bool:
        return self.has_day(notice.at) or (notice.date is not None and self.has_day(notice.date))
