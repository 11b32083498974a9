"""Term SOFR in the publication life cycle: which prices go into each day's fit."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import TypeVar

from ratefix.contracts import Contract
from ratefix.decimals import short_text
from ratefix.errors import FitFailed, MissingInput
from ratefix.events.journal import Input, IntervalSummary, Sample, SettlementEntry
from ratefix.events.outputs import Status
from ratefix.instants import CHICAGO
from ratefix.publication.family import Determination, Draft, Family
from ratefix.publication.history import SOFR
from ratefix.publication.office import Office, Remark
from ratefix.publication.schedule import Schedule
from ratefix.term_sofr import workings
from ratefix.term_sofr.rates import TENOR_MONTHS, TermModel, TermSofr
from ratefix.term_sofr.selection import IntervalPrices, aggregate, merge_samples, select_day
from ratefix.term_sofr.window import Window, window_on

V = TypeVar("V")

SCHEDULE = Schedule(
    family="term-sofr",
    benchmarks={name: f"{months}-month Term SOFR" for name, months in TENOR_MONTHS.items()},
    calendar=lambda rulebook: rulebook.sifma,
    zone=CHICAGO,
    clock_time=lambda conventions: conventions.term_sofr.publication_time,
    feeds_others=True,
)


class TermSofrFamily(Family):
    """Its tables are keyed by sampling day first."""

    def __init__(self, schedule: Schedule, office: Office) -> None:
        super().__init__(schedule, office)
        self._intervals = office.store.table("term/intervals", dict[str, Sample])
        self._settlements = office.store.table("term/settlements", dict[str, Decimal])
        self._prices = office.store.table("term/prices", dict[str, Decimal])

    def absorb(self, entry: Input) -> date | None:
        if isinstance(entry, IntervalSummary):
            self._intervals[f"{entry.day}|{entry.interval}|{entry.origin}"] = entry.samples
        elif isinstance(entry, SettlementEntry):
            held = self._settlements.get(str(entry.day), {})
            self._settlements[str(entry.day)] = {**held, entry.symbol: entry.price}
        else:
            return None
        return self.office.rulebook.sifma.after(entry.day)

    def revise(self, name: str, day: date) -> date | None:
        rulebook = self.office.rulebook
        return rulebook.sifma.after(rulebook.sofr.after(day)) if name == SOFR else None

    def forget(self, before: date) -> None:
        oldest = str(self.office.rulebook.sifma.before(before))
        latest_prices = max((key for key in self._prices if key < oldest), default=None)
        for table in (self._intervals, self._settlements, self._prices):
            for key in [key for key in table if key < oldest and key != latest_prices]:
                del table[key]

    def determine(self, day: date) -> Determination:
        rulebook = self.office.rulebook
        window = window_on(rulebook.sifma.before(day), rulebook)
        determination = Determination(rulebook.edition(window.sampling_day).version)
        selections = self.selections(window)
        prices, status = self._day_prices(window, selections)
        try:
            fit = TermModel(window.sampling_day, list(prices), self.office.supplied[SOFR], rulebook).fit(
                prices
            )
        except (MissingInput, FitFailed) as error:
            message = f"Term SOFR for {day} cannot be calculated: {error}"
            determination.remarks.append(Remark("not_calculated", "error", message, list(TENOR_MONTHS)))
            return determination
        determination.drafts = _drafts(fit, prices, status)
        determination.remarks += _remarks(fit)
        determination.workings = workings.describe(window, selections, prices, fit)
        kept = {contract.symbol: price for contract, price in prices.items()}
        determination.keep = lambda: self._prices.update({str(window.sampling_day): kept})
        return determination

    def samples(self, window: Window) -> list[dict[str, Sample]]:
        """Each interval's samples, joined over all partitions."""
        prefixes = (f"{window.sampling_day}|{interval}|" for interval in range(window.intervals))
        parts = self._intervals.rows.items()
        return [merge_samples(part for key, part in parts if key.startswith(prefix)) for prefix in prefixes]

    def selections(self, window: Window) -> list[IntervalPrices | None]:
        previous = {contract: Fraction(price) for contract, price in self.previous_prices(window).items()}
        rules = self.office.rulebook.on(window.sampling_day).term_sofr
        return select_day(self.samples(window), previous, window, rules)

    def previous_prices(self, window: Window) -> dict[Contract, Decimal]:
        """The last aggregated prices before this day, of the contracts that it still samples."""
        latest = max((key for key in self._prices if key < str(window.sampling_day)), default="")
        return _by_contract(self._prices.get(latest, {}), window)

    def _day_prices(
        self, window: Window, selections: list[IntervalPrices | None]
    ) -> tuple[dict[Contract, Decimal], Status]:
        # The fit takes the prices as they are printed, so that anyone can redo it from the fixing alone.
        if aggregated := aggregate(selections):
            return {each: Decimal(short_text(price)) for each, price in aggregated.items()}, "calculated"
        return _by_contract(self._settlements.get(str(window.sampling_day), {}), window), "estimated"


def _by_contract(by_symbol: dict[str, V], window: Window) -> dict[Contract, V]:
    return {each: by_symbol[each.symbol] for each in window.contracts if each.symbol in by_symbol}


def _drafts(fit: TermSofr, prices: dict[Contract, Decimal], status: Status) -> list[Draft]:
    shared: dict[str, object] = {
        "sampling_day": fit.sampling_day,
        "prices": {contract.symbol: short_text(price) for contract, price in prices.items()},
    }
    if estimated := [meeting.day for meeting in fit.jumps if meeting.estimated]:
        shared["estimated_meetings"] = estimated
    if fit.substituted_sofr:
        shared["substituted_sofr"] = list(fit.substituted_sofr)
    return [
        Draft(name, fit.publication_day, str(r.value), status, {"start": r.start, "end": r.end, **shared})
        for name, r in fit.rates.items()
    ]


def _remarks(fit: TermSofr) -> Iterable[Remark]:
    names, subject = list(TENOR_MONTHS), f"Term SOFR for {fit.publication_day}"
    if estimated := [str(meeting.day) for meeting in fit.jumps if meeting.estimated]:
        message = f"{subject} uses estimated FOMC dates: {', '.join(estimated)}"
        yield Remark("fomc_estimated", "info", message, names)
    if fit.missing_contracts:
        symbols = ", ".join(contract.symbol for contract in fit.missing_contracts)
        yield Remark("contracts_missing", "warning", f"{subject} has no price for {symbols}", names)
    if fit.substituted_sofr:
        days = ", ".join(f"{source} for {day}" for day, source in fit.substituted_sofr.items())
        message = f"{subject} lacks a SOFR and uses the last one published: that of {days}"
        yield Remark("sofr_substituted", "warning", message, names)
