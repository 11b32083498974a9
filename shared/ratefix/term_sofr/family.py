"""Term SOFR in the publication life cycle: its checks and its fallbacks (Term SOFR §7)."""

from collections.abc import Collection
from datetime import date
from fractions import Fraction
from statistics import mean
from typing import Any

from msgspec import structs

from ratefix.decimals import rounded_text, short_text
from ratefix.errors import FitFailed, MissingInput
from ratefix.events.journal import Input, IntervalSummary, SettlementEntry
from ratefix.events.outputs import Status
from ratefix.family.base import Family
from ratefix.family.carrying import carried_mark, stale_value_check
from ratefix.family.quality import NO_DOUBT, Doubt, joined, resting_on
from ratefix.family.results import Check, Determination, Draft, DraftNotice
from ratefix.family.schedule import Dependency, Schedule
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.sofr import SOFR
from ratefix.term_sofr import inputs, workings
from ratefix.term_sofr.inputs import DayPrices, TermInputs, printed
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.notices import fit_notices
from ratefix.term_sofr.rates import PLACES, TENOR_MONTHS, term_periods
from ratefix.term_sofr.reliability.assessment import day_checks, for_each_rate
from ratefix.term_sofr.reliability.origin import unchecked_prices
from ratefix.term_sofr.reliability.prices import lone_move_check, shift_check
from ratefix.term_sofr.uncertainty import ranges_of
from ratefix.term_sofr.window import Window, window_on
from ratefix.timestamps import CHICAGO

NAMES = list(TENOR_MONTHS)
SCHEDULE = Schedule(
    family="term-sofr",
    benchmarks={name: f"{months}-month Term SOFR" for name, months in TENOR_MONTHS.items()},
    calendar=lambda rulebook: rulebook.sifma,
    zone=CHICAGO,
    clock_time=lambda conventions: conventions.term_sofr.publication_time,
    policy=lambda control: control.term_sofr,
    places=PLACES,
    # A SOFR is released on the next SOFR day. It first affects the Term SOFR that is sampled on that day, and
    # so is published one business day later still.
    inputs=(Dependency([SOFR], lambda day, rulebook: rulebook.sifma.after(rulebook.sofr.after(day))),),
)


