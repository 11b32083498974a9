"""Says which upstream partitions a live fixing must wait for."""

from datetime import date

from ratefix.family.base import Family
from ratefix.publication.context import PublicationContext
from ratefix.publication.reorder_buffer import ReorderBuffer
from ratefix.timestamps import MINUTE


class UpstreamLag:
    """Compares the progress of one family's upstream partitions with its publication times."""

    def __init__(self, family: Family, context: PublicationContext, buffer: ReorderBuffer) -> None:
        self._family = family
        self._context = context
        self._buffer = buffer
        self._services = dict.fromkeys((family.upstream, "reference"))

    def cut_off(self, day: date) -> int | None:
        """The fixing takes all the input that arrived before this instant, and no other.

        Only a repo fixing has such an instant, because its market is still trading when it is published.
        """
        rulebook = self._context.rulebook
        if self._family.upstream != "repo" or not rulebook.corrects("repo_cut_off", day):
            return None
        return max(self._family.schedule.publication(day, rulebook), self._family.close(day) or 0)

    def lagging(self, day: date) -> list[str]:
        """The partitions that have not yet read all that came before the day's publication time.

        While any is far behind, it names only those, as the last input of the others is just on its way.
        """
        if self._allowed_minutes(day) is None:
            return []
        behind = self.far_behind(day)
        cut_off = self.cut_off(day)
        if behind or cut_off is None:
            return behind
        origins = self._buffer.watermarks(self._services)
        return [origin for origin in origins if self._buffer.read_to(origin) < cut_off]

    def far_behind(self, day: date) -> list[str]:
        """The partitions that are short of the market's close, or over `max_lag_minutes` of publication."""
        minutes = self._allowed_minutes(day)
        if minutes is None:
            return []
        publication = self._family.schedule.publication(day, self._context.rulebook)
        needed = max(publication - minutes * MINUTE, self._family.close(day) or 0)
        return [origin for origin, at in self._buffer.watermarks(self._services).items() if at < needed]

    def _allowed_minutes(self, day: date) -> int | None:
        """None where the fixing never waits."""
        if not self._context.live or self._family.derived:
            return None
        return self._context.rulebook.on(day).control.max_lag_minutes
