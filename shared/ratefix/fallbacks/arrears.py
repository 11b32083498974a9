"""The institutional fallbacks in arrears (Cash Fallbacks §6.1)."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache

from ratefix.calendars import ONE_DAY, add_months
from ratefix.decimals import Ratio, ratio_plus, ratio_text
from ratefix.errors import MissingRate
from ratefix.events.keys import FixingKey
from ratefix.fallbacks.terms import (
    ARREARS_DESCRIPTIONS,
    IN_ARREARS,
    OVERNIGHT_ADJUSTED,
    OVERNIGHT_ALL_IN,
    PLACES,
    InArrears,
)
from ratefix.family.base import DerivedFamily
from ratefix.family.quality import Replacement
from ratefix.family.results import Determination, Draft
from ratefix.family.schedule import Dependency, Schedule, next_sofr_day
from ratefix.family.shortfalls import Shortfalls
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.rulebook import Rulebook
from ratefix.series import SofrSeries
from ratefix.sofr import SOFR
from ratefix.timestamps import NEW_YORK

_WEEK = timedelta(days=7)
# A margin for searching: weekends and holidays never move a period's dates by as much as this.
_SLIP = timedelta(days=20)
_RATE_OF = {ric: rate for rate in IN_ARREARS for ric in (rate.all_in, rate.adjusted)}

Period = tuple[date, date, date]
"""The setting date, the start and the end."""


def accrual_period(setting_day: date, tenor: str, rulebook: Rulebook) -> tuple[date, date]:
    """The start and end of the accrual period for a setting date (§6.1.2.3).

    The period starts two London business days after the setting date. Both ends are moved to days on which
    London and New York are open.
    """
    both = rulebook.london_and_sifma
    start = both.following(rulebook.london.after(setting_day, 2))
    if tenor == "1W":
        return start, both.following(start + _WEEK)
    return start, both.modified_following(add_months(start, int(tenor[:-1])))


def publication_day(key: FixingKey, rulebook: Rulebook) -> date:
    """The day on which the last SOFR that a fixing needs comes out."""
    sofr = rulebook.sofr
    rate = _RATE_OF.get(key.benchmark)
    if rate is None:
        return sofr.after(key.day)
    _, end = accrual_period(key.day, rate.tenor, rulebook)
    calendar = rulebook.sofr_and_good_friday if rulebook.on(key.day).derived.count_good_friday else sofr
    return sofr.following(calendar.before(sofr.following(end), rate.method.lookback + rate.method.lockout))


SCHEDULE = Schedule(
    family="fallbacks-arrears",
    benchmarks=ARREARS_DESCRIPTIONS,
    calendar=lambda rulebook: rulebook.sofr,
    zone=NEW_YORK,
    clock_time=lambda conventions: conventions.derived.fallbacks_time,
    policy=lambda control: control.fallbacks,
    places=PLACES,
    inputs=(Dependency([SOFR], next_sofr_day),),
    dated_by=lambda rulebook: rulebook.london,
    feeds={OVERNIGHT_ADJUSTED: [OVERNIGHT_ALL_IN]} | {rate.adjusted: [rate.all_in] for rate in IN_ARREARS},
    publication_day=publication_day,
)


@lru_cache(maxsize=64)
def _periods_ending(month: date, tenor: str, rulebook: Rulebook) -> dict[date, list[Period]]:
    """The accrual periods that end in or near `month`, keyed by the day their last SOFR is published."""
    first = month - _WEEK if tenor == "1W" else add_months(month, -int(tenor[:-1]))
    periods = defaultdict(list)
    for setting_day in rulebook.london.days(first - _SLIP, add_months(first, 1) + _SLIP):
        start, end = accrual_period(setting_day, tenor, rulebook)
        periods[rulebook.sofr.following(end)].append((setting_day, start, end))
    return dict(periods)


class ArrearsFamily(DerivedFamily):
    """Calculates the fallbacks in arrears.

    Each rate is published on the same day as the last SOFR that it needs. A lookback or lockout makes that
    day earlier.
    """

    def __init__(self, schedule: Schedule, view: RatesView, store: Store) -> None:
        super().__init__(schedule, view, store)
        self._good_friday_choices = sorted(
            {edition.rules.derived.count_good_friday for edition in view.rulebook.editions}
        )
        self._rates: dict[tuple[str, int], list[InArrears]] = defaultdict(list)
        for rate in IN_ARREARS:
            if view.wants(rate.all_in) or view.wants(rate.adjusted):
                self._rates[rate.tenor, rate.method.lookback + rate.method.lockout].append(rate)

    def rates_used(self, day: date) -> dict[str, dict[date, Decimal]]:
        return {SOFR: self.view.recent_sofr(day, 366 + 2 * _SLIP.days)}

    def is_wanted(self, day: date) -> bool:
        """A fixing is dated by its setting date, so `derive` has to look."""
        return True

    def derive(self, day: date, determination: Determination, shortfalls: Shortfalls) -> None:
        spreads = self.view.rulebook.on(day).derived.spreads
        self._overnight(day, determination, shortfalls)
        # A wanted day's notices of restatement are about all of its periods.
        in_full = self.view.wants_date(day)
        for (tenor, days_early), rates in self._rates.items():
            for series, (setting_day, start, end) in self._periods_due(day, tenor, days_early):
                is_chosen = self.view.wants_date(setting_day)
                if not (in_full or is_chosen):
                    continue
                dates = {"start": start, "end": end, "publication_day": day}
                for rate in rates:
                    rics = rate.all_in, rate.adjusted
                    try:
                        adjusted = series.rate(start, end, rate.method)
                    except MissingRate as error:
                        fixing_day = self.view.rulebook.sofr.preceding(error.day)
                        if is_chosen:
                            shortfalls.missing(SOFR, fixing_day, rics, series.first, setting_day)
                    else:
                        determination.drafts += _drafts(rics, setting_day, adjusted, spreads[tenor], dates)
        for key, replacement in self.view.replacements(SCHEDULE.family, day).items():
            for all_in in SCHEDULE.feeds.get(key.benchmark, ()):
                tenor = _RATE_OF[all_in].tenor if all_in in _RATE_OF else "ON"
                _follow(determination.drafts, all_in, key, replacement, spreads[tenor])

    def _periods_due(self, day: date, tenor: str, days_early: int) -> Iterator[tuple[SofrSeries, Period]]:
        """The periods whose last SOFR comes out on this day, each with the series that its rates are from."""
        view = self.view
        rulebook = view.rulebook
        for counted in self._good_friday_choices:
            calendar = rulebook.sofr_and_good_friday if counted else rulebook.sofr
            series = view.good_friday_series if counted else view.series
            due_days = [day]
            if counted:
                # What would be due on a Good Friday that is counted has to wait for Thursday's SOFR.
                due_days = list(calendar.days(rulebook.sofr.before(day) + ONE_DAY, day + ONE_DAY))
            for due in due_days:
                ends = calendar.after(due, days_early)
                for period in _periods_ending(ends.replace(day=1), tenor, rulebook).get(ends, ()):
                    if rulebook.on(period[0]).derived.count_good_friday == counted:
                        yield series, period

    def _overnight(self, day: date, determination: Determination, shortfalls: Shortfalls) -> None:
        """Adds the overnight fallback (§6.1.1). A London day with no SOFR takes the last SOFR before it."""
        rulebook = self.view.rulebook
        rics = (OVERNIGHT_ALL_IN, OVERNIGHT_ADJUSTED)
        fixing_day = rulebook.sofr.before(day)
        spread = rulebook.on(day).derived.spreads["ON"]
        sofr = self.view.supplied(SOFR).get(fixing_day)
        for setting_day in rulebook.london.days(fixing_day, day):
            if sofr is None:
                shortfalls.missing(SOFR, fixing_day, rics, self.view.series.first, setting_day)
            else:
                dates = {"sofr_date": fixing_day, "publication_day": day}
                determination.drafts += _drafts(rics, setting_day, sofr.as_integer_ratio(), spread, dates)


def _follow(
    drafts: list[Draft], all_in: str, adjusted: FixingKey, replacement: Replacement, spread: Decimal
) -> None:
    """Makes an All In value from an operator's Adjusted SOFR, whether or not one could be calculated."""
    draft = next((draft for draft in drafts if (draft.benchmark, draft.day) == (all_in, adjusted.day)), None)
    if draft is None:
        draft = Draft(all_in, adjusted.day, "", "calculated", {"spread": spread})
        drafts.append(draft)
    draft.value = ratio_text(*ratio_plus(replacement.value.as_integer_ratio(), spread), PLACES)
    draft.detail |= {"source": adjusted.benchmark, "source_value": replacement.value}
    draft.detail |= replacement.doubt.derived(adjusted.benchmark, adjusted.day)


def _drafts(
    rics: tuple[str, str], setting_day: date, adjusted: Ratio, spread: Decimal, dates: dict[str, date]
) -> tuple[Draft, Draft]:
    """Makes the All In and Adjusted SOFR values (equation 3). Both are rounded once, from the exact rate."""
    all_in_ric, adjusted_ric = rics
    all_in = ratio_plus(adjusted, spread)
    return (
        Draft(
            all_in_ric, setting_day, ratio_text(*all_in, PLACES), "calculated", {**dates, "spread": spread}
        ),
        Draft(adjusted_ric, setting_day, ratio_text(*adjusted, PLACES), "calculated", dates),
    )
