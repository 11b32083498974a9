"""Term SOFR in the publication life cycle: its checks and its fallbacks (Term SOFR §7)."""

from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from statistics import mean
from typing import Any

from ratefix.decimals import rounded_text, short_text
from ratefix.errors import FitFailed, MissingInput
from ratefix.events.journal import Input, IntervalSummary, SettlementEntry
from ratefix.events.outputs import Status
from ratefix.family.base import Family
from ratefix.family.results import Check, Determination, Draft, DraftNotice
from ratefix.family.schedule import Dependency, Schedule
from ratefix.family.view import RatesView
from ratefix.machine.store import Store
from ratefix.sofr import SOFR
from ratefix.term_sofr import inputs, workings
from ratefix.term_sofr.checks import implied_average, volatility_check
from ratefix.term_sofr.inputs import DayPrices, TermInputs
from ratefix.term_sofr.rates import PLACES, TENOR_MONTHS, TermModel, TermSofr, term_periods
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
        view, window = self.view, self._window(day)
        edition = view.rulebook.edition(window.sampling_day)
        found = self.inputs.day_prices(window, excluded, edition.rules.term_sofr)
        result = Determination(edition.version, for_later_days=inputs.by_symbol(found.prices))
        try:
            model = TermModel(window.sampling_day, list(found.prices), view.supplied(SOFR), view.rulebook)
            fit = model.fit(found.prices)
        except (MissingInput, FitFailed) as error:
            self._fall_back(day, found, str(error), result)
            result.workings = lambda: (
                workings.describe_sampling(window, found) | {"fit_failure": result.notices[0].message}
            )
            return result
        values = {name: str(rate.value) for name, rate in fit.rates.items()}
        result.drafts = self._drafts(day, values, found, found.status, _fit_detail(fit))
        result.checks = [self._check(name, day, rate.value, found) for name, rate in fit.rates.items()]
        result.notices += _notices(fit, found)
        result.indicative = lambda now: workings.indicative(window, found, fit, now, determined=True)
        result.workings = lambda: {
            **workings.describe_sampling(window, found),
            **workings.describe_curve(found.prices, fit),
            "sensitivities": workings.sensitivities(model, found.prices),
        }
        return result

    def _fall_back(self, day: date, found: DayPrices, cause: str, result: Determination) -> None:
        """Drafts the rates for a day on which the curve cannot be fitted.

        Each is the last published rate plus the average change in the contracts' rates (§7.2). With no new
        prices to compare, the last rates are carried unchanged (§7.3).
        """
        last = {name: value[1] for name in NAMES if (value := self.view.last_value(name, day))}
        if len(last) < len(NAMES):
            message = f"Term SOFR for {day} cannot be calculated: {cause}"
            result.notices.append(DraftNotice("not_calculated", "error", message, NAMES))
            return
        fresh = found.prices if found.status != "prior_inputs" else {}
        changes = [
            Fraction(found.previous[each] - price) for each, price in fresh.items() if each in found.previous
        ]
        shift = mean(changes) if changes else Fraction(0)
        status: Status = "shifted" if changes else "carried"
        values = {name: rounded_text(Fraction(value) + shift, PLACES) for name, value in last.items()}
        result.drafts = self._drafts(day, values, found, status, {"cause": cause, "shift": short_text(shift)})
        remedy = "shifted by the average change of the inputs" if changes else "carried"
        message = f"Term SOFR for {day} cannot be fitted, so the last rates are {remedy}: {cause}"
        result.notices.append(DraftNotice(status, "warning", message, NAMES))

    def _drafts(
        self, day: date, values: dict[str, str], found: DayPrices, status: Status, more: dict[str, Any]
    ) -> list[Draft]:
        sifma = self.view.rulebook.sifma
        prices = {contract.symbol: short_text(price) for contract, price in found.prices.items()}
        shared = {"sampling_day": sifma.before(day), "prices": prices, **more}
        return [
            Draft(name, day, values[name], status, {"start": term.start, "end": term.end, **shared})
            for name, term in term_periods(day, sifma).items()
        ]

    def _check(self, name: str, day: date, value: Decimal, found: DayPrices) -> Check:
        sifma = self.view.rulebook.sifma
        rules = self.view.rulebook.on(sifma.before(day)).term_sofr
        history: list[Decimal] = []
        earlier = sifma.before(day)
        while (
            len(history) <= rules.volatility_days
            and (rate := self.view.accruing_rate(name, earlier)) is not None
        ):
            history.append(rate)
            earlier = sifma.before(earlier)
        input_change = None
        if found.previous_day:
            before = implied_average(
                found.previous, term_periods(sifma.after(found.previous_day), sifma)[name]
            )
            after = implied_average(found.prices, term_periods(day, sifma)[name])
            input_change = None if before is None or after is None else after - before
        return volatility_check(name, value, history[::-1], input_change, rules)

    def _window(self, day: date) -> Window:
        return window_on(self.view.rulebook.sifma.before(day), self.view.rulebook)


def _fit_detail(fit: TermSofr) -> dict[str, Any]:
    notes = {
        "estimated_meetings": [meeting.day for meeting in fit.jumps if meeting.estimated],
        "substituted_sofr": list(fit.substituted_sofr),
    }
    return {name: days for name, days in notes.items() if days}


def _notices(fit: TermSofr, found: DayPrices) -> Iterator[DraftNotice]:
    subject = f"Term SOFR for {fit.publication_day}"
    if found.status == "prior_inputs":
        message = f"{subject} has no futures data, and is fitted to the prices of {found.previous_day}"
        yield DraftNotice("prior_inputs", "warning", message, NAMES)
    if estimated := [str(meeting.day) for meeting in fit.jumps if meeting.estimated]:
        yield DraftNotice(
            "fomc_estimated", "info", f"{subject} uses estimated FOMC dates: {', '.join(estimated)}", NAMES
        )
    if fit.missing_contracts:
        symbols = ", ".join(contract.symbol for contract in fit.missing_contracts)
        yield DraftNotice("contracts_missing", "warning", f"{subject} has no price for {symbols}", NAMES)
    if fit.substituted_sofr:
        days = ", ".join(f"{source} for {day}" for day, source in fit.substituted_sofr.items())
        message = f"{subject} lacks a SOFR and uses the last one published: that of {days}"
        yield DraftNotice("sofr_substituted", "warning", message, NAMES)
