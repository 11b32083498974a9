"""The four term rates from a day's contract prices (Term SOFR §2 and §5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from math import sqrt

import numpy as np

from ratefix import fomc
from ratefix.calendars import Calendar, add_months
from ratefix.contracts import Contract, strip
from ratefix.decimals import rounded
from ratefix.errors import MissingInput, MissingRate
from ratefix.family.results import Check
from ratefix.rulebook import Rulebook
from ratefix.term_sofr.curve import ImpliedRates, Period, Vector
from ratefix.term_sofr.fit import fit_curve

PLACES = 5
TENOR_MONTHS = {"TERM-SOFR-1M": 1, "TERM-SOFR-3M": 3, "TERM-SOFR-6M": 6, "TERM-SOFR-12M": 12}


@dataclass(frozen=True, slots=True, repr=False)
class TermRate:
    """One tenor's rate in percent, for the period from `start` up to `end`.

    The Python API fills in `uncertainty_bp`, within which the official rate should lie nine times in ten.
    """

    value: Decimal
    unrounded: float
    start: date
    end: date
    uncertainty_bp: float | None = None

    def __repr__(self) -> str:
        return f"<TermRate {self.with_range()} from {self.start} to {self.end}>"

    def with_range(self) -> str:
        if self.uncertainty_bp is None:
            return f"{self.value}%"
        return f"{self.value}% ±{self.uncertainty_bp:g} bp"


@dataclass(frozen=True, slots=True, repr=False)
class TermSofr:
    """The rates by benchmark id, with the curve behind them. Rates and jumps are in percent.

    The Python API fills in `checks`, and the `unchecked_prices` that nothing in the input could confirm.
    """

    sampling_day: date
    publication_day: date
    rates: dict[str, TermRate]
    overnight_rate: float
    jumps: dict[fomc.Meeting, float]
    fitted_prices: dict[Contract, float]
    missing_contracts: tuple[Contract, ...]
    substituted_sofr: dict[date, date]
    checks: tuple[Check, ...] = ()
    unchecked_prices: tuple[str, ...] = ()

    @property
    def failed_checks(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(check.name for check in self.checks if check.passed is False))

    def __repr__(self) -> str:
        rates = ", ".join(
            f"{name.rpartition('-')[2]} {rate.with_range()}" for name, rate in self.rates.items()
        )
        gaps = {"contracts": self.missing_contracts, "days of SOFR": self.substituted_sofr}
        lacking = "".join(f"; {name} missing: {len(found)}" for name, found in gaps.items() if found)
        failed = f"; failed: {', '.join(self.failed_checks)}" if self.failed_checks else ""
        return f"<TermSofr for {self.publication_day}: {rates}{lacking}{failed}>"


def term_periods(publication_day: date, sifma: Calendar) -> dict[str, Period]:
    """Each tenor's period (§5.3), from two business days after publication to a modified following end."""
    start = sifma.after(publication_day, 2)
    return {
        benchmark: Period(start, sifma.modified_following(add_months(start, months)), True)
        for benchmark, months in TENOR_MONTHS.items()
    }


