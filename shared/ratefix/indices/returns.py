"""The 92 Term SOFR Daily Return Indices (Return Indices §3 and Appendix III)."""

from collections.abc import Mapping, Set
from datetime import date
from decimal import Decimal
from functools import cache, partial
from typing import NamedTuple

from ratefix.calendars import ONE_DAY, add_months
from ratefix.family.base import DerivedFamily
from ratefix.family.quality import resting_on
from ratefix.family.results import Determination
from ratefix.family.schedule import Dependency, Schedule
from ratefix.family.shortfalls import Shortfalls
from ratefix.family.view import RatesView
from ratefix.indices.averages import anchor, level_draft, past_any_tie
from ratefix.indices.level_quality import MATERIAL_BP, level_quality
from ratefix.machine.store import Store
from ratefix.rulebook import Rulebook
from ratefix.series import ONE, RATE_PARTS, grown, in_parts
from ratefix.term_sofr.rates import TENOR_MONTHS
from ratefix.timestamps import NEW_YORK

BASE = (date(2021, 9, 21), Decimal(100))
PLACES = 6
SPREADS_BP = (0, 5, 8, 10, 15, 18, 20, 25, 50, 75, *range(100, 401, 25))
_SPREADS_IN_PARTS = [spread_bp * RATE_PARTS // 100 for spread_bp in SPREADS_BP]


def ticker(months: int, spread_bp: int) -> str:
    """An index's ticker, such as TSFI01 for 1 month with no spread, or TSF40I12 for 12 months + 400 bp."""
    if spread_bp >= 100:
        return f"TSF{spread_bp // 10}I{months:02}"
    return f"TSFI{months:02}{spread_bp:02}" if spread_bp else f"TSFI{months:02}"


# Each Term SOFR id, with its tickers in the order of SPREADS_BP.
TICKERS = {name: [ticker(months, bp) for bp in SPREADS_BP] for name, months in TENOR_MONTHS.items()}
_DESCRIPTIONS = {
    ticker(months, bp): f"Daily return index of {months}-month Term SOFR" + (f" + {bp} bp" if bp else "")
    for months in TENOR_MONTHS.values()
    for bp in SPREADS_BP
}

SCHEDULE = Schedule(
    family="return-indices",
    benchmarks=_DESCRIPTIONS,
    calendar=lambda rulebook: rulebook.sifma,
    zone=NEW_YORK,
    clock_time=lambda conventions: conventions.derived.indices_time,
    inputs=(Dependency(TICKERS, lambda day, rulebook: rulebook.sifma.after(day)), Dependency(_DESCRIPTIONS)),
    policy=lambda control: control.indices,
    places=PLACES,
    levels=dict.fromkeys(_DESCRIPTIONS, PLACES),
    chained=True,
)


class _Link(NamedTuple):
    """One day of a tenor's chain: what 1 has grown to since the day `since`, at each of SPREADS_BP.

    `since` is the first day of the unbroken run of rates that leads up to this day.
    """

    since: date
    growth: list[int]


class _Comparison(NamedTuple):
    """An index's supplied levels have been compared with the chain from `start`, up to the day `until`."""

    start: tuple[date, Decimal]
    until: date
    confirmed: date


class ReturnIndexFamily(DerivedFamily):
    """Calculates the return indices by compounding the five-place Term SOFR rates from day to day.

    The chain of levels is never rounded. It is kept only in memory, and is calculated again after a restart.
    """

    def __init__(self, schedule: Schedule, view: RatesView, store: Store) -> None:
        super().__init__(schedule, view, store)
        self._chains: dict[str, dict[date, _Link]] = {name: {} for name in TICKERS}
        self._comparisons: dict[str, _Comparison] = {}

    @classmethod
    def replay_days(
        cls, schedule: Schedule, rate_days: Mapping[str, Set[date]], rulebook: Rulebook
    ) -> set[date]:
        """Adds each day that has a Term SOFR rate, as a chain may start on any of them.

        If the input has neither the base day nor a supplied level, no index can be calculated, so the replay
        does not run on past those days.
        """
        days = {day for name in TICKERS for day in rate_days.get(name, ())}
        has_start = BASE[0] in days or any(map(rate_days.get, schedule.benchmarks))
        if has_start:
            days |= super().replay_days(schedule, rate_days, rulebook)
        return days

    def revise(self, name: str, day: date) -> date | None:
        first = super().revise(name, day)
        chain = self._chains.get(name, {})
        if first in chain:
            self._chains[name] = {dated: link for dated, link in chain.items() if dated <= day}
        if first and self._comparisons:
            self._comparisons = {
                index: compared for index, compared in self._comparisons.items() if compared.until < first
            }
        return first

    def rates_used(self, day: date) -> dict[str, dict[date, Decimal]]:
        """Gives the rates of the last month. Earlier workings have the rest of the chain."""
        days = list(self.view.rulebook.sifma.days(add_months(day, -1), day))
        used: dict[str, dict[date, Decimal]] = {name: {} for name in TICKERS}
        for name, rates in used.items():
            for fixing_day in days:
                rate = self.view.accruing_rate(name, fixing_day)
                if rate is not None:
                    rates[fixing_day] = rate
        return used

    def derive(self, day: date, determination: Determination, shortfalls: Shortfalls) -> None:
        quality = cache(partial(level_quality, self.view))
        for name, tickers in TICKERS.items():
            link = self._link(name, day)
            first = self.view.history_from(name)
            in_doubt = bool(self.view.doubtful_days(name))
            for position, index in enumerate(tickers):
                overridden = self._last_overridden(index, link.since, day)
                levels = self.view.supplied(index)
                if start := overridden or anchor(BASE, levels, link.since, day):
                    growth = link.growth[position], self._link(name, start[0]).growth[position]
                    growth = past_any_tie(growth, day, self.view.rulebook)
                    draft = level_draft(index, day, start, growth, PLACES, start is BASE)
                    confirmed = self._last_confirmed(name, position, start, day) if in_doubt else start[0]
                    draft.detail |= quality(name, start[0], confirmed, day)
                    if overridden:
                        draft.detail = resting_on(draft.detail, ["overridden"])
                    determination.drafts.append(draft)
                elif first and (anchor(BASE, levels, first, day) or self._last_overridden(index, first, day)):
                    shortfalls.missing(name, self.view.rulebook.sifma.before(link.since), [index], first)
                else:
                    shortfalls.too_short([index])

    def _last_overridden(self, index: str, since: date, day: date) -> tuple[date, Decimal] | None:
        """The latest level before `day` that an operator set, if no rate is missing after it."""
        levels = self.view.overridden_levels(index)
        if not levels:
            return None
        return max(((dated, level) for dated, level in levels.items() if since <= dated < day), default=None)

    def _last_confirmed(self, name: str, position: int, start: tuple[date, Decimal], day: date) -> date:
        """The latest day whose supplied level agrees with ours, or else the start of the chain.

        No rate from before that day can have put a level out.
        """
        start_day, start_level = start
        if not self.view.rulebook.corrects("quality_follows", day):
            return start_day
        index = TICKERS[name][position]
        supplied = self.view.supplied(index)
        if all(dated == start_day for dated in supplied):
            return start_day
        known = self._comparisons.get(index)
        if known is None or known.start != start or known.until > day:
            known = _Comparison(start, start_day, start_day)
        confirmed = known.confirmed
        growth_at_start = self._link(name, start_day).growth[position]
        for later in self.view.rulebook.sifma.days(known.until + ONE_DAY, day + ONE_DAY):
            if later in supplied:
                ours = start_level * self._link(name, later).growth[position] / growth_at_start
                if abs(ours / supplied[later] - 1) * 10_000 <= MATERIAL_BP:
                    confirmed = later
        self._comparisons[index] = _Comparison(start, day, confirmed)
        return confirmed

    def _link(self, name: str, day: date) -> _Link:
        chain = self._chains[name]
        sifma = self.view.rulebook.sifma
        steps = []
        while day not in chain:
            before = sifma.before(day)
            rate = self.view.accruing_rate(name, before)
            if rate is None:
                chain[day] = _Link(day, [ONE] * len(SPREADS_BP))
            else:
                steps.append((day, in_parts(rate), (day - before).days))
                day = before
        link = chain[day]
        for later, parts, days in reversed(steps):
            pairs = zip(link.growth, _SPREADS_IN_PARTS, strict=True)
            link = _Link(link.since, [grown(growth, parts + spread, days) for growth, spread in pairs])
            chain[later] = link
        return link
