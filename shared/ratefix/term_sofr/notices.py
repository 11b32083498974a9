"""What a person should know about a day on which Term SOFR was fitted."""

from collections.abc import Iterator

from ratefix.family.results import DraftNotice
from ratefix.term_sofr.market_day import Fit, MarketDay
from ratefix.term_sofr.rates import TENOR_MONTHS

NAMES = list(TENOR_MONTHS)


def fit_notices(market: MarketDay, fit: Fit, unchecked: list[str]) -> Iterator[DraftNotice]:
    """`unchecked` are the symbols whose prices nothing could confirm."""
    curve = fit.result
    found = fit.found
    subject = f"Term SOFR for {curve.publication_day}"
    if found.status == "prior_inputs":
        message = f"{subject} has no futures data, and is fitted to the prices of {found.previous_day}"
        yield DraftNotice("prior_inputs", "warning", message, NAMES)
    if estimated := [str(meeting.day) for meeting in curve.jumps if meeting.estimated]:
        yield DraftNotice(
            "fomc_estimated", "info", f"{subject} uses estimated FOMC dates: {', '.join(estimated)}", NAMES
        )
    if found.filled:
        symbols = ", ".join(contract.symbol for contract in found.filled)
        message = f"{subject} takes settlement prices for the contracts with no trade or quote: {symbols}"
        yield DraftNotice("settlements_used", "warning", message, NAMES)
    if curve.missing_contracts:
        symbols = ", ".join(contract.symbol for contract in curve.missing_contracts)
        yield DraftNotice("contracts_missing", "warning", f"{subject} has no price for {symbols}", NAMES)
    if curve.substituted_sofr:
        days = ", ".join(f"{source} for {day}" for day, source in curve.substituted_sofr.items())
        message = f"{subject} lacks a SOFR and uses the last one published: that of {days}"
        yield DraftNotice("sofr_substituted", "warning", message, NAMES)
    unusable = [contract.symbol for contract, bounds in market.bounds.items() if bounds is None]
    if unusable and found.settled:
        message = f"{subject} leaves out an empty or absurd high and low: those of {', '.join(unusable)}"
        yield DraftNotice("range_left_out", "warning", message, NAMES)
    if unchecked:
        symbols = ", ".join(unchecked)
        message = f"{subject} has too few prices to check each other, so a slip could pass in {symbols}"
        yield DraftNotice("prices_unchecked", "warning", message, NAMES)
