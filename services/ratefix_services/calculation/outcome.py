"""Sorts what a run makes into what was asked for and what was not."""

from abc import ABC, abstractmethod
from datetime import date

from ratefix.catalog import SCHEDULE_OF, SCHEDULES, is_derived
from ratefix.events import topics
from ratefix.events.outputs import Notice, read_notice
from ratefix.machine.base import Message
from ratefix_services.calculation.coverage import Coverage
from ratefix_services.calculation.selection import Selection


class Outcome(ABC):
    """Sorts a run's output into what was asked for and what was not. A subclass takes the first."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self.dates = (selection.first or date.min, selection.last or date.max)
        self.coverage: Coverage | None = None
        self._families_shown: set[str] = set()
        # By family, the first and last date of the fixings that were wanted but for their date.
        self._other_dates: dict[str, tuple[date, date]] = {}

    @abstractmethod
    def take_fixing(self, raw: bytes) -> None: ...

    @abstractmethod
    def take_reject(self, message: Message) -> None: ...

    @abstractmethod
    def take_notice(self, notice: Notice) -> None: ...

    def show(self, message: Message) -> None:
        if message.topic == topics.FIXINGS:
            name, _, day = message.key.partition("|")
            if not self._selection.has_key(message.key):
                self._note_other_date(name, date.fromisoformat(day))
            else:
                self._families_shown.add(SCHEDULE_OF[name].family)
                self.take_fixing(message.value)
        elif message.topic == topics.REJECTS:
            self.take_reject(message)
        elif message.topic == topics.NOTICES:
            notice = read_notice(message.value)
            if self._selection.has_notice(notice):
                self.take_notice(notice)

    def why_none(self) -> list[str]:
        """Explains each family that gave nothing, if it was asked for by name or nothing came at all."""
        wanted = self._selection.benchmarks
        if not self.coverage or (self._families_shown and not wanted):
            return []
        families = {SCHEDULE_OF[name].family for name in wanted} if wanted else set(SCHEDULES)
        asked = self._selection.first or self._selection.last
        lines = self.coverage.why_none(families - self._families_shown, self._other_dates, asked)
        return [f"no fixing of {line}" for line in lines]

    def _note_other_date(self, name: str, day: date) -> None:
        wanted = self._selection.benchmarks
        family = SCHEDULE_OF[name].family
        # A derived family makes few fixings of other dates, so those say nothing of what it could make.
        if (wanted is None or name in wanted) and not is_derived(family):
            first, last = self._other_dates.get(family, (day, day))
            self._other_dates[family] = min(first, day), max(last, day)