class TermSofrFamily(Family):
    """Calculates and checks a publication day's four rates from the previous business day's futures."""

    upstream = "futures"

    def __init__(self, schedule: Schedule, view: RatesView, store: Store) -> None:
        super().__init__(schedule, view, store)
        self.inputs = TermInputs(store)

    def absorb(self, entry: Input) -> date | None:
        if not isinstance(entry, IntervalSummary | SettlementEntry):
            return None
        self.inputs.add(entry)
        return self.view.rulebook.sifma.after(entry.day)

    def conflict(self, entry: Input) -> DraftNotice | None:
        if not isinstance(entry, SettlementEntry):
            return None
        before = self.inputs.settlement(entry.day, entry.symbol)
        if before is None or before == entry.price:
            return None
        message = (
            f"the settlement of {entry.symbol} for {entry.day} was revised from {before} to {entry.price}"
        )
        return DraftNotice("input_revised", "warning", message, NAMES)

    def close(self, day: date) -> int:
        return self._window(day).end

    def input_name(self, day: date, name: str) -> str | None:
        return inputs.input_name(self._window(day), name)

    def forget(self, before: date) -> None:
        self.inputs.forget(self.view.rulebook.sifma.before(before))

    def remember(self, day: date, determination: Determination, accepted: bool) -> None:
        prices = determination.for_later_days if accepted and determination.drafts else {}
        self.inputs.keep_prices(self.view.rulebook.sifma.before(day), prices)

    def determine(self, day: date, excluded: Collection[str] = ()) -> Determination:
        market = self._market_day(day).without(excluded)
        window = market.window
        result = Determination(self.view.rulebook.edition(window.sampling_day).version)
        try:
            fit = market.fit()
        except (MissingInput, FitFailed) as error:
            self._fall_back(day, market, str(error), result)
            failure = {"fit_failure": result.notices[0].message}
            result.workings = lambda: workings.describe_sampling(window, market.found) | failure
            return result
        self._draft_fit(day, market, fit, result)
        return result

    def _draft_fit(self, day: date, market: MarketDay, fit: Fit, result: Determination) -> None:
        window = market.window
        found = fit.found
        curve = fit.result
        ranges = ranges_of(fit.model, found, curve, market.sofr, market.rulebook)
        says_quality = market.rulebook.corrects("quality_follows", window.sampling_day)
        unchecked = unchecked_prices(market, fit) if says_quality else []
        detail = _fit_detail(fit, unchecked)
        if found.status == "prior_inputs":
            detail |= self._previous_prices_mark(market)
        values = {name: str(rate.value) for name, rate in curve.rates.items()}
        result.drafts = self._drafts(day, values, market, found, found.status, detail)
        if says_quality:
            for draft in result.drafts:
                draft.detail["uncertainty_bp"] = ranges.tenors[draft.benchmark].range_bp
        day_before = self._market_day(window.sampling_day)
        result.checks = day_checks(market, fit, ranges, day_before, self.view)
        result.notices += fit_notices(market, fit, unchecked)
        result.for_later_days = inputs.by_symbol(found.prices)
        result.indicative = lambda now: workings.indicative(window, found, curve, now, True, ranges)
        result.workings = lambda: {
            **workings.describe_sampling(window, found),
            **workings.describe_curve(found.prices, curve),
            "sensitivities": workings.sensitivities(fit.model, found.prices),
            "uncertainty": workings.describe_ranges(ranges),
            "settlements": workings.describe_day_ranges(market.settlements, found) if found.ranges else {},
        }

    def _market_day(self, day: date) -> MarketDay:
        window = self._window(day)
        rulebook = self.view.rulebook
        today = window.sampling_day
        previous_day, previous = self.inputs.previous(window)
        oldest = rulebook.sifma.before(today, rulebook.on(today).control.stale_after_days)
        if previous_day and previous_day < oldest and rulebook.corrects("partial_prices", today):
            # The day follows a gap in a replay. Prices from before the gap are no guide to it.
            previous_day = None
            previous = {}
        doubt = self._previous_prices_doubt(previous_day)
        is_doubtful = (
            not doubt.passed_as_standard if rulebook.corrects("sound_standards", today) else doubt.marked
        )
        return MarketDay(
            window,
            self.inputs.samples(window),
            self.inputs.settlements(window),
            previous_day,
            previous,
            self.view.supplied(SOFR),
            rulebook,
            previous_marked=is_doubtful,
            day_ranges=self.inputs.ranges(window),
        )

    def _fall_back(self, day: date, market: MarketDay, cause: str, result: Determination) -> None:
        """Drafts the rates for a day on which the curve cannot be fitted.

        Each is the last published rate plus the average change in the contracts' rates (§7.2). With no new
        prices to compare, the last rates are carried unchanged (§7.3).
        """
        found = market.found
        last_days = {}
        last_values = {}
        for name in NAMES:
            last = self.view.last_value(name, day)
            if last is None:
                message = f"Term SOFR for {day} cannot be calculated: {cause}"
                result.notices.append(DraftNotice("not_calculated", "error", message, NAMES))
                return
            last_days[name], last_values[name] = last
        fresh = found.prices if found.status != "prior_inputs" else {}
        changes = [
            Fraction(found.previous[contract] - price)
            for contract, price in fresh.items()
            if contract in found.previous
        ]
        shift = mean(changes) if changes else Fraction(0)
        status: Status = "shifted" if changes else "carried"
        values = {name: rounded_text(Fraction(value) + shift, PLACES) for name, value in last_values.items()}
        detail = {"cause": cause, "shift": short_text(shift)}
        result.drafts = self._drafts(day, values, market, found, status, detail)
        for draft in result.drafts:
            if changes:
                draft.detail = joined(draft.detail, self._previous_prices_mark(market))
            carried = carried_mark(self.view, draft.benchmark, last_days[draft.benchmark])
            draft.detail = joined(draft.detail, carried)
        result.checks = self._fallback_checks(
            day, market, shift if changes else None, min(last_days.values())
        )
        # The contracts with no new price are moved with the rates, so that the next day starts from a whole
        # strip.
        moved = printed({contract: Fraction(price) - shift for contract, price in found.previous.items()})
        kept = moved | fresh if market.takes_partial_prices else found.prices
        result.for_later_days = inputs.by_symbol(kept)
        remedy = "shifted by the average change of the inputs" if changes else "carried"
        message = f"Term SOFR for {day} cannot be fitted, so the last rates are {remedy}: {cause}"
        result.notices.append(DraftNotice(status, "warning", message, NAMES))

    def _fallback_checks(
        self, day: date, market: MarketDay, shift: Fraction | None, source_day: date
    ) -> list[Check]:
        rules = market.rules
        rulebook = self.view.rulebook
        checks = [
            lone_move_check(market, None),
            shift_check(shift, rules.limits.shift_bp),
            stale_value_check("", day, source_day, rulebook.sifma, rulebook.on(day).control.stale_after_days),
        ]
        return for_each_rate([check for check in checks if check.name in rules.checks])

    def _previous_prices_doubt(self, sampling_day: date | None) -> Doubt:
        """The quality of an earlier day's prices, which no official rate can mend.

        They are marked only if all four rates were. One rate alone is marked for its wide range.
        """
        if sampling_day is None:
            return NO_DOUBT
        day = self.view.rulebook.sifma.after(sampling_day)
        if not self.view.rulebook.corrects("sound_standards", sampling_day):
            return self.view.last_doubt(NAMES[0], day)
        doubts = [self.view.own_doubt(name, day) for name in NAMES]
        # A shifted rate also rests on its own last value, which the prices do not.
        shared = set.intersection(*(set(doubt.rests_on) for doubt in doubts)) - {"overridden"}
        return structs.replace(min(doubts, key=lambda doubt: doubt.marked), rests_on=tuple(sorted(shared)))

    def _previous_prices_mark(self, market: MarketDay) -> dict[str, Any]:
        """Passes on the quality of the day whose prices stand in for this day's."""
        if market.previous_day is None:
            return {}
        published_on = self.view.rulebook.sifma.after(market.previous_day)
        return self._previous_prices_doubt(market.previous_day).carried(NAMES[0], published_on)

    def _drafts(
        self,
        day: date,
        values: dict[str, str],
        market: MarketDay,
        found: DayPrices,
        status: Status,
        more: dict[str, Any],
    ) -> list[Draft]:
        sifma = self.view.rulebook.sifma
        prices = {contract.symbol: short_text(price) for contract, price in found.prices.items()}
        shared = {"sampling_day": sifma.before(day), "prices": prices, **more}
        if market.excluded and self.view.rulebook.corrects("quality_follows", sifma.before(day)):
            shared = resting_on(shared, ["excluded"])
        return [
            Draft(name, day, values[name], status, {"start": term.start, "end": term.end, **shared})
            for name, term in term_periods(day, sifma).items()
        ]

    def _window(self, day: date) -> Window:
        return window_on(self.view.rulebook.sifma.before(day), self.view.rulebook)


def _fit_detail(fit: Fit, unchecked: list[str]) -> dict[str, Any]:
    notes = {
        "estimated_meetings": [meeting.day for meeting in fit.result.jumps if meeting.estimated],
        "substituted_sofr": list(fit.result.substituted_sofr),
        "from_settlements": [contract.symbol for contract in fit.found.filled],
        "ranges_used": [contract.symbol for contract in fit.found.ranges],
        "unchecked_prices": unchecked,
    }
    return {name: listing for name, listing in notes.items() if listing}