class TermModel:
    """Holds everything that a day's fit needs except the prices, so that new prices are cheap to fit."""

    def __init__(
        self,
        sampling_day: date,
        priced: Sequence[Contract],
        sofr: Mapping[date, Decimal],
        rulebook: Rulebook,
        partial: bool = False,
    ) -> None:
        """With `partial`, any number of contracts may lack a price, as long as the rest cover the terms."""
        conventions = rulebook.on(sampling_day)
        rules = conventions.term_sofr
        schedule = conventions.fomc
        self.sampling_day = sampling_day
        self.publication_day = rulebook.sifma.after(sampling_day)
        self.terms = term_periods(self.publication_day, rulebook.sifma)
        wanted = strip(sampling_day, rules.sr1_contracts, rules.sr3_contracts)
        self.contracts = [contract for contract in wanted if contract in priced]
        self.missing = tuple(contract for contract in wanted if contract not in priced)
        self._check_cover(len(wanted) if partial else rules.max_missing_contracts, rules.max_uncovered_days)

        horizon = add_months(sampling_day, rules.jump_window_months)
        announced = (*schedule.announced, *schedule.added)
        self.meetings = fomc.meetings(sampling_day, horizon, announced, schedule.cancelled)
        self.weight = rules.contract_weight
        # The methodology's λ is for jumps as decimals.
        self.penalty = rules.jump_penalty / 100 / sqrt(max(len(self.meetings), 1))

        first = min(contract.start for contract in self.contracts)
        self.sofr, self.substituted = _known_sofr(first, sampling_day, sofr, rulebook)
        steps = [meeting.day for meeting in self.meetings]
        periods = [Period(contract.start, contract.end, contract.compounds) for contract in self.contracts]
        self.futures = ImpliedRates(periods, sampling_day, steps, self.sofr, rulebook.sofr)
        self.term_rates = ImpliedRates([*self.terms.values()], sampling_day, steps, self.sofr, rulebook.sofr)

    def observed(self, prices: Mapping[Contract, Decimal]) -> Vector:
        return np.array([float(100 - prices[contract]) for contract in self.contracts])

    def curve(self, observed: Vector, start: Vector | None = None) -> Vector:
        start = np.zeros(len(self.meetings) + 1) if start is None else start
        return fit_curve(self.futures, observed, self.weight, self.penalty, start)

    def fit(self, prices: Mapping[Contract, Decimal]) -> TermSofr:
        theta = self.curve(self.observed(prices))
        unrounded = self.term_rates.rates(theta).tolist()
        rates = {
            name: TermRate(rounded(rate, PLACES), rate, term.start, term.end)
            for (name, term), rate in zip(self.terms.items(), unrounded, strict=True)
        }
        return TermSofr(
            sampling_day=self.sampling_day,
            publication_day=self.publication_day,
            rates=rates,
            overnight_rate=float(theta[0]),
            jumps=dict(zip(self.meetings, theta[1:].tolist(), strict=True)),
            fitted_prices=dict(zip(self.contracts, (100 - self.futures.rates(theta)).tolist(), strict=True)),
            missing_contracts=self.missing,
            substituted_sofr=self.substituted,
        )

    def _check_cover(self, allowed: int, uncovered_days: int) -> None:
        """Raises MissingInput if too many contracts lack a price, or the rest do not cover every term."""
        if not self.missing:
            return
        if not self.contracts:
            raise MissingInput(f"there is no futures price for {self.sampling_day}")
        symbols = ", ".join(contract.symbol for contract in self.missing)
        lacking = f"no price on {self.sampling_day} for {symbols}"
        if len(self.missing) > allowed:
            raise MissingInput(f"{lacking}; term_sofr.max_missing_contracts allows {allowed}")
        covered_to = self.sampling_day
        for contract in sorted(self.contracts, key=lambda contract: contract.start):
            if contract.start <= covered_to:
                covered_to = max(covered_to, contract.end)
        # Late in a quarter, the five SR3 end a few days before the 12-month term does.
        if (max(term.end for term in self.terms.values()) - covered_to).days > uncovered_days:
            raise MissingInput(f"{lacking}, and no other contract covers {covered_to}")


def _known_sofr(
    first: date, sampling_day: date, sofr: Mapping[date, Decimal], rulebook: Rulebook
) -> tuple[dict[date, Decimal], dict[date, date]]:
    """Collects the SOFR fixings that the front contracts have accrued, from `first` up to the sampling day.

    A missing fixing is replaced by the last one published before it (§7.3). The second result maps each such
    day to the day whose fixing was used.
    """
    calendar = rulebook.sofr
    longest_gap = rulebook.on(sampling_day).term_sofr.max_sofr_gap_days
    # A fixing is published on the next SOFR day. So when Good Friday is sampled, Thursday's is not yet known.
    latest_published = calendar.before(calendar.preceding(sampling_day))
    known = {}
    substituted = {}
    for day in calendar.days(calendar.preceding(first), sampling_day):
        source = day
        gap = 0
        while source not in sofr or source > latest_published:
            if gap == longest_gap:
                raise MissingRate("SOFR", day)
            source = calendar.before(source)
            gap += 1
        known[day] = sofr[source]
        if source != day:
            substituted[day] = source
    return known, substituted
